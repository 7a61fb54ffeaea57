"""Logs that would train a bad model without a word. Each is built with its truth known."""

import numpy as np
import polars as pl
import pytest

from bidder.model import load_model
from bidlift.errors import InputError
from bidlift.tables import ReadOptions
from tests.training.conftest import quotes
from training import evaluate_model, train_model
from training.data.logs import Logs
from training.data.profile import profile_logs

ROWS = 2_000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def log(rng):
    site = rng.integers(0, 8, ROWS)
    value = rng.lognormal(1.5, 0.4, ROWS)
    price = rng.lognormal(0.5 + 0.1 * site, 0.5).round(2)
    bid = value * rng.uniform(0.3, 0.8, ROWS)
    columns = {"domain": [f"s{one}" for one in site], "value": value, "min_to_win": price, "bid": bid}
    return pl.DataFrame(columns | {"won": bid >= price})


def profile(log, asked=None, **reading):
    return profile_logs(Logs(log, ReadOptions(**reading)), asked, np.random.default_rng(0))


def names(found):
    return [feature.name for feature in found.inputs.features]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("clearing_price", pl.col("min_to_win")),
        ("click", pl.lit(0)),
        ("x7", pl.col("min_to_win") * 1000),
        ("x8", pl.when("won").then("bid")),
        ("viewed", pl.col("won") & (pl.int_range(pl.len()) % 20 == 0)),
    ],
)
def test_an_outcome_is_named_and_left_out_unless_it_is_asked_for(log, name, cells):
    log = log.with_columns(cells.alias(name))
    found, asked = profile(log), profile(log, ["domain", name])
    assert (names(found), names(asked)) == (["domain"], ["domain", name])
    assert all(f"{name!r} seems to be known only after" in one.warnings[0] for one in (found, asked))


def test_features_that_merely_predict_draw_no_warning(log, rng):
    log = log.with_columns(
        forecast=log["min_to_win"] * rng.lognormal(0, 0.3, ROWS), rare=rng.random(ROWS) < 0.002
    )
    assert (names(profile(log)), profile(log).warnings) == (["domain", "forecast", "rare"], [])


@pytest.mark.parametrize("name", ["floor_price", "Bid Floor", "reserve", "slotprice", "hard_floor_cpm", "f3"])
def test_a_floor_under_another_name_is_the_floor_or_is_asked_about(log, rng, name):
    floors = rng.choice([0, 1.0, 2.0], ROWS)
    log = log.select("domain", "value", pl.max_horizontal("min_to_win", floors), pl.Series(name, floors))
    reading = {}
    if name in ("hard_floor_cpm", "f3"):
        with pytest.raises(InputError, match=f"--column 'floor={name}'"):
            profile(log)
        reading = {"columns": {"floor": name}}
    found = profile(log, **reading)
    assert (names(found), found.sample["floor"].tolist()) == (["domain"], floors.tolist())


@pytest.mark.parametrize("prices", [True, False])
def test_whole_numbers_are_banded_if_their_size_matters_and_ids_are_not(log, rng, prices):
    score, seller = rng.integers(0, 5_000, ROWS), rng.integers(0, 100, ROWS)
    price = np.exp(score / 3_000 + rng.normal(0, 0.4, 100)[seller] + rng.normal(0, 0.2, ROWS))
    log = log.with_columns(score=score, seller=seller, min_to_win=price, won=log["bid"] >= price)
    log = log if prices else log.drop("min_to_win")
    _, banded, listed = profile(log).inputs.features
    fractions = profile(log.with_columns(score=score / 1000)).inputs.features[1]
    assert banded.edges == pytest.approx(np.array(fractions.edges) * 1000)
    assert (len(banded.edges), len(listed.values)) == (15, 100)


@pytest.mark.parametrize(
    "withheld",
    [~pl.col("won"), pl.col("won"), pl.int_range(pl.len()) % 3 == 0],
    ids=["losses", "wins", "some"],
)
def test_zeros_for_withheld_prices_are_read_as_empty_cells(log, withheld):
    zeros, empty = (
        profile(log.with_columns(min_to_win=pl.when(withheld).then(cell).otherwise("min_to_win")))
        for cell in (0.0, None)
    )
    assert zeros.sample.tobytes() == empty.sample.tobytes()
    assert "read as a withheld price" in zeros.warnings[0]


def test_zeros_that_may_mean_no_rival_are_kept_with_a_warning(log):
    alone = pl.int_range(pl.len()) % 5 == 0
    found = profile(log.with_columns(min_to_win=~alone * pl.col("min_to_win"), won=alone | pl.col("won")))
    assert (found.sample["price"] == 0).sum() == ROWS / 5
    assert "read as no rival bid" in found.warnings[0]


def test_the_order_of_the_columns_does_not_change_the_model(log, rng, tmp_path, one_member):
    log = log.with_columns(shelf=rng.integers(0, 3, ROWS), aisle=rng.integers(0, 4, ROWS)).head(300)
    versions = {
        train_model(log.select(order), tmp_path / "model", family="lognormal").version
        for order in (log.columns, log.columns[::-1])
    }
    assert len(versions) == 1


def test_outcomes_of_bids_that_follow_the_value_claim_nothing_and_keep_the_model_near_them(
    rng, tmp_path, one_member
):
    # Rivals know part of what we do, and none bids over 1, so the win curve is steep at the top.
    value = rng.uniform(0.1, 1.6, 6_000)
    price = rng.uniform(0.05, 0.5 + 0.3 * value)
    bid = 0.6 * value * rng.lognormal(0, 0.02, len(value))
    log = pl.DataFrame({"value": value, "bid": bid, "won": bid >= price})
    trained = train_model(log.head(3_000), tmp_path / "model", family="binary")
    assert (trained.validation.surplus_share, trained.validation.baselines) == (None, {})
    assert "constant factor" not in trained.page().conclusion
    assert "of the way to the logged 0.60" in trained.warnings[-1]
    later = evaluate_model(tmp_path / "model", log.with_columns(min_to_win=price).tail(3_000))
    assert later.surplus_share > 0.95 * later.baselines["logged_bids"]["surplus_share"]
    assert np.ptp(quotes(load_model(tmp_path / "model"), log)[:, 0] / value) < 0.2
