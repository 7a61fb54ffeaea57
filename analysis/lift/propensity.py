"""The logistic propensity, by Newton's method in passes over the rows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.lift.linear import inverse
from analysis.lift.sample import ARMS, CONSTANT, CONTROL, TREATED, Floats, Sample
from analysis.lift.terms import ARM_NAMES, Estimand, SeparationError, Terms, target_arms
from bidlift.errors import InputError, listing

_MOST_PASSES = 150
# Of the Newton decrement, for each row.
_TOLERANCE = 1e-13
# Under separation the likelihood levels off, but each step still moves some rows' log odds by 1 or more.
_STILL_MOVING = 0.1
# Only against overflow: odds of e^300 are beyond any that a fit can end with.
_LARGEST_LOG_ODDS = 300.0


@dataclass(frozen=True)
class Propensity:
    model: Floats
    """``model @ block`` is the log odds of being treated."""
    covariance: Floats
    """The inverse of the information matrix."""
    warnings: list[str]


class _Slope(NamedTuple):
    loss: float
    score: Floats
    information: Floats


def odds_against(log_odds: Floats, arm: int) -> Floats:
    """The odds that rows of this arm would have been in the other."""
    against = log_odds if arm == CONTROL else -log_odds
    return np.exp(np.clip(against, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))


def fit_propensity(sample: Sample, terms: Terms, estimand: Estimand) -> Propensity:
    """Fit the model, and refuse if rows that the estimand covers are separated from the other arm.

    Controls that are separated from the treated do an ATT no harm: their weights go to zero, and the
    other rows' propensities converge.
    """
    model, covariance, step = solve_logistic(sample, terms)
    return Propensity(model, covariance, _check_separation(sample, terms, step, estimand))


def solve_logistic(sample: Sample, terms: Terms) -> tuple[Floats, Floats, Floats]:
    """The model, the inverse of its information matrix, and the last step that it took."""
    rows = sum(sample.size)
    model, loss = _without_covariates(sample)
    step = _discriminant(sample, terms) - model
    for _ in range(_MOST_PASSES):
        slope = _slope(sample, model + step, terms.ridge)
        if not slope.loss <= loss + 1e-12 * rows:
            step = step / 2
            continue
        model, loss = model + step, slope.loss
        covariance = inverse(slope.information, terms.propensity)
        step = covariance @ slope.score
        if step @ slope.score < _TOLERANCE * rows:
            return model + step, covariance, step
    raise InputError(
        f"Separation: the propensity model does not converge along {_drivers(terms, step)}. Look there for "
        "extreme values, or for a covariate that gives the treatment away."
    )


def _without_covariates(sample: Sample) -> tuple[Floats, float]:
    model = np.zeros(sample.width)
    model[CONSTANT] = math.log(sample.size[TREATED] / sample.size[CONTROL])
    return model, -sum(size * math.log(size / sum(sample.size)) for size in sample.size)


def _discriminant(sample: Sample, terms: Terms) -> Floats:
    """Fisher's linear discriminant: a start near the answer, which costs no pass."""
    means = [gram[CONSTANT] / gram[CONSTANT, CONSTANT] for gram in terms.grams]
    total = terms.grams[CONTROL] + terms.grams[TREATED]
    within = total - sum(size * np.outer(mean, mean) for size, mean in zip(sample.size, means, strict=True))
    # The ridge keeps the start finite when a covariate is constant within each arm.
    within += np.diag(1e-3 * total.diagonal() + terms.ridge)
    gap = means[TREATED] - means[CONTROL]
    model: Floats = sum(sample.size) * inverse(within, terms.propensity[1:]) @ gap
    midpoint = (means[TREATED] + means[CONTROL]) / 2
    model[CONSTANT] = math.log(sample.size[TREATED] / sample.size[CONTROL]) - model @ midpoint
    return model


def _slope(sample: Sample, model: Floats, ridge: Floats) -> _Slope:
    loss = float(ridge @ model**2) / 2
    score = -ridge * model
    information = np.diag(ridge)
    for arm in ARMS:
        sign = 1 if arm == TREATED else -1
        for block, counts in sample.weighted_blocks(arm):
            log_odds = model @ block
            odds = odds_against(log_odds, arm)
            own_arm = 1 / (1 + odds)
            other_arm = counts * odds * own_arm
            overflow = np.maximum(-sign * log_odds - _LARGEST_LOG_ODDS, 0)
            loss += float(counts @ (overflow - np.log(own_arm)))
            score += sign * (block @ other_arm)
            scaled = block * np.sqrt(own_arm * other_arm)
            information += scaled @ scaled.T
    return _Slope(loss, score, information)


def _check_separation(sample: Sample, terms: Terms, step: Floats, estimand: Estimand) -> list[str]:
    moving = [sample.count(arm, lambda block: np.abs(step @ block) > _STILL_MOVING) for arm in ARMS]
    for arm in reversed(target_arms(estimand)):
        if moving[arm]:
            reason = (
                f"{moving[arm]:,} of the {sample.size[arm]:,} {ARM_NAMES[arm]} rows are told apart from "
                f"every {ARM_NAMES[1 - arm]} row by {_drivers(terms, step)}"
            )
            raise SeparationError(arm, reason, step / _STILL_MOVING)
    if not moving[CONTROL]:
        return []
    return [
        f"{moving[CONTROL]:,} of the control rows are unlike any treated row, by {_drivers(terms, step)}. "
        "They get no weight, which does the effect on the treated no harm."
    ]


def _drivers(terms: Terms, step: Floats) -> str:
    """The terms along which the fit is running away, the strongest first."""
    pooled = terms.grams[CONTROL] + terms.grams[TREATED]
    pull = np.abs(step) * np.sqrt(pooled.diagonal())
    ranked = sorted(terms.labels.keys() & terms.propensity, key=lambda term: -pull[term])
    return listing((repr(terms.labels[term]) for term in ranked if pull[term] >= 0.05 * pull[ranked[0]]), 4)
