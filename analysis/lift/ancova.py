"""ANCOVA: the treatment's coefficient in one linear model of both arms, matched or not."""

from collections.abc import Sequence

import numpy as np

from analysis.lift.effect import Effect, Method, Weighted, make_effect
from analysis.lift.linear import gram_of, independent, inverse, unit, with_treatment
from analysis.lift.sample import ARMS, CONSTANT, OUTCOME, TREATED, Floats, Sample
from analysis.lift.terms import Estimand, Terms, target_arms
from bidlift.errors import InputError


def ancova(
    method: Method,
    sample: Sample,
    terms: Terms,
    weights: Sequence[Floats] | None,
    estimand: Estimand,
    confidence_level: float,
) -> Effect:
    """Equation (3) of Hankin, Chan and Perry, with White's standard error (HC1) for fixed weights."""
    of_arm = [None, None] if weights is None else weights
    grams = terms.grams if weights is None else [gram_of(sample, arm, weights[arm]) for arm in ARMS]
    pooled = with_treatment(grams)
    treatment = sample.width
    kept = independent(pooled, [CONSTANT, treatment, *terms.outcome[1:]])
    rows = sum(sample.size) if weights is None else sum(int(np.count_nonzero(one)) for one in weights)
    if rows < len(kept) + 5:
        raise InputError(f"Too few matched rows: {rows} for a model with {len(kept)} terms.")
    covariance = inverse(pooled, kept)
    model = covariance @ pooled[OUTCOME]
    # Within an arm, the treatment indicator is a multiple of the constant.
    vectors = np.stack([unit(OUTCOME, treatment + 1) - model, covariance[treatment]])
    variance = 0.0
    for arm in ARMS:
        in_arm = vectors[:, :-1] + arm * np.outer(vectors[:, -1], unit(CONSTANT, sample.width))
        for block, row_weights in sample.weighted_blocks(arm, of_arm[arm]):
            residual, loading = in_arm @ block
            # A count of 3 is three rows, but a match's weight of 3 is one row used three times.
            variance += float(row_weights ** (1 if weights is None else 2) @ (residual * loading) ** 2)
    estimate = float(model[treatment])
    arms = tuple(summarise(sample, arm, of_arm[arm]) for arm in ARMS)
    baseline = untreated_mean(sample, arms, estimate, estimand)
    return make_effect(
        method, estimate, variance * rows / (rows - len(kept)), baseline, arms, confidence_level
    )


def summarise(sample: Sample, arm: int, weights: Floats | None) -> Weighted:
    sums = np.sum([block @ part for block, part in sample.weighted_blocks(arm, weights)], axis=0)
    if weights is None:
        return Weighted(sums, sample.size[arm], 1.0)
    return Weighted(sums, float(weights @ weights), float(weights.max()))


def untreated_mean(sample: Sample, arms: Sequence[Weighted], estimate: float, estimand: Estimand) -> float:
    """The target rows' mean outcome, with the effect taken off those that were treated."""
    target = np.sum([arms[arm].sums for arm in target_arms(estimand)], axis=0)
    return float(
        (target[OUTCOME] - estimate * arms[TREATED].total) / target[CONSTANT] + sample.shift[OUTCOME]
    )
