"""Choosing the geos to treat: rank many groups on the past, and draw one by lot from the best tenth."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.geo.arrays import Floats, Integers
from analysis.geo.unpaired.methods import ridge_multipliers
from analysis.geo.unpaired.placebos import margin, placebo_groups, widened
from analysis.geo.unpaired.series import Series

_BACKTESTS = 12
_BEST_SHARE = 0.1
_REHEARSALS = 4
LEAST_RANKING_PERIODS = 6
"""Periods needed to rank groups, beside one test's length to backtest on and one to rehearse on."""


@dataclass(frozen=True, eq=False)
class Rehearsals:
    """Shortlists ranked on earlier periods alone, tried on those that followed.

    Arrays have a row for each window and a column for each group, in shares of the group's response.
    """

    starts: tuple[int, ...]
    errors: Floats
    margins: Floats
    """The half-width of the interval that the analysis would have given."""

    @property
    def rmse(self) -> float:
        return math.sqrt(float(np.mean(self.errors**2)))

    def detectable_lift(self, power: float) -> float:
        """The smallest lift that the interval shows with this chance. Errors count with both signs."""
        needed = np.concatenate([self.margins - self.errors, self.margins + self.errors], axis=None)
        return float(np.quantile(needed, power, method="higher"))


def shortlist(past: Series, groups: Integers, test_periods: int) -> Integers:
    """The best tenth of ``groups``, best first, by their loss times their squared error in backtests."""
    periods = past.earlier
    last = periods - test_periods
    starts = np.unique(np.linspace(min(periods // 3, last), last, _BACKTESTS).round().astype(int))
    moves = np.column_stack([_moves(past, start, test_periods) for start in starts])
    gaps, losses = _gaps(past, groups, moves)
    # Not by the interval's scale: groups whose scale is small by luck would win, and be covered less.
    scores = losses * np.mean(gaps**2, axis=1)
    return np.asarray(groups[np.argsort(scores, kind="stable")[: math.ceil(_BEST_SHARE * len(groups))]])


def rehearse(
    past: Series, groups: Integers, test_periods: int, confidence_level: float, rng: np.random.Generator
) -> Rehearsals:
    """Select and analyse as if the test had been run in each of the last few windows of ``past``.

    A group's own backtests would promise under half its true error, because they are what chose it.
    """
    last = past.earlier - test_periods
    # An earlier window has less history than the real test will have, so it may not reach too far back.
    least = max(past.earlier * 2 // 3, test_periods + LEAST_RANKING_PERIODS)
    # Windows overlap where they must: one alone may fall in a calm part of the month or the year.
    first = min(last, max(least, past.earlier - _REHEARSALS * test_periods))
    starts = np.unique(np.linspace(first, last, _REHEARSALS).round().astype(int))[::-1].tolist()
    errors, margins = [], []
    for start in starts:
        trial = past.rehearsal(start, test_periods)
        best = shortlist(trial, groups, test_periods)
        gaps, scales = mean_gaps(trial, best)
        levels = (trial.shares(best) * trial.index[:, start:].mean(axis=1)[best]).sum(axis=1)
        # A group that all but stopped selling must not turn the average into infinity.
        levels = levels.clip(min=0.1)
        errors.append(gaps / levels)
        margins.append(scales * _multiplier(trial, best, confidence_level, rng) / levels)
    return Rehearsals(tuple(starts), np.array(errors), np.array(margins))


def randomisation_p_value(series: Series, shortlisted: Integers, drawn: int) -> float:
    """The share of the shortlist that moved as far as the group that was drawn, for its scale.

    This is exact: if the ads did nothing, the panel would be the same whichever group had been drawn.
    """
    gaps, scales = mean_gaps(series, shortlisted)
    moved = np.abs(gaps) / scales
    return float(np.mean(moved >= moved[drawn] * (1 - 1e-12)))


def mean_gaps(series: Series, groups: Integers) -> tuple[Floats, Floats]:
    """Each group's mean gap over the test by the ridge method, and its scale."""
    gaps, losses = _gaps(series, groups, _moves(series, series.earlier, series.test_periods)[:, None])
    return gaps[:, 0], series.scales(groups, losses)


def _multiplier(trial: Series, best: Integers, confidence_level: float, rng: np.random.Generator) -> float:
    """The interval's half-width in scales. It hardly depends on the treated group, so a few stand for all."""
    found = []
    for treated in best[rng.permutation(len(best))[:5]]:
        controls = trial.without(treated)
        groups = placebo_groups(len(controls), len(treated), rng)
        gaps, scales = mean_gaps(controls, groups)
        found.append(margin(widened(gaps / scales, groups, len(controls)), confidence_level))
    return float(np.mean(found))


def _moves(series: Series, start: int, periods: int) -> Floats:
    """How far each geo's index stands from its baseline, in a test of ``periods`` periods from ``start``."""
    baseline = series.index[:, :start] @ series.recency(start)
    return np.asarray(series.index[:, start : start + periods].mean(axis=1) - baseline)


def _gaps(series: Series, groups: Integers, moves: Floats) -> tuple[Floats, Floats]:
    """The ridge method's gaps and losses for thousands of groups, from their own rows of the precision."""
    multipliers = ridge_multipliers(series, groups)
    gaps = np.einsum("gk,gkw->gw", multipliers, (series.precision @ moves)[groups])
    return gaps, (multipliers * series.shares(groups)).sum(axis=1)
