from contextlib import ExitStack

import pytest

from tests.faults.nodes import Node
from tests.redis_server import RedisServer


@pytest.fixture
def redis():
    with RedisServer() as server:
        yield server


@pytest.fixture
def new_node(tmp_path):
    """Makes nodes, which are killed at the end of the test."""
    with ExitStack() as resources:
        yield lambda name="a", **options: Node(tmp_path / name, resources, **options)
