"""Panels as the unpaired estimators take them."""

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
