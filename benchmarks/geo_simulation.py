"""The simulated geos of the two Trimmed Match papers, and a panel built from any array."""

from datetime import date

import msgspec
import numpy as np
import polars as pl
from scipy.special import ndtri

from analysis.geo.arrays import Floats
from analysis.geo.design.stored import Design

SIZES = {
    "half-normal": lambda share: ndtri((1 + share) / 2),
    "lognormal": lambda share: np.exp(ndtri(share)),
    "half-Cauchy": lambda share: np.tan(np.pi * share / 2),
}


def paired_experiments(
    sizes: str, intensity: float, draws: int, rng: np.random.Generator, *, pairs: int = 50, spread: float = 0
) -> tuple[Floats, Floats, float]:
    """Section 9 of Chen and Au: spend and response differences, a row for each draw, and the true iROAS.

    ``intensity`` is their r and ``spread`` their delta. The larger geo of a pair has the lower share of
    spend: their text has it the other way round, but their tables follow only from this.
    """
    geo = np.arange(1, 2 * pairs + 1)
    size, sign = SIZES[sizes](geo / (2 * pairs + 1)), (-1.0) ** (geo + 1)
    usual = 0.01 * size * (1 + 0.25 * sign)
    extra, iroas = 0.5 * intensity * usual, 10 * (1 + spread * sign)
    treated = 2 * np.arange(pairs) + rng.integers(2, size=(draws, pairs))
    control = treated ^ 1
    spend = (usual + extra)[treated] - usual[control]
    response = (size + iroas * extra)[treated] - size[control]
    return spend, response, float((iroas * extra).sum() / extra.sum())


def daily_pretest(geos: int, days: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Section 5.1 of Chen, Longfils and Remy: response and spend, a row for each geo."""
    size = 1e5 * np.exp(1 + ndtri(np.arange(1, geos + 1) / (geos + 1)))
    noise = rng.normal(size=(geos, days))
    noise[:, 0] /= np.sqrt(0.75)
    for day in range(1, days):
        noise[:, day] += 0.5 * noise[:, day - 1]
    weekday = np.sin(2 * np.pi * np.arange(1, days + 1) / 7)
    response = size[:, None] * (1 + 0.25 * weekday * (1 + 0.5 * noise))
    return response, 0.01 * response * (1 + 0.5 * rng.uniform(-1, 1, response.shape))


def daily_panel(**columns: Floats) -> pl.DataFrame:
    """A long table from arrays with a row for each geo and a column for each day."""
    geos, days = next(iter(columns.values())).shape
    dates = np.datetime64(date(2026, 1, 5)) + np.arange(days)
    keys = {"date": np.tile(dates, geos), "geo": np.repeat([f"geo-{at:04}" for at in range(geos)], days)}
    return pl.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def injected(sales: pl.DataFrame, design: Design, start: date, end: date, *, iroas: float) -> pl.DataFrame:
    """A table of date, geo and response as if the design's hold-back test had run, with this iROAS."""
    labels = pl.DataFrame(
        [msgspec.structs.asdict(one) for one in design.assignment], infer_schema_length=None
    )
    treated = (pl.col("assignment") == "treatment") & pl.col("date").is_between(start, end)
    weight = pl.when(treated).then("size").otherwise(0.0)
    return (
        sales.join(labels.rename({"response": "size"}), on="geo")
        .with_columns(spend=design.settings.budget * weight / weight.sum())
        .with_columns(pl.col("response") + iroas * pl.col("spend"))
        .drop("size")
    )
