from dataclasses import replace

import polars as pl
import pytest
from scipy.stats import ks_2samp

from tests.training.retrain.conftest import MARKET
from training.retrain.drift import market_drift


def table(rows, seed, market=MARKET):
    return market.auctions(rows, seed=seed).log.cast({"won": pl.Int8, "won_exchange": pl.Int8})


def drifted(earlier, recent):
    return {one.name: one for one in market_drift(earlier, recent) if one.drifted}


@pytest.mark.parametrize("rows", [100, 2000])
def test_a_steady_market_raises_next_to_no_alarms(rows):
    alarms = [name for seed in range(20) for name in drifted(table(4 * rows, seed), table(rows, 100 + seed))]
    assert len(alarms) <= 1


def test_dearer_rivals_show_in_prices_and_in_no_feature():
    earlier, recent = table(4000, 0), table(1000, 1, replace(MARKET, scale=3.0))
    found = drifted(earlier, recent)
    assert set(found) == {"min_to_win", "floor", "value"}
    price = found["min_to_win"]
    assert price.distance == pytest.approx(ks_2samp(earlier["min_to_win"], recent["min_to_win"]).statistic)
    assert price.recent / price.expected == pytest.approx(2, rel=0.1)


def test_bills_that_stop_show_as_header_losses():
    found = drifted(table(4000, 0), table(1000, 1).with_columns(won=0))
    assert set(found) == {"win_rate", "header_loss_rate"}
    assert found["header_loss_rate"].recent == 1


def test_a_new_source_of_traffic_is_named():
    domain = pl.when(pl.int_range(1000) < 300).then(pl.lit("new.example")).otherwise("domain")
    (one,) = drifted(table(4000, 0), table(1000, 1).with_columns(domain=domain, hour=pl.lit("3"))).values()
    assert (one.name, one.value, one.expected, one.recent) == ("domain", "new.example", 0, 0.3)
