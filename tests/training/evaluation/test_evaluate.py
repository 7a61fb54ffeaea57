"""Evaluation, shading and comparison, on the stored models."""

import numpy as np
import polars as pl
import pytest

from bidder.model import ConstantFactor, load_model
from loadtest.market.two_layer import TwoLayerMarket
from tests.bidder.registry.bundles import rescaled
from tests.bidder.running import MODEL
from tests.support import ROOT, bidlift
from tests.training.conftest import quotes, written
from training import compare_policies, evaluate_model

GRID_MODEL = ROOT / "tests" / "fixtures" / "model-v1-grid"
EXAMPLE = ROOT / "examples" / "auctions.csv"


@pytest.fixture(scope="module")
def later():
    """More of the market that the stored models were trained on."""
    return TwoLayerMarket(sites=20, popularity=0.5).auctions(4_000, seed=1)


def test_replayed_figures_match_a_count_by_hand(later, tmp_path):
    log = later.log.drop("bid", "won", "won_exchange")
    result = bidlift("evaluate", GRID_MODEL, written(log, tmp_path), "--by", "format", "--json").json()
    value, floor, price = (log[name].to_numpy() for name in ("value", "floor", "min_to_win"))
    bids, chances, _ = quotes(load_model(GRID_MODEL), log).T
    oracle, video = (value - price).clip(min=0), (log["format"] == "video").to_numpy()

    def earned(bids):
        return (value - bids).clip(min=0) * (bids >= price)

    assert (result["rows"], result["basis"]) == (4_000, "replay")
    assert result["surplus_share"] == pytest.approx(earned(bids).sum() / oracle.sum())
    assert result["win_rate"] == pytest.approx((bids >= price).mean())
    assert result["predicted_win_rate"] == pytest.approx(chances.mean())
    constant = max(earned(np.maximum(factor * value, floor)).sum() for factor in np.arange(1, 50) / 50)
    assert result["baselines"]["constant_factor"]["surplus_share"] == pytest.approx(constant / oracle.sum())
    segment = next(each for each in result["segments"] if each["value"] == "video")
    assert segment["rows"] == video.sum()
    assert segment["surplus_share"] == pytest.approx(earned(bids)[video].sum() / oracle[video].sum())


@pytest.mark.parametrize("dropped", [[], ["min_to_win"]])
def test_with_a_header_layer_the_surplus_is_labelled_and_near_the_truth(later, tmp_path, dropped):
    result = evaluate_model(MODEL, written(later.log.drop(dropped), tmp_path))
    assert result.basis == "model-based"
    assert "model-based" in result.warnings[0]
    assert result.win_rate == pytest.approx(later.log["won"].mean())
    assert result.predicted_win_rate == pytest.approx(result.win_rate, abs=0.03)

    rng, value = np.random.default_rng(0), later.log["value"].to_numpy()
    header = np.exp((rng.logistic(size=4_000) - later.alpha) / later.beta)
    oracle = (value - np.maximum(header, later.log["min_to_win"].to_numpy())).clip(min=0).sum()
    truth = later.expected_surplus(quotes(load_model(MODEL), later.log)[:, 0]).sum() / oracle
    assert result.surplus_share == pytest.approx(truth, abs=0.03)


def test_a_log_with_no_values_gets_no_surplus(later, tmp_path):
    result = evaluate_model(MODEL, written(later.log.drop("value", "os"), tmp_path))
    assert result.surplus_share is None
    assert result.likelihood["win_log_loss"] > 0
    assert "lacks the model's features os" in result.warnings[0]
    assert "no values" in result.warnings[1]


def test_the_json_keys_are_kept_and_names_stay_text_in_the_report(tmp_path):
    log = pl.read_csv(EXAMPLE).head(300).with_columns(format=pl.lit("<script>$x^$</script>"), size=1)
    log = log.with_columns(pl.when(pl.col("won") == 1).then("format").otherwise(pl.lit("b")))
    path, model, page = written(log, tmp_path), tmp_path / "model", tmp_path / "report.html"
    trained = bidlift("train", path, "--out", model, "--family", "lognormal", "--json").json()
    evaluated = bidlift("evaluate", model, path, "--json", "--report", page).json()
    shaded = bidlift("shade", model, path, "--out", tmp_path / "bids.csv", "--json").json()
    figures = {
        *("family", "rows", "basis", "surplus_share", "surplus_share_error", "baselines", "calibrated_on"),
        *("win_rate", "predicted_win_rate", "calibration", "likelihood", "segments"),
    }
    common = {"version", "rows", "warnings"}
    assert set(trained) == common | {
        "family",
        "header",
        "features",
        "contradictory_rows",
        "reason",
        "validation",
    }
    assert set(trained["validation"]) == figures
    assert set(evaluated) == common | figures | {"contradictory_rows"}
    assert set(shaded) == common | {"bids", "expected_wins", "expected_surplus"}
    assert page.read_text().count("<svg") == 3
    assert "&lt;script&gt;$x^$" in page.read_text()
    assert "<script>$x" not in page.read_text()


def test_shade_keeps_the_rows_in_order_and_adds_the_servers_bids(tmp_path):
    (tmp_path / "in.csv").write_text(
        "id,Domain,Device Type,value,floor,bid\n007,site-1.example,2.0,4,,9\n008,new,,4,4,9\n009,,5,0,0,9\n"
    )
    assert bidlift("shade", MODEL, tmp_path / "in.csv", "--out", tmp_path / "out.csv").code == 0
    out = pl.read_csv(tmp_path / "out.csv", schema_overrides={"id": pl.String})
    served = load_model(MODEL).quote([{"domain": "site-1.example", "device_type": "2"}], [4], [0])[0]
    assert out["id"].to_list() == ["007", "008", "009"]
    assert out["logged_bid"].to_list() == [9, 9, 9]
    assert out["bid"].to_list() == [pytest.approx(served[0], rel=1e-5), None, None]
    assert out["win_probability"].to_list() == pytest.approx([served[1], 0, 0], rel=1e-5)


@pytest.mark.parametrize("text", ["domain\na\n", "domain,value\na,4\nb,-1\n", "domain,value\na,4\nb,\n"])
def test_shade_needs_a_value_in_every_row_and_else_leaves_its_output(tmp_path, text):
    (tmp_path / "in.csv").write_text(text)
    (tmp_path / "out.csv").write_text("before")
    outcome = bidlift("shade", MODEL, tmp_path / "in.csv", "--out", tmp_path / "out.csv")
    assert (outcome.code, "value" in outcome.err) == (2, True)
    assert (tmp_path / "out.csv").read_text() == "before"


@pytest.mark.parametrize(
    "prices", [pl.lit(True), pl.lit(False), ~pl.col("won_exchange")], ids=["all", "none", "on losses"]
)
def test_comparison_prefers_the_right_model_and_keeps_the_incumbent_in_a_tie(later, tmp_path, prices):
    path = written(later.log.with_columns(pl.when(prices).then("min_to_win")), tmp_path)
    rescaled(tmp_path / "wrong", 1.5)
    right, wrong = load_model(MODEL), load_model(tmp_path / "wrong")
    assert compare_policies(right, wrong, path).better
    assert not compare_policies(wrong, right, path).better
    assert not compare_policies(right, right, path).better
    assert compare_policies(right, ConstantFactor(0.6), path).better


def test_a_wrong_model_cannot_vouch_for_itself_against_a_factor(later, tmp_path):
    rescaled(tmp_path / "wrong", 0.3)
    path = written(later.log.drop("min_to_win"), tmp_path)
    result = compare_policies(load_model(tmp_path / "wrong"), ConstantFactor(0.6), path)
    assert result.candidate > result.incumbent
    assert not result.better


def test_a_handful_of_rows_decides_nothing(later, tmp_path):
    rescaled(tmp_path / "wrong", 5)
    path = written(later.log.head(20), tmp_path)
    assert not compare_policies(load_model(MODEL), load_model(tmp_path / "wrong"), path).better
