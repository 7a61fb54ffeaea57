"""Panels as the unpaired estimators take them."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from analysis.geo.unpaired.series import Series


def market_sales(geos, periods, seed=0):
    """Markets of many sizes that share a season and two drifting factors, with lasting noise of their own."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(0, 0.1, (geos, 2)) @ rng.normal(0, 0.1, (2, periods)).cumsum(axis=1)
    noise = rng.normal(0, 1, (geos, periods + 1)) * rng.uniform(0.015, 0.04, (geos, 1))
    season = 0.15 * np.sin(np.arange(periods) * 2 * np.pi / 7)
    return np.exp(rng.normal(8, 0.8, (geos, 1)) + season + factors + noise[:, 1:] + 0.5 * noise[:, :-1])


def read_series(path, treated, start, end, half_life):
    """A reference table as a Series, with the treated geos' positions and all names."""
    rows = pl.read_csv(path, schema_overrides={"geo": pl.String}).filter(pl.col("date") <= end)
    wide = rows.pivot("date", index="geo", values="response", sort_columns=True).fill_null(0)
    names, earlier = wide["geo"].to_list(), sum(day < start for day in wide.columns[1:])
    series = Series(wide.drop("geo").to_numpy().astype(float), earlier, half_life)
    return series, np.array([names.index(name) for name in treated]), names


DAYS = [date(2026, 1, 5) + timedelta(day) for day in range(84)]
DATES = {"test_start": DAYS[70], "test_end": DAYS[83]}
TREATED = ["g03", "g11"]


def panel(treated=TREATED, *, usual=0.0, extra=0.05, iroas=3.0, geos=24, dates=DAYS, seed=0):
    """Every geo spends ``usual`` of its mean sales, and in the last 14 periods the treated ``extra`` more."""
    names, sales = [f"g{at:02}" for at in range(geos)], market_sales(geos, len(dates), seed)
    in_test = np.isin(names, treated)[:, None] & (np.arange(len(dates)) >= len(dates) - 14)
    noise = np.random.default_rng(seed).uniform(0.9, 1.1, sales.shape)
    spend = sales.mean(axis=1, keepdims=True) * (usual + extra * in_test) * noise
    columns = {"date": dates * geos, "geo": np.repeat(names, len(dates))}
    return pl.DataFrame(columns | {"sales": (sales + iroas * spend).ravel(), "spend": spend.ravel()})
