"""The stores' one suite, which `make test` runs on SQLite and Redis, on Sentinel and Cluster."""

from contextlib import ExitStack

import pytest

from tests.bidder.money.rig import Place
from tests.bidder.money.store.test_stores import *  # noqa: F403
from tests.bidder.money.test_invariant import *  # noqa: F403
from tests.bidder.money.test_status import *  # noqa: F403
from tests.bidder.money.worker.test_leasing import *  # noqa: F403
from tests.bidder.registry.conftest import Store
from tests.bidder.registry.test_registry import *  # noqa: F403
from tests.redis_server import ClusterRedis, SentinelRedis, client_of


@pytest.fixture(scope="module", params=[SentinelRedis, ClusterRedis], ids=["sentinel", "cluster"])
def group(request):
    # A disk's speed is no part of these tests, and a stalled machine must not start a failover.
    with request.param(appendonly="no", failover_seconds=60) as servers:
        yield servers


@pytest.fixture
def place(group, tmp_path):
    with ExitStack() as resources:
        yield Place(tmp_path, group.url, resources)


@pytest.fixture
def store(group, tmp_path):
    with client_of(group.url) as client:
        client.flushall()
    return Store(tmp_path, group)
