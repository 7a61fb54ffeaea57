"""The level is checked against a known rise in simulated prices."""

import re
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from bidder.model import load_model
from bidlift.errors import InputError
from tests.support import bidlift
from tests.training.conftest import quotes
from tests.training.retrain.conftest import Bidder
from training import evaluate_model, train_model
from training.fitting import hyperparameters
from training.recalibration.refit import recalibrate_model
from training.retrain.workspace import workspace

SPIKES = np.array([[1.0, 1.4], [2.0, 2.6], [3.0, 3.5], [1.2, 2.2]])


def auctions(rows, seed, level=1.0, header=None):
    """Four placements in two exchanges. Half of the prices sit on a spike, and the bids are at random."""
    rng = np.random.default_rng(seed)
    placement = rng.integers(0, 4, rows)
    spike = SPIKES[placement, rng.integers(0, 2, rows)]
    exchange = np.where(rng.random(rows) < 0.5, "a", "b")
    level = level(exchange, placement) if callable(level) else level
    price = np.where(rng.random(rows) < 0.5, spike, spike * rng.lognormal(0, 0.4, rows)) * level
    value = rng.lognormal(1.8, 0.3, rows)
    bid = value * rng.uniform(0.2, 0.8, rows)
    reached = bid >= price
    won = reached & (header is None or bid >= header * np.exp(rng.logistic(0.7, 0.25, rows)))
    columns = {"exchange": exchange, "placement": placement.astype(str), "value": value, "floor": 0.0}
    return pl.DataFrame(columns | {"bid": bid, "min_to_win": price, "won_exchange": reached, "won": won})


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hyperparameters, "MEMBERS", 1)
        train_model(auctions(3_000, 0), folder / "grid", family="grid")
        train_model(auctions(3_000, 0, header=1.0), folder / "lognormal", family="lognormal")
    return folder


def share(model, log):
    return evaluate_model(model, log).surplus_share


def test_a_grid_survives_a_rise_of_one_per_cent(models):
    unmoved, risen = (share(models / "grid", auctions(2_000, 1, level)) for level in (1, 1.01))
    assert risen > unmoved - 0.01


@pytest.mark.parametrize("level", [0.8, 1.0, 1.3])
@pytest.mark.parametrize(
    "given", [pl.lit(True), pl.col("won"), ~pl.col("won")], ids=["all", "wins", "losses"]
)
def test_the_level_is_found_from_whichever_prices_are_given(models, tmp_path, level, given):
    log = auctions(600, 1, level).with_columns(min_to_win=pl.when(given).then("min_to_win"))
    result = recalibrate_model(models / "grid", log.drop("won_exchange"), tmp_path / "new")
    assert result.level == pytest.approx(level, rel=0.004)
    later = auctions(2_000, 2, level)
    fresh = share(models / "grid", auctions(2_000, 2).with_columns(pl.col("value") / level))
    assert share(tmp_path / "new", later) > fresh - 0.02


def test_outcomes_alone_give_a_rough_level(models, tmp_path):
    log = auctions(1_500, 1, 1.3).drop("min_to_win")
    assert recalibrate_model(models / "grid", log, tmp_path / "new").level == pytest.approx(1.3, rel=0.05)


def test_only_the_exchange_that_moved_and_only_the_rows_since_it_did_count(models, tmp_path):
    log = pl.concat([auctions(1_500, 1), auctions(500, 2, lambda name, _: np.where(name == "b", 1.5, 1))])
    result = recalibrate_model(models / "grid", log, tmp_path / "new")
    levels = [result.exchanges.get(name, result.level) for name in "ab"]
    assert levels == pytest.approx([1.0, 1.5], rel=0.004)


def test_a_level_does_not_compound_and_comes_back_down(models, tmp_path):
    found = [recalibrate_model(models / "grid", auctions(500, 1, 1.3), tmp_path / "new").level]
    for seed, level in ((2, 1.3), (3, 1.0)):
        found.append(recalibrate_model(tmp_path / "new", auctions(500, seed, level), tmp_path / "new").level)
    assert found == pytest.approx([1.3, 1.3, 1.0], rel=0.004)


def test_a_placements_new_spike_is_learned_from_its_latest_prices(models, tmp_path):
    def with_new_spike(log):
        return log.with_columns(min_to_win=pl.when(placement="2").then(3.777).otherwise("min_to_win")).drop(
            "bid", "won", "won_exchange"
        )

    recalibrate_model(models / "grid", with_new_spike(auctions(600, 1)), tmp_path / "new")
    bids = quotes(
        load_model(tmp_path / "new"), auctions(50, 2).with_columns(placement=pl.lit("2"), value=9.0)
    )
    assert bids[:, 0] == pytest.approx(3.777 * 1.0105, rel=1e-3)


def test_the_header_and_a_placement_move_on_their_own(models, tmp_path):
    log = auctions(3_000, 1, lambda _, placement: np.where(placement == 0, 1.6, 1), header=1.4)
    recalibrate_model(models / "lognormal", log, tmp_path / "new")
    result = recalibrate_model(tmp_path / "new", log, tmp_path / "new")
    assert result.header_level == pytest.approx(1.4, rel=0.08)
    own = {one.value: one.level for one in load_model(tmp_path / "new").adjustments.levels if one.feature}
    assert own["0"] * result.level == pytest.approx(1.6, rel=0.08)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda log: log.head(99), "99 usable rows"),
        (lambda log: log.filter("won"), "Add the lost ones"),
        (lambda log: log.select("value", pl.when("won").then("min_to_win")), "Add the columns bid and won"),
        (lambda log: log.filter(~pl.col("won")).drop("min_to_win"), "Hardly a bid"),
        (lambda log: log.with_columns(pl.col("value", "bid", "min_to_win") * 1000), "one currency"),
    ],
)
def test_a_log_that_cannot_show_the_level_is_refused(models, tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        recalibrate_model(models / "grid", change(auctions(600, 1)), tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_the_command_runs_without_pytorch(models, tmp_path):
    auctions(300, 1, 1.3).write_csv(tmp_path / "log.csv")
    script = (
        "import sys; sys.modules['torch'] = sys.modules['onnx'] = None; from bidlift.cli import main; main()"
    )
    words = ["recalibrate", models / "grid", tmp_path / "log.csv", "--out", tmp_path / "new"]
    run = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert re.search(r"(29\.[7-9]|30\.[0-3])%\s+higher", run.stdout), run.stderr
    assert "Give either" in bidlift(*words, "--config", "bidder.toml").err


def test_a_bidders_model_is_replaced_through_the_gate_only_after_a_rise(models, tmp_path):
    node = Bidder(tmp_path)
    node.configure(retrain="recalibrate_minutes = 2000")
    assert "No model serves yet" in node.run("recalibrate", "--json").json()["reason"]
    node.run("models", "publish", models / "grid")
    node.clock += 2 * 86_400  # Later than the model's last row, which is taken to be when it was written.
    until = ("--include-pending", "--json")
    node.log_table(auctions(800, 1))
    assert node.run("recalibrate", *until).json()["outcome"] == "kept"
    node.log_table(auctions(800, 2, 1.3))
    with workspace(tmp_path / "state"):
        assert node.run("recalibrate", *until).json()["outcome"] == "already_running"
    result = node.run("recalibrate", *until).json()
    assert (result["outcome"], node.serving()) == ("published", result["candidate"])
    node.run("models", "fetch", "--out", tmp_path / "serving")
    assert load_model(tmp_path / "serving").adjustments.levels[0].level == pytest.approx(1.3, rel=0.004)
