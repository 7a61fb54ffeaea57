"""How strong a hidden confounder would have to be to erase the result.

A confounder that explains a share r of the outcome's residual variance, and the same share of the
variance of the ideal weights, biases the estimate by at most scale * r / sqrt(1 - r). The scale is the
root of the residual variance times the mean square weight. The robustness value is the r at which that
bias equals the estimate. DoubleML's sensitivity analysis defines it in the same way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.lift.effect import Effect, Weighted
from analysis.lift.linear import independent, inverse, regress, with_treatment
from analysis.lift.sample import CONSTANT, OUTCOME, Covariate, Floats
from analysis.lift.terms import Terms


@dataclass(frozen=True)
class Strength:
    """The shares of otherwise unexplained variance that an observed covariate explains, as a yardstick."""

    covariate: str
    treatment: float
    outcome: float


@dataclass(frozen=True)
class Sensitivity:
    robustness_value: float
    interval_robustness_value: float
    """The strength that brings the nearer end of the interval to zero, if its width stays the same."""
    observed: tuple[Strength, ...]


def measure_sensitivity(
    effect: Effect, terms: Terms, weighted: Sequence[Weighted], covariates: Sequence[Covariate]
) -> Sensitivity:
    residual_squares = sum(regress(gram, independent(gram, terms.outcome))[1] for gram in terms.grams)
    scale = math.sqrt(residual_squares * sum(1 / arm.effective_rows for arm in weighted))
    nearer_end = 0.0 if effect.interval.contains(0) else min(map(abs, effect.interval))
    return Sensitivity(
        robustness_value=_robustness(abs(effect.estimate), scale),
        interval_robustness_value=_robustness(nearer_end, scale),
        observed=_observed(terms, covariates),
    )


def _robustness(bias: float, scale: float) -> float:
    return 2 * bias / (bias + math.hypot(bias, 2 * scale)) if bias else 0.0


def _observed(terms: Terms, covariates: Sequence[Covariate]) -> tuple[Strength, ...]:
    pooled = with_treatment(terms.grams)
    treatment = len(pooled) - 1
    used = sorted({*terms.propensity, *terms.outcome} - {CONSTANT})
    of_treatment = _partial_shares(pooled, [CONSTANT, *used], treatment, covariates)
    of_outcome = _partial_shares(pooled, [CONSTANT, treatment, *used], OUTCOME, covariates)
    found = [
        Strength(name, share, of_outcome[name]) for name, share in of_treatment.items() if name in of_outcome
    ]
    return tuple(sorted(found, key=lambda one: -one.treatment * one.outcome))


def _partial_shares(
    gram: Floats, terms: list[int], target: int, covariates: Sequence[Covariate]
) -> dict[str, float]:
    """Each covariate's partial R squared in the linear regression of ``target`` on ``terms``."""
    kept = independent(gram, terms)
    coefficients, residual_squares = regress(gram, kept, target)
    covariance = inverse(gram, kept)
    shares = {}
    for covariate in covariates:
        if own := [term for term in covariate.terms if term in kept]:
            precision = np.linalg.pinv(covariance[np.ix_(own, own)], hermitian=True)
            gain = float(coefficients[own] @ precision @ coefficients[own])
            shares[covariate.name] = gain / (gain + residual_squares) if gain > 0 else 0.0
    return shares
