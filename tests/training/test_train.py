"""Models trained on a simulated market, judged against its known truth."""

import json

import numpy as np
import polars as pl
import pytest

from bidder.model import load_model
from bidlift.errors import BidliftError
from loadtest.market.two_layer import TwoLayerMarket
from tests.training.conftest import FEATURES, MARKET, fitted, quotes, written
from training import train_model
from training.data import profile, spool
from training.fitting.network import Network

pytestmark = pytest.mark.usefixtures("one_member")


def share(folder, future):
    return future.share_of_best(quotes(load_model(folder / "model"), future.log)[:, 0])


def only(condition):
    return pl.when(condition).then("min_to_win").alias("min_to_win")


def test_two_layers_earn_nearly_the_best_possible_and_more_than_one(past, future, tmp_path):
    result = fitted(past.log, tmp_path, "auto")
    both = share(tmp_path, future)
    assert (result.family, result.header, result.warnings) == ("lognormal", True, ())
    assert both > 0.975
    bids, _, expected = quotes(load_model(tmp_path / "model"), future.log).T
    assert expected.sum() == pytest.approx(future.expected_surplus(bids).sum(), rel=0.05)

    assert not fitted(past.log.drop("bid", "won", "won_exchange"), tmp_path).header
    assert share(tmp_path, future) < both - 0.02
    fitted(past.log, tmp_path, "binary")
    assert 0.9 < share(tmp_path, future) < both


@pytest.mark.parametrize(
    ("kept", "dropped", "warned"),
    [
        (pl.lit(False), ["min_to_win"], False),
        (pl.lit(False), ["min_to_win", "won_exchange"], False),
        (pl.int_range(pl.len()) % 2 == 0, ["won_exchange"], False),
        (pl.col("won_exchange"), [], False),
        (~pl.col("won_exchange"), ["won_exchange"], True),
        (pl.col("won"), ["won_exchange"], True),
    ],
    ids=["no prices", "won alone", "at random", "exchange wins", "exchange losses", "final wins"],
)
def test_logs_that_lack_prices_give_a_sound_model(past, future, tmp_path, kept, dropped, warned):
    result = fitted(past.log.with_columns(only(kept)).drop(dropped), tmp_path)
    assert share(tmp_path, future) > 0.92
    assert any("not missing at random" in message for message in result.warnings) == warned


def test_jitter_alone_tells_the_effect_of_the_bid_from_that_of_the_value(tmp_path):
    market = TwoLayerMarket(sites=20, value_effect=0.8)
    result = fitted(market.auctions(15_000, jitter=0.03).log.drop("min_to_win"), tmp_path)
    assert share(tmp_path, market.auctions(2_000, seed=1)) > 0.93
    assert not result.warnings


def test_a_model_trained_on_a_models_bids_is_as_good(tmp_path):
    """Such a log has high bids where rivals are high, which looks as if bidding more won no more."""
    market, rng = TwoLayerMarket(sites=20, value_spread=0), np.random.default_rng(0)
    first, second, future = (market.auctions(8_000, seed=seed) for seed in range(3))
    fitted(first.log, tmp_path)
    bids = quotes(load_model(tmp_path / "model"), second.log)[:, 0] * np.exp(0.03 * rng.normal(size=8_000))
    passed = bids >= second.log["min_to_win"].to_numpy()
    won = passed & (rng.logistic(size=8_000) < second.alpha + second.beta * np.log(bids))
    fitted(second.log.with_columns(bid=bids, won_exchange=passed, won=won).drop("min_to_win"), tmp_path)
    assert share(tmp_path, future) > 0.97


def test_bids_with_no_exploration_draw_a_warning(tmp_path):
    result = fitted(MARKET.auctions(1_500, jitter=0).log, tmp_path)
    assert any("too little variation" in message for message in result.warnings)


def test_a_floor_censors_the_price(tmp_path):
    rivals = np.random.default_rng(0).lognormal(0, 0.5, 3_000)
    fitted(pl.DataFrame({"floor": 1.0, "min_to_win": np.maximum(rivals, 1.0)}), tmp_path)
    # With a value just over the floor the bid is the floor, which is the median rival bid.
    bid, chance, _ = load_model(tmp_path / "model").quote([{}], [1.1], [1.0])[0]
    assert (bid, chance) == (1.0, pytest.approx(0.5, abs=0.04))


@pytest.mark.parametrize("unit", [1, 100, 100_000])
def test_auto_finds_price_spikes_in_any_unit(tmp_path, unit):
    rng = np.random.default_rng(0)
    site = rng.integers(2, size=1_500)
    prices = np.where(rng.random(1_500) < 0.6, 70 - 37 * site, rng.lognormal(4.2, 0.6, 1_500).round())
    result = fitted(pl.DataFrame({"domain": site, "min_to_win": prices / unit}), tmp_path, "auto")
    assert result.family == "grid"
    assert "Kept grid" in result.reason
    asked = [{"domain": "0"}, {"domain": "1.0"}], [140 / unit, 70 / unit], [0, 0]
    spikes_with_margin = [round(spike / unit * 1.0105, 6) for spike in (70, 33)]
    assert load_model(tmp_path / "model").quote(*asked)[:, 0].tolist() == spikes_with_margin


def test_the_same_seed_gives_the_same_model(past, tmp_path):
    versions = [fitted(past.log.head(500), tmp_path, seed=seed).version for seed in (1, 1, 2)]
    assert versions[0] == versions[1] != versions[2]


def test_the_latest_rows_validate_wherever_they_stand_in_the_file(past, tmp_path):
    log = past.log.head(1_000).with_columns(
        os=pl.when(pl.int_range(1_000) < 850).then(pl.lit("old")).otherwise(pl.lit("new"))
    )
    path = written(log.sample(fraction=1, shuffle=True, seed=0), tmp_path)
    result = train_model(path, tmp_path / "model", family="lognormal", features=["os"])
    assert [segment.value for segment in result.validation.segments] == ["new"]
    metrics = json.loads((tmp_path / "model" / "manifest.json").read_text())["metrics"]
    assert metrics["fitted_until"] == log["time"].dt.epoch("s").max()


def test_shards_stream_through_many_scratch_files(past, future, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "FILE_ROWS", 1_000)
    monkeypatch.setattr(profile, "SAMPLE_ROWS", 1_000)
    (tmp_path / "shards").mkdir()
    for index, shard in enumerate(past.log.iter_slices(1_250)):
        written(shard, tmp_path / "shards", f"{9 - index}.parquet")
    result = train_model(tmp_path / "shards", tmp_path / "model", family="lognormal", features=FEATURES)
    assert result.rows == 5_000
    assert share(tmp_path, future) > 0.97


def test_values_past_the_limit_count_as_unknown_and_identifiers_are_left_out(past, tmp_path, monkeypatch):
    monkeypatch.setattr(profile, "MAX_VALUES", 10)
    log = past.log.head(1_000).select("domain", "min_to_win", cost=1, cookie=pl.int_range(1_000))
    result = train_model(written(log, tmp_path), tmp_path / "model", family="lognormal")
    model = load_model(tmp_path / "model")
    assert model.features == ("domain",)
    assert "cookie" in result.warnings[0]
    asked = [{"domain": "site-0.example"}, {"domain": "site-49.example"}, {"domain": "new"}, {}]
    common, *others = model.quote(asked, [4] * 4, [0] * 4)[:, 0]
    assert others[0] == others[1] == others[2] != common


def test_no_bundle_is_written_if_onnx_disagrees_with_pytorch(past, tmp_path, monkeypatch):
    fold = Network.folded
    monkeypatch.setattr(Network, "folded", lambda self: (right := fold(self))._replace(bias=right.bias + 0.1))
    with pytest.raises(BidliftError, match="differs from PyTorch"):
        fitted(past.log.head(200), tmp_path)
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize("rise", [0.0, 1.0])
def test_quoted_chances_allow_for_what_later_rows_showed(tmp_path, rise):
    rivals = np.random.default_rng(0).lognormal(0, 0.5, 4_000) * np.exp(rise * (np.arange(4_000) >= 3_400))
    fitted(pl.DataFrame({"value": 3.0, "min_to_win": rivals}), tmp_path)
    optimism = json.loads((tmp_path / "model" / "manifest.json").read_text())["market"]["optimism"]
    # A steady market needs no allowance, and a leap in prices is not written into the model whole.
    assert (0.05 < optimism < 0.5) if rise else (optimism < 0.1)
