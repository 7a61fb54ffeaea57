import threading

import pytest


@pytest.fixture
def held_requests():
    """Makes request iterators that give some messages and then stay open until the test ends."""
    released = threading.Event()

    def iterator(*messages):
        yield from messages
        released.wait(120)

    yield iterator
    released.set()
