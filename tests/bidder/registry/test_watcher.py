from contextlib import closing

import pytest

from bidder.registry import ModelWatcher
from tests.support import eventually

only_redis = pytest.mark.parametrize("store", ["redis"], indirect=True)


class Worker:
    def __init__(self, store):
        self.versions, self.problems = [], []
        self.watcher = ModelWatcher(
            store.server, lambda policy: self.versions.append(policy.version), self.problems.append, 0.01
        )
        self.poll, self.close = self.watcher.poll, self.watcher.close


@pytest.fixture
def worker(store):
    with closing(Worker(store)) as one:
        yield one


def test_a_worker_follows_publishing_and_rollbacks_in_the_background(store, worker):
    expected = [store.publish(1)]
    worker.watcher.start()
    assert worker.versions == expected
    expected.append(store.publish(2))
    eventually(lambda: worker.versions == expected)
    for version in (expected[0], "factor-0.7"):
        store.models("rollback")
        expected.append(version)
        eventually(lambda: worker.versions == expected)
    assert (worker.watcher.published, worker.problems) == (False, [])


@pytest.mark.parametrize("name", ["manifest.json", "model.onnx", "inputs.json"])
def test_a_damaged_version_is_reported_once_and_the_old_one_stays(store, worker, name):
    first = store.publish(1)
    worker.poll()
    second = store.publish(2)
    store.overwrite(second, name, b"rot")
    worker.poll()
    worker.poll()
    assert (worker.versions, len(worker.problems)) == ([first], 1)
    assert f"The model {second} in " in worker.problems[0]
    with closing(Worker(store)) as restarted:
        restarted.poll()
        assert restarted.versions == [first]
    store.publish(2)
    worker.poll()
    assert worker.versions == [first, second]


def test_a_damaged_list_changes_nothing(store, worker):
    first = store.publish(1)
    worker.poll()
    store.overwrite_history(b"[]")
    worker.poll()
    assert (worker.versions, worker.watcher.published) == ([first], True)
    assert "is damaged" in worker.problems[0]


@only_redis
def test_a_worker_keeps_its_model_while_redis_is_away_or_comes_back_empty(store, worker):
    first = store.publish(1)
    worker.poll()
    store.redis.kill()
    worker.poll()
    worker.poll()
    assert len(worker.problems) == 1
    store.redis.settings["appendonly"] = "no"
    store.redis.start()
    assert store.models("list")["current"] is None
    worker.poll()
    assert worker.versions == [first]
    second = store.publish(2)
    worker.poll()
    assert worker.versions == [first, second]
