from contextlib import ExitStack

import pytest

from tests.bidder.money.rig import Place
from tests.redis_server import RedisServer


@pytest.fixture(scope="package")
def redis_url():
    with RedisServer(appendonly="no") as server:
        yield server.url


@pytest.fixture(params=["sqlite", "redis"])
def place(request, tmp_path):
    """An empty store of each kind."""
    url = request.getfixturevalue("redis_url") if request.param == "redis" else None
    with ExitStack() as resources:
        yield Place(tmp_path, url, resources)
