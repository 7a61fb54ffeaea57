"""What every method returns."""

import math
from dataclasses import dataclass, field
from typing import Literal

from scipy.special import ndtri

from analysis.interval import Interval
from analysis.lift.sample import CONSTANT, Floats

Method = Literal["aipw", "ipw", "psm", "cem", "strata", "ancova"]
# Flat, because typer takes no union of literals.
MethodOrAll = Literal[Method, "all"]
MATCHING_METHODS = ("psm", "cem", "strata")


@dataclass(frozen=True)
class Weighted:
    """One arm under a method's weights."""

    sums: Floats
    """The weighted sum of each term."""
    squares: float
    largest: float

    @property
    def total(self) -> float:
        return float(self.sums[CONSTANT])

    @property
    def means(self) -> Floats:
        return self.sums / self.total

    @property
    def effective_rows(self) -> float:
        """Kish's effective sample size."""
        return self.total**2 / self.squares


@dataclass(frozen=True)
class Effect:
    method: Method
    estimate: float
    standard_error: float
    interval: Interval
    baseline: float
    """The mean outcome that the same rows would have had without the treatment."""
    relative: float | None
    """The estimate over the baseline. None unless the baseline is clearly above zero."""
    relative_interval: Interval | None
    arms: tuple[Weighted, ...] = field(repr=False)
    unmatched: int = 0
    """Rows that the estimand covers, but that found no match and so are left out."""
    settings: dict[str, object] = field(default_factory=dict)
    influential_rows: float = math.inf
    """How many rows of equal influence the standard error rests on, where that is measured."""


def make_effect(
    method: Method,
    estimate: float,
    variance: float,
    baseline: float,
    arms: tuple[Weighted, ...],
    confidence_level: float,
    baseline_moments: tuple[float, float] | None = None,
) -> Effect:
    """``baseline_moments`` are the baseline's variance and its covariance with the estimate, if known."""
    z = float(ndtri((1 + confidence_level) / 2))
    error = math.sqrt(variance)
    baseline_variance, covariance = baseline_moments or (variance, 0.0)
    relative = relative_interval = None
    if baseline > z * math.sqrt(baseline_variance) and baseline > 1e-9 * abs(estimate):
        relative = estimate / baseline
        if baseline_moments:
            # Fieller's interval, which holds zero exactly when the estimate's own interval does.
            square = baseline**2 - z**2 * baseline_variance
            middle = (estimate * baseline - z**2 * covariance) / square
            margin = math.sqrt(max(0.0, middle**2 - (estimate**2 - z**2 * variance) / square))
            relative_interval = Interval(middle - margin, middle + margin)
    interval = Interval(estimate - z * error, estimate + z * error)
    return Effect(method, estimate, error, interval, baseline, relative, relative_interval, arms)
