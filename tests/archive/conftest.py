import os
import secrets

import pytest

from tests.archive.servers import BUCKET, DaskCluster, S3Server
from tests.bidder.export.conftest import node, small_slices  # noqa: F401
from tests.faults.conftest import new_node, redis  # noqa: F401


@pytest.fixture(scope="session", autouse=True)
def s3(tmp_path_factory):
    """The environment names this server and its made-up keys, and nothing else of AWS."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        with S3Server(tmp_path_factory.mktemp("s3")) as server:
            for name, value in server.environment.items():
                patch.setenv(name, value)
            server.make_bucket()
            yield server


@pytest.fixture
def url():
    return f"s3://{BUCKET}/team/{secrets.token_hex(4)}"


@pytest.fixture(scope="session")
def dask_cluster(s3, tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("dask")) as cluster:
        yield cluster


@pytest.fixture
def cluster(dask_cluster):
    dask_cluster.fill(2)
    return dask_cluster
