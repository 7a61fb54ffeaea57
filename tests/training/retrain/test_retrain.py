import shutil
import subprocess
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from bidder.model import load_model
from tests.bidder.log.records import write_log
from tests.bidder.registry.bundles import rescaled
from tests.support import COMMAND
from tests.training.retrain.conftest import MARKET, Bidder, records
from training.retrain import gate
from training.retrain.workspace import workspace


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """A bidder that bid 95% of its value, and has retrained once."""
    node = Bidder(tmp_path_factory.mktemp("first"))
    node.began = node.clock
    node.meet(2000)
    node.result = node.retrain("--report", node.folder / "report.html")
    node.model = node.folder / "model"
    node.run("models", "fetch", "--out", node.model)
    return node


@pytest.fixture
def trained(first_run, node):
    shutil.copytree(first_run.folder / "state", node.folder / "state")
    node.clock = first_run.clock
    return node


def true_share(model, market):
    """Of the best possible expected surplus, on auctions that are in no log."""
    auctions = market.auctions(2000, seed=99)
    features = auctions.log.select(model.features).to_dicts()
    quotes = model.quote(features, auctions.log["value"].to_list(), auctions.log["floor"].to_list())
    return auctions.share_of_best(quotes[:, 0])


def test_the_first_model_replaces_the_factor_and_really_earns_more(first_run):
    result, model = first_run.result, load_model(first_run.model)
    assert list(result) == [
        *("outcome", "published", "reason", "incumbent", "candidate", "family", "rows", "held_out_rows"),
        *("comparison", "drift", "rates", "warnings"),
    ]
    assert list(result["comparison"]) == [
        "better",
        "measure",
        "candidate",
        "incumbent",
        "standard_error",
        "rows",
    ]
    assert list(result["drift"][0]) == ["name", "kind", "expected", "recent", "distance", "drifted", "value"]
    assert (result["outcome"], result["published"], result["incumbent"]) == ("published", True, "factor-0.95")
    assert first_run.serving() == result["candidate"] == model.version
    assert true_share(model, MARKET) > 0.9
    page = (first_run.folder / "report.html").read_text()
    assert "Published" in page
    assert "Higher is better" in page
    assert not (first_run.folder / "state" / ".retraining").exists()


def test_the_model_saw_none_of_the_rows_that_judged_it(first_run):
    metrics = load_model(first_run.model).metrics
    assert (metrics["rows"], metrics["fitted_until"]) == (1600, first_run.began + 1599)
    assert first_run.result["held_out_rows"] == first_run.result["comparison"]["rows"] == 400


def test_a_changed_market_is_reported_and_learned(first_run, trained):
    dearer = replace(MARKET, scale=4.0)
    trained.meet(2500, dearer)
    result = trained.retrain()
    assert (result["outcome"], result["incumbent"]) == ("published", first_run.result["candidate"])
    assert {"min_to_win", "model_win_rate"} <= {one["name"] for one in result["drift"] if one["drifted"]}
    assert "drifted in" in " ".join(result["warnings"])
    trained.run("models", "fetch", "--out", trained.folder / "new")
    shares = [true_share(load_model(folder), dearer) for folder in (trained.folder / "new", first_run.model)]
    assert shares[0] > shares[1]


def test_a_model_trained_on_spoiled_labels_is_not_published(first_run, trained):
    shutil.rmtree(trained.log)
    # Each outcome goes to another site's features.
    spoiled = MARKET.auctions(800, seed=1).log
    trained.log_table(spoiled.with_columns(pl.col("publisher", "domain", "placement").shuffle(0)))
    trained.meet(200, seed=2)
    result = trained.retrain()
    assert (result["outcome"], result["comparison"]["better"]) == ("kept", False)
    assert trained.serving() == first_run.result["candidate"] != result["candidate"]


@pytest.mark.parametrize("factor", [0.5, 1, 2])
def test_a_model_made_worse_on_purpose_or_no_better_is_not_published(first_run, trained, factor):
    rescaled(trained.folder / "worse", factor, first_run.model)
    result = trained.retrain("--candidate", trained.folder / "worse")
    assert result["outcome"] == "kept"
    assert trained.serving() == first_run.result["candidate"]
    assert "Did not publish" in trained.run("retrain", "--candidate", trained.folder / "worse").out


def test_a_configured_model_is_the_one_to_beat(first_run, node):
    shutil.copytree(first_run.log, node.log)
    worse = rescaled(node.folder / "worse", 2, first_run.model)
    node.configure('model = "worse"')
    result = node.retrain("--candidate", first_run.model, "--dry-run")
    assert (result["outcome"], result["incumbent"], node.serving()) == ("would_publish", worse, None)
    assert node.retrain("--candidate", first_run.model)["published"]


def test_a_rolled_back_model_is_not_published_again(first_run, trained):
    trained.run("models", "rollback")
    result = trained.retrain("--candidate", first_run.model)
    assert (result["outcome"], result["comparison"]["better"], trained.serving()) == ("kept", True, None)
    assert "rolled back" in result["reason"]


def test_rows_that_the_serving_model_was_fitted_to_do_not_count(first_run, trained):
    result = trained.retrain("--until", first_run.began + 1650)
    assert (result["outcome"], result["rows"]) == ("too_little_data", 1650)
    assert "there are 50 after" in result["reason"]


def test_too_little_data_is_an_outcome(node):
    assert "Too little data, so factor-0.95 still serves" in node.run("retrain").out
    node.meet(499)
    result = node.retrain()
    assert (result["outcome"], result["rows"], result["candidate"]) == ("too_little_data", 499, None)
    node.meet(1)
    node.configure(retrain="window_days = 0.5")
    assert node.retrain()["rows"] == 0


def test_bids_that_never_heard_back_train_nothing(node):
    write_log(node.log, [one for one in records(MARKET.auctions(600).log, node.clock) if hasattr(one, "bid")])
    result = node.retrain()
    assert (result["outcome"], "Every bid to train on lost" in result["reason"]) == ("too_little_data", True)
    assert "public_url" in " ".join(result["warnings"])


def test_a_missing_node_is_refused(first_run, node):
    everything = list(records(MARKET.auctions(2000).log, first_run.clock))
    here = np.random.default_rng(0).random(len(everything)) < 0.5
    write_log(node.log, [one for one, own in zip(everything, here, strict=True) if own])
    write_log(node.folder / "other", [one for one, own in zip(everything, here, strict=True) if not own])
    outcome = node.run("retrain")
    assert (outcome.code, "--logs" in outcome.err) == (2, True)
    assert node.retrain("--logs", node.folder / "other", "--candidate", first_run.model)["rows"] == 2000


def test_a_second_run_on_a_node_leaves_the_first_alone(node):
    with workspace(node.folder / "state") as folder:
        (folder / "table").touch()
        command = [*COMMAND, "retrain", "--config", node.config, "--json"]
        assert '"already_running"' in subprocess.check_output(command, text=True)
        assert (folder / "table").exists()
    assert node.retrain()["outcome"] == "too_little_data"


def test_a_run_yields_to_whatever_was_published_meanwhile(first_run, node, monkeypatch):
    shutil.copytree(first_run.log, node.log)
    other = rescaled(node.folder / "other", 1.1, first_run.model)
    compare = gate.compare_policies

    def overtaken(*arguments):
        node.run("models", "publish", node.folder / "other")
        return compare(*arguments)

    monkeypatch.setattr(gate, "compare_policies", overtaken)
    assert node.retrain("--candidate", first_run.model)["outcome"] == "superseded"
    assert node.serving() == other
