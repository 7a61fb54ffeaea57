"""How well predicted rates fit what happened, summed a batch at a time."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from training.data.rows import Floats

TOP_SHARE = 0.2
_BANDS = 10
# Rows of a campaign whose log odds round to the same step are summed, and tie in the AUC.
_STEP = 0.005
_SUMS = ("impressions", "events", "predicted", "baseline_loss", "saved", "variance")


@dataclass(frozen=True)
class RateScore:
    """For one campaign, or for all. A figure that needs an event is NaN without one."""

    impressions: float
    events: float
    predicted: float
    auc: float
    """The chance that an impression with an event is rated above one of the same campaign without."""
    top_lift: float
    """The rate on the fifth of a campaign's impressions that are rated highest, over its rate on all."""
    gain: float
    """The share of the baseline's log loss that the model saves."""
    standard_error: float
    """Of the gain."""

    def beats_baseline(self, standard_errors: float) -> bool:
        return self.gain > standard_errors * self.standard_error


@dataclass(frozen=True)
class Band:
    """About a tenth of the impressions, by predicted rate."""

    impressions: float
    predicted_rate: float
    actual_rate: float


class RateScores:
    """A model's log odds against a baseline's, on the same rows."""

    def __init__(self) -> None:
        self._sums: list[pl.DataFrame] = []

    def add(self, rows: pl.DataFrame, log_odds: Floats, baseline: Floats) -> None:
        """``rows`` have the columns that `RateLogs.batches` gives."""
        event, weight, unit = (rows[name].to_numpy() for name in ("event", "weight", "unit"))
        loss, baseline_loss = (np.logaddexp(0, np.where(event, -each, each)) for each in (log_odds, baseline))
        saved = baseline_loss - loss
        amounts = (np.ones(len(event)), event, expit(log_odds), baseline_loss, saved, unit * saved**2)
        batch = pl.DataFrame(
            {"campaign": rows["campaign"], "step": np.rint(log_odds / _STEP).astype(np.int64)}
            | {name: weight * amount for name, amount in zip(_SUMS, amounts, strict=True)}
        )
        self._sums = [pl.concat([*self._sums, batch]).group_by("campaign", "step", maintain_order=True).sum()]

    def by_campaign(self) -> dict[str, RateScore]:
        groups = self._sums[0].sort("campaign", "step").group_by("campaign", maintain_order=True)
        return {str(name): _score(steps, *_ranking(steps)) for (name,), steps in groups}

    def overall(self) -> RateScore:
        """The AUC and the lift are the campaigns', weighted by their events."""
        ranked = [one for one in self.by_campaign().values() if not math.isnan(one.auc)]
        events = sum(one.events for one in ranked) or math.nan
        auc = sum(one.events * one.auc for one in ranked) / events
        return _score(self._sums[0], auc, sum(one.events * one.top_lift for one in ranked) / events)

    def worse_campaigns(self) -> list[str]:
        """Those for which the baseline is plainly better."""
        return [name for name, one in self.by_campaign().items() if one.gain < -2 * one.standard_error]

    def calibration(self) -> list[Band]:
        steps = self._sums[0].drop("campaign").group_by("step").sum().sort("step")
        size = pl.col("impressions")
        band = (_BANDS * (size.cum_sum() - size / 2) / size.sum()).floor().alias("band")
        bands = steps.group_by(band, maintain_order=True).sum()
        figures = bands.select(size, pl.col("predicted") / size, pl.col("events") / size)
        return [Band(*row) for row in figures.iter_rows()]


def miscounted(predicted: float, events: float) -> bool:
    """Whether a prediction is off by over a fifth, and by more than chance."""
    return abs(predicted - events) > max(0.2 * events, 3 * math.sqrt(predicted) + 1)


def _score(steps: pl.DataFrame, auc: float, top_lift: float) -> RateScore:
    impressions, events, predicted, baseline_loss, saved, variance = steps.select(_SUMS).sum().row(0)
    gain, error = saved / baseline_loss, math.sqrt(variance) / baseline_loss
    return RateScore(impressions, events, predicted, auc, top_lift, gain, error)


def _ranking(steps: pl.DataFrame) -> tuple[float, float]:
    """The AUC and the lift of one campaign's steps, which are in rising order."""
    impressions, events = steps["impressions"].to_numpy(), steps["events"].to_numpy()
    others = impressions - events
    if not (events.sum() > 0 and others.sum() > 0):
        return math.nan, math.nan
    auc = events @ (others.cumsum() - others / 2) / (events.sum() * others.sum())
    passed, caught = (np.r_[0, each[::-1].cumsum()] / each.sum() for each in (impressions, events))
    return float(auc), float(np.interp(TOP_SHARE, passed, caught)) / TOP_SHARE
