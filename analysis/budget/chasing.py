"""What a shared budget's verdict is worth if pacing moved money to each campaign's better arm.

Let z be a campaign's log spend ratio, y its log cost ratio, e the true rise of y with z, and s the slope
across campaigns. Chasing makes s smaller than e, and the estimate is off by about (e - s) mean(z). One table
cannot tell e, but the sign is known: the bias flatters the arm that spent less overall.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.budget.estimators import SharedBudgetResult
from analysis.budget.regression import fit_intercept

_BISECTIONS = 24


@dataclass(frozen=True)
class Chasing:
    imbalance: float
    """The spend-weighted mean log spend ratio."""
    flatters: Literal["test", "control"] | None
    slope: float
    """Of log cost on log spend, across all campaigns. Without chasing this is the true elasticity."""
    verdict_safe: bool | None
    """Whether the bias can only work against the verdict. None if there is no clear difference."""
    bias_to_undo: float | None = None
    """The bias, as a log cost ratio, that would bring the interval to zero."""
    elasticity_to_undo: float | None = None
    """The least e, from the slope up, at which mean(y) - e mean(z) no longer gives the verdict."""


def chasing_risk(result: SharedBudgetResult) -> Chasing:
    campaigns = result.campaigns
    z = campaigns.log_spend_ratio
    level = result.confidence_level
    imbalance = float(np.average(z, weights=campaigns.spend))
    varies = np.ptp(z) > 1e-9
    slope = fit_intercept(campaigns.log_cost_ratio, campaigns.spend, level, z).slope if varies else math.nan
    flatters: Literal["test", "control"] | None = None
    if abs(imbalance) > 1e-9:
        flatters = "test" if imbalance < 0 else "control"
    if result.interval.contains(0):
        return Chasing(imbalance, flatters, slope, None)
    if flatters != ("test" if result.estimate < 0 else "control"):
        return Chasing(imbalance, flatters, slope, True)
    nearest = min(result.interval, key=abs)
    elasticity = _elasticity_to_undo(result, imbalance, slope if varies else 0.0)
    return Chasing(imbalance, flatters, slope, False, nearest, elasticity)


def _elasticity_to_undo(result: SharedBudgetResult, imbalance: float, slope: float) -> float:
    campaigns = result.campaigns

    def keeps_verdict(elasticity: float) -> bool:
        at_equal_spend = campaigns.log_cost_ratio - elasticity * campaigns.log_spend_ratio
        interval = fit_intercept(at_equal_spend, campaigns.spend, result.confidence_level).interval
        return interval.high < 0 if result.estimate < 0 else interval.low > 0

    # At the upper end the corrected mean is zero. Before it, the verdict holds on a single stretch.
    low, high = slope, result.naive.estimate / imbalance
    if not keeps_verdict(low):
        return low
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_verdict(middle) else (low, middle)
    return high
