"""Whether the control geos could follow the treated ones before the test. The ridge method judges for all."""

from dataclasses import dataclass

import numpy as np

from analysis.geo.arrays import Integers
from analysis.geo.unpaired.placebos import GeoEffect, estimate_effect
from analysis.geo.unpaired.series import Series

LEAST_EARLIER_PERIODS = 6
_LEVEL = 0.9
# Real markets have heavy tails. On real panels these limits are passed in under 1% of placebo tests.
_MISFIT_OVER_MEDIAN, _MISFIT_OVER_WORST, _HARMLESS_MISFIT = 4.0, 1.25, 0.05
_DRIFT_OVER_MARGIN = 3.0


@dataclass(frozen=True)
class Backtest:
    """The analysis, run on the last ``periods`` periods before the test. It should find nothing."""

    periods: int
    gap: float
    """As a share of the treated geos' earlier mean, like ``margin``."""
    margin: float
    p_value: float

    @property
    def failed(self) -> bool:
        return abs(self.gap) > max(_DRIFT_OVER_MARGIN * self.margin, 1e-6)


@dataclass(frozen=True)
class FitChecks:
    misfit: float
    """How far the treated geos stood from their counterfactual in a usual earlier period, as a share."""
    usual_misfit: float
    """The median placebo's."""
    worst_misfit: float
    """That of the worst placebo in twenty."""
    margin: float
    """The test's own half-width, to set beside the backtests'."""
    backtests: tuple[Backtest, ...]
    """Longest first."""

    @property
    def poor(self) -> bool:
        limits = _MISFIT_OVER_MEDIAN * self.usual_misfit, _MISFIT_OVER_WORST * self.worst_misfit
        return self.misfit > max(*limits, _HARMLESS_MISFIT)

    @property
    def failed(self) -> bool:
        return self.poor or any(one.failed for one in self.backtests)


def check_fit(series: Series, treated: Integers, groups: Integers) -> FitChecks:
    effect = estimate_effect(series, treated, "ridge", groups, _LEVEL)
    usual, worst = np.quantile(effect.placebo_misfits, [0.5, 0.95]).tolist()
    # A break in the last few periods hardly shows in the misfit, and would pass for the effect.
    longest = min(series.test_periods, series.earlier // 2, series.earlier - LEAST_EARLIER_PERIODS)
    lengths = sorted({length for length in (longest, round(series.half_life / 3)) if 0 < length <= longest})
    trials = (series.rehearsal(series.earlier - length, length) for length in reversed(lengths))
    backtests = (
        _backtest(estimate_effect(trial, treated, "ridge", groups, _LEVEL))
        for trial in trials
        if trial.response[treated, : trial.earlier].sum() > 0
    )
    return FitChecks(effect.misfit, usual, worst, _backtest(effect).margin, tuple(backtests))


def _backtest(effect: GeoEffect) -> Backtest:
    periods = len(effect.cumulative)
    usual = periods * float(effect.actual[: effect.earlier].mean())
    return Backtest(periods, effect.estimate / usual, float(effect.margins[-1]) / usual, effect.p_value)
