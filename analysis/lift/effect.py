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
Model = Literal["linear", "splines", "trees"]
ModelOrAuto = Literal["auto", Model]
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
    covariances: tuple[Floats, ...] = field(default=(), repr=False)
    """For each arm, the estimate's covariance with the plain mean of each term, where that is measured."""
    model: Model = "linear"
    unadjusted_error: float | None = None
    """In a randomised study, the standard error without the covariates."""


def normal_quantile(confidence_level: float) -> float:
    return float(ndtri((1 + confidence_level) / 2))


def ratio_interval(
    top: float, top_variance: float, bottom: float, bottom_variance: float, covariance: float, z: float
) -> Interval:
    """Fieller's interval, which holds zero exactly when that of ``top`` does. ``bottom`` must be clear."""
    square = bottom**2 - z**2 * bottom_variance
    middle = (top * bottom - z**2 * covariance) / square
    margin = math.sqrt(max(0.0, middle**2 - (top**2 - z**2 * top_variance) / square))
    return Interval(middle - margin, middle + margin)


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
    z = normal_quantile(confidence_level)
    error = math.sqrt(variance)
    baseline_variance, covariance = baseline_moments or (variance, 0.0)
    relative = relative_interval = None
    if baseline > z * math.sqrt(baseline_variance) and baseline > 1e-9 * abs(estimate):
        relative = estimate / baseline
        if baseline_moments:
            relative_interval = ratio_interval(estimate, variance, baseline, baseline_variance, covariance, z)
    interval = Interval(estimate - z * error, estimate + z * error)
    return Effect(method, estimate, error, interval, baseline, relative, relative_interval, arms)
