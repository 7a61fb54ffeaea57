"""How recent auctions differ from earlier ones, and from what the serving model expects."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from bidder.model import Model
from bidder.openrtb.features import FEATURES
from training.evaluation.evaluate import evaluate_model

# A change is drift only if it is both too large to ignore and too large for chance.
LARGE_RATE_CHANGE = 0.05
LARGE_DISTANCE = 0.1
_STANDARD_ERRORS = 3.3  # A false alarm once in a thousand, for a normal statistic...
_KOLMOGOROV = 1.95  # ...and for the Kolmogorov-Smirnov one.
_MIN_ROWS = 30
_COMMON_VALUES = 20
# These differ between any two periods.
_CLOCK = ("hour", "weekday")


@dataclass(frozen=True)
class Drift:
    """One measure. docs/retraining.md defines the figures for each kind."""

    name: str
    kind: Literal["calibration", "rate", "price", "feature"]
    expected: float
    recent: float
    distance: float
    drifted: bool
    value: str | None = None
    """Of a feature: the value whose share moved most. None stands for all the rare ones."""


def market_drift(earlier: pl.DataFrame, recent: pl.DataFrame) -> Iterator[Drift]:
    """Compare two auction tables, on every measure for which both have enough rows."""
    header_loss = (1 - pl.col("won")).filter(pl.col("won_exchange") == 1)
    measures = [
        (_rate, pl.col("won").alias("win_rate")),
        (_rate, header_loss.alias("header_loss_rate")),
        (_rate, pl.col("min_to_win").is_not_null().alias("min_to_win_reported")),
        *((_price, pl.col(name)) for name in ("min_to_win", "floor", "value")),
        *((_feature, pl.col(name)) for name in FEATURES if name not in _CLOCK),
    ]
    for measure, column in measures:
        old, new = (table.select(column).to_series().drop_nulls() for table in (earlier, recent))
        if min(len(old), len(new)) >= _MIN_ROWS:
            yield measure(old, new)


def model_drift(model: Model, recent: Path) -> Iterator[Drift]:
    """The win rate that the model predicts on rows it has not seen, against the actual one."""
    scores = evaluate_model(model, recent)
    if scores.win_rate is not None and scores.predicted_win_rate is not None:
        gap = abs(scores.win_rate - scores.predicted_win_rate)
        drifted = gap > max(LARGE_RATE_CHANGE, _STANDARD_ERRORS * math.sqrt(0.25 / scores.rows))
        yield Drift("model_win_rate", "calibration", scores.predicted_win_rate, scores.win_rate, gap, drifted)


def _rate(old: pl.Series, new: pl.Series) -> Drift:
    before, after = float(old.to_numpy().mean()), float(new.to_numpy().mean())
    pooled = (before * len(old) + after * len(new)) / (len(old) + len(new))
    chance = _STANDARD_ERRORS * math.sqrt(pooled * (1 - pooled)) * _noise(old, new)
    gap = abs(after - before)
    return Drift(old.name, "rate", before, after, gap, gap > max(LARGE_RATE_CHANGE, chance))


def _price(old: pl.Series, new: pl.Series) -> Drift:
    """The Kolmogorov-Smirnov distance."""
    before, after = old.sort().to_numpy(), new.sort().to_numpy()
    prices = np.concatenate([before, after])
    under = [np.searchsorted(side, prices, side="right") / len(side) for side in (before, after)]
    gap = float(np.abs(under[0] - under[1]).max())
    drifted = gap > max(LARGE_DISTANCE, _KOLMOGOROV * _noise(old, new))
    return Drift(old.name, "price", float(np.median(before)), float(np.median(after)), gap, drifted)


def _feature(old: pl.Series, new: pl.Series) -> Drift:
    """The total variation distance, over the commonest values and one class for all the others."""
    counts = pl.concat([old, new]).alias("value").value_counts()
    common = counts.sort("count", "value", descending=True)["value"].head(_COMMON_VALUES).to_list()
    classes = (side.replace_strict(common, range(len(common)), default=len(common)) for side in (old, new))
    before, after = (np.bincount(side.to_numpy(), minlength=len(common) + 1) / len(side) for side in classes)
    moves = np.abs(after - before)
    gap = float(moves.sum() / 2)
    most = int(moves.argmax())
    # Two samples of one mix lie this far apart on average at most, and vary about that by half the noise.
    chance = (math.sqrt(len(common) / (2 * math.pi)) + _STANDARD_ERRORS / 2) * _noise(old, new)
    drifted = gap > max(LARGE_DISTANCE, chance)
    value = [*common, None][most]
    return Drift(old.name, "feature", float(before[most]), float(after[most]), gap, drifted, value)


def _noise(old: pl.Series, new: pl.Series) -> float:
    return math.sqrt(1 / len(old) + 1 / len(new))
