"""The readout's settings, and the simulated tables for its geo and sales-lift examples."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

from bidlift.files import write_text
from bidlift.tables import write_table

TRUE_IROAS = 2.0
TRUE_LIFT = 5.0
_FIRST_DAY = date(2026, 1, 5)
_PRETEST_DAYS, _TEST_DAYS, _PAIRS, _HOUSEHOLDS = 56, 28, 30, 20_000

_READOUT = f"""\
title = "Demo readout"
note = "All data on this page are simulated."

[[experiments]]
name = "The model against a constant factor"
kind = "budget"
table = "campaigns.csv"
bandwidth = 0.3  # Wider than the default, because there are few campaigns.
note = "The bidder's own log, from the simulated market."

[[experiments]]
name = "Learned click rates against a fixed one"
kind = "budget"
table = "clicks.csv"
bandwidth = 0.5
note = "The bidder's own log, from the simulated market."

[[experiments]]
name = "Ads held back by market"
kind = "geo"
table = "geo-sales.csv"
test_start = {_FIRST_DAY + timedelta(_PRETEST_DAYS)}
test_end = {_FIRST_DAY + timedelta(_PRETEST_DAYS + _TEST_DAYS - 1)}
note = "Simulated apart from the bidder. The true return is {TRUE_IROAS:g} for each unit of spend."

[[experiments]]
name = "Sales lift among households who saw the ads"
kind = "lift"
table = "households.csv"
outcome = "sales"
treatment = "exposed"
covariates = ["past_sales", "age", "region"]
note = "Simulated apart from the bidder. The true lift is {TRUE_LIFT:g} a household."
"""


def write_examples(folder: Path, rng: np.random.Generator) -> None:
    write_table(_geo_sales(rng), folder / "geo-sales.csv")
    write_table(_households(rng), folder / "households.csv")
    write_text(folder / "readout.toml", _READOUT)


def _geo_sales(rng: np.random.Generator) -> pl.DataFrame:
    """A holdback: in each pair of markets of like size, one drawn at random gets ads during the test."""
    days = _PRETEST_DAYS + _TEST_DAYS
    size = np.repeat(rng.lognormal(8, 0.8, _PAIRS), 2) * rng.lognormal(0, 0.01, 2 * _PAIRS)
    treated = rng.permuted(np.tile([True, False], (_PAIRS, 1)), axis=1).ravel()
    geo, day = np.divmod(np.arange(2 * _PAIRS * days), days)
    spend = (0.02 * size[geo] * treated[geo] * (day >= _PRETEST_DAYS)).round(2)
    usual = size[geo] * (1 + 0.2 * np.sin(2 * np.pi * day / 7)) * rng.lognormal(0, 0.05, len(day))
    return pl.DataFrame(
        {
            "date": np.datetime64(_FIRST_DAY) + day,
            "geo": [f"market-{number + 1:02}" for number in geo],
            "pair": geo // 2 + 1,
            "assignment": np.where(treated[geo], "treatment", "control"),
            "sales": (usual + TRUE_IROAS * spend).round(2),
            "spend": spend,
        }
    )


def _households(rng: np.random.Generator) -> pl.DataFrame:
    """The ads seek out those who bought before, so a plain comparison overstates the lift."""
    past_sales = rng.gamma(4, 12, _HOUSEHOLDS).round(2)
    age = rng.integers(20, 80, _HOUSEHOLDS)
    region = rng.choice(["north", "south", "east", "west"], _HOUSEHOLDS)
    exposed = rng.random(_HOUSEHOLDS) < expit(-1 + 0.02 * past_sales - 0.015 * age + 0.4 * (region == "west"))
    usual = (10 + 0.7 * past_sales + 0.1 * age + 4 * (region == "west")) * rng.gamma(8, 1 / 8, _HOUSEHOLDS)
    sales = (usual + TRUE_LIFT * exposed).round(2)
    return pl.DataFrame(
        {"exposed": exposed, "sales": sales, "past_sales": past_sales, "age": age, "region": region}
    )
