import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from bidder.model import load_model
from bidder.registry import Superseded, open_registry
from bidlift.errors import InputError
from tests.bidder.registry.bundles import FIXTURE, rescaled
from tests.support import ROOT, bidlift, free_port


def statuses(listed):
    return [(one["version"], one["status"]) for one in listed["versions"]]


def test_publish_list_and_roll_back_to_the_start(store):
    assert store.models("list") == {"current": None, "versions": [], "warnings": []}
    first, second = store.publish(1), store.publish(2)
    listed = store.models("list")
    assert statuses(listed) == [(second, "serving"), (first, "replaced")]
    assert list(listed["versions"][0]) == ["version", "status", "family", "published", "fitted_until", "note"]
    assert statuses(store.models("rollback")) == [(second, "rolled back"), (first, "serving")]
    assert "the constant factor 0.7" in store.run("rollback").out
    refused = store.run("rollback")
    assert (refused.code, "nothing to roll back" in refused.err) == (2, True)
    assert store.models("rollback", "--to", second)["current"] == second
    assert store.models("rollback", "--to", "configured")["current"] is None


def test_a_fetched_version_is_the_bundle_that_was_published(store):
    first, second = store.publish(1), store.publish(2)
    out = store.folder / "fetched"
    assert store.models("fetch", "--out", out) == {"version": second, "out": str(out), "warnings": []}
    store.models("fetch", first, "--out", out)
    for path in (store.folder / "model-1").iterdir():
        assert (out / path.name).read_bytes() == path.read_bytes()


def test_old_versions_are_dropped_with_their_files_but_never_the_way_back(store):
    versions = [store.publish(factor) for factor in (1, 2, 3, 4)]
    assert [one["version"] for one in store.models("list")["versions"]] == versions[:0:-1]
    with open_registry(store.server) as registry, pytest.raises(InputError, match="has no manifest"):
        registry.load(versions[0])
    store.models("rollback", "--to", versions[1])
    store.publish(5)
    assert store.models("rollback")["current"] == versions[1]


def test_publishing_the_serving_version_again_repairs_it_and_keeps_the_way_back(store):
    first, second = store.publish(1), store.publish(2)
    store.overwrite(second, "model.onnx", b"rot")
    store.publish(2)
    assert store.models("fetch", "--out", store.folder / "out")["version"] == second
    assert store.models("rollback")["current"] == first


def test_bad_input_is_refused_and_changes_nothing(store):
    assert "No published model" in store.run("fetch", "--out", store.folder / "out").err
    first, _ = store.publish(1), store.publish(2)
    store.overwrite(first, "model.onnx", b"rot")
    (store.folder / "model-1" / "model.onnx").write_bytes(b"rot")
    before = store.models("list")
    refusals = {
        "does not match its checksum": ["publish", store.folder / "model-1"],
        "does not exist": ["publish", store.folder / "absent"],
        "one line": ["publish", store.folder / "model-2", "--note", "two\nlines"],
        f"The model {first} in ": ["rollback"],
        f"Did you mean '{first}'": ["rollback", "--to", first[:-1]],
        "is not kept": ["fetch", "../x", "--out", store.folder / "out"],
        "is not a model, so it is left alone": ["fetch", "--out", store.folder],
    }
    for message, words in refusals.items():
        outcome = store.run(*words)
        assert (outcome.code, message in outcome.err) == (2, True), outcome.err
    assert store.models("list") == before


@pytest.mark.parametrize(
    ("document", "message"), [(b'{"format_version": 2}', "Upgrade bidlift"), (b"\xff{", "is damaged")]
)
def test_a_newer_or_damaged_list_is_refused_and_not_overwritten(store, document, message):
    store.publish(1)
    store.overwrite_history(document)
    for words in (["publish", FIXTURE], ["list"]):
        outcome = store.run(*words)
        assert (outcome.code, message in outcome.err) == (2, True)


def test_of_publishers_that_saw_the_same_history_one_wins(store):
    store.publish(1)
    versions = {factor: rescaled(store.folder / str(factor), factor) for factor in (2, 3, 4, 5)}
    together = threading.Barrier(len(versions))

    def publish(factor):
        with open_registry(store.server) as registry:
            seen = registry.history()
            together.wait(60)
            try:
                return registry.publish(store.folder / str(factor), after=seen).version
            except Superseded:
                return None

    with ThreadPoolExecutor(len(versions)) as pool:
        (winner,) = filter(None, pool.map(publish, versions))
    listed = store.models("list")
    assert (listed["current"], len(listed["versions"])) == (winner, 2)


def test_an_unreachable_redis_is_one_line_without_its_password(tmp_path):
    (tmp_path / "bidder.toml").write_text(f'[server]\nstore = "redis://:hunter2@127.0.0.1:{free_port()}/0"')
    outcome = bidlift("models", "list", "--config", tmp_path / "bidder.toml")
    assert (outcome.code, outcome.err.count("\n")) == (1, 1)
    assert "Cannot use Redis" in outcome.err
    assert "hunter2" not in outcome.err


def test_a_registry_of_format_1_opens(store):
    shutil.copytree(ROOT / "tests" / "fixtures" / "registry-v1", store.folder / "state")
    if store.redis:  # It holds the same document and files, under the keys that the Store class spells out.
        with closing(sqlite3.connect(store.folder / "state" / "models.sqlite")) as database:
            store.overwrite_history(*database.execute("SELECT document, revision FROM history").fetchone())
            for row in database.execute("SELECT version, name, content FROM files"):
                store.overwrite(*row)
    (release,) = store.models("list")["versions"]
    assert (release["status"], release["family"], release["note"]) == ("serving", "lognormal", "Simulated.")
    store.models("fetch", "--out", store.folder / "out")
    assert 0 < load_model(store.folder / "out").quote([{}], [4.0], [0.0])[0, 0] < 4
    store.publish(2)
    assert store.models("rollback")["current"] == release["version"]
