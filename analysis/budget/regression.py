"""The intercept of a weighted line, with the HC3 sandwich and a t interval."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from analysis.budget.campaigns import Floats
from analysis.interval import Interval

# Below this, the t quantile is astronomically large and SciPy cannot find it.
_FEWEST_DEGREES = 0.05


@dataclass(frozen=True)
class Intercept:
    estimate: float
    standard_error: float
    interval: Interval
    slope: float
    effective_campaigns: float
    """How many campaigns of equal weight would be as informative."""
    paper_standard_error: float
    """From Proposition 2 of Si et al., which ignores leverage."""


def fit_intercept(y: Floats, weights: Floats, confidence_level: float, z: Floats | None = None) -> Intercept:
    """Regress ``y`` on ``z`` and read the line at zero. Without ``z`` this is the weighted mean.

    The intercept is sum(l * y). Its HC3 variance is sum((l * residual / (1 - leverage))^2), and the t
    quantile has 1 / sum(l^2) - 1 degrees of freedom, because a few large campaigns carry most weight.
    """
    shares = weights / weights.sum()
    loadings = shares
    leverage = shares
    residuals = y - shares @ y
    slope = 0.0
    if z is not None:
        centred = z - shares @ z
        slope_loadings = shares * centred / (shares @ centred**2)
        slope = float(slope_loadings @ residuals)
        loadings = shares - (shares @ z) * slope_loadings
        leverage = shares + centred * slope_loadings
        residuals = residuals - slope * centred
    estimate = float(loadings @ y)
    standard_error = float(np.linalg.norm(loadings * residuals / np.maximum(1 - leverage, 1e-9)))
    effective = float(1 / (loadings @ loadings))
    margin = math.inf
    if effective - 1 >= _FEWEST_DEGREES:
        margin = float(stdtrit(effective - 1, (1 + confidence_level) / 2)) * standard_error
    return Intercept(
        estimate=estimate,
        standard_error=standard_error,
        interval=Interval(estimate - margin, estimate + margin),
        slope=slope,
        effective_campaigns=effective,
        paper_standard_error=float(np.linalg.norm(shares * residuals)),
    )
