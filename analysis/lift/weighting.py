"""AIPW and IPW, with the sandwich standard error of the stacked equations.

The effect is the difference of two means, one for each arm. The sandwich's last diagonal element is
the sum of squares of each row's influence on that difference, which has four parts: the row's weighted
residual, its prediction, and its pull on the outcome model and on the propensity model. One pass
gathers the sums behind those parts, and a second adds up the squares.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from analysis.lift.effect import Effect, Weighted, make_effect
from analysis.lift.linear import inverse, regress, unit
from analysis.lift.overlap import Histogram
from analysis.lift.propensity import Propensity, odds_against
from analysis.lift.sample import ARMS, CONSTANT, CONTROL, OUTCOME, TREATED, Floats, Sample
from analysis.lift.terms import Estimand, Terms, target_arms


@dataclass(frozen=True)
class _Sums:
    """One arm's sums of every term, times the derivative of the weight in the log odds, times..."""

    one: Floats
    outcome: Floats
    residual: Floats


@dataclass(frozen=True)
class _Mean:
    """One arm's mean outcome over the target rows. The vectors are models, applied to a block."""

    value: float
    residual: Floats
    weight_scale: float
    prediction: Floats
    through_outcome_model: Floats
    through_propensity: Floats


class Weighting:
    """The propensity weights of a sample, and the two estimators that use them."""

    def __init__(self, sample: Sample, terms: Terms, propensity: Propensity, estimand: Estimand) -> None:
        self._sample, self._terms, self._propensity, self._estimand = sample, terms, propensity, estimand
        self._targets = target_arms(estimand)
        # The ATT needs no model of the treated: their mean outcome is seen.
        self._models = {1 - arm: regress(terms.grams[1 - arm], terms.outcome)[0] for arm in self._targets}
        self.histograms = (Histogram(), Histogram())
        self.arms, self._sums = zip(*map(self._gather, ARMS), strict=True)

    def effect(self, method: Literal["aipw", "ipw"], confidence_level: float) -> Effect:
        means = [
            self._augmented(arm) if method == "aipw" and arm in self._models else self._normalised(arm)
            for arm in ARMS
        ]
        moments, fourth_norm = np.zeros((2, 2)), 0.0
        for arm in ARMS:
            for block in self._sample.blocks(arm):
                influence = self._influence(block, arm, means)
                influence[TREATED] -= influence[CONTROL]
                moments += influence @ influence.T
                fourth_norm = math.hypot(fourth_norm, np.linalg.norm(influence[TREATED] ** 2))
        effect = make_effect(
            method,
            estimate=means[TREATED].value - means[CONTROL].value,
            variance=float(moments[1, 1]),
            baseline=means[CONTROL].value + float(self._sample.shift[OUTCOME]),
            arms=self.arms,
            confidence_level=confidence_level,
            baseline_moments=(float(moments[0, 0]), float(moments[0, 1])),
        )
        rows = float(moments[1, 1] / fourth_norm) ** 2 if fourth_norm else math.inf
        return replace(effect, influential_rows=rows)

    def _weights(self, odds: Floats, arm: int) -> tuple[Floats, Floats]:
        """The rows' weights, and their derivatives in the log odds of treatment."""
        if self._estimand == "ate":
            return 1 + odds, odds if arm == CONTROL else -odds
        return (odds, odds) if arm == CONTROL else (np.ones_like(odds), np.zeros_like(odds))

    def _residual(self, arm: int) -> Floats:
        return unit(OUTCOME, self._sample.width) - self._models.get(arm, 0.0)

    def _gather(self, arm: int) -> tuple[Weighted, _Sums]:
        sums, squares, largest = np.zeros((4, self._sample.width)), 0.0, 0.0
        residual = self._residual(arm)
        for block in self._sample.blocks(arm):
            log_odds = self._propensity.model @ block
            self.histograms[arm].add(log_odds)
            weights, slopes = self._weights(odds_against(log_odds, arm), arm)
            sums += (
                np.stack([weights, slopes, slopes * block[OUTCOME], slopes * (residual @ block)]) @ block.T
            )
            squares += float(weights @ weights)
            largest = max(largest, float(weights.max()))
        return Weighted(sums[0], squares, largest), _Sums(*sums[1:])

    def _normalised(self, arm: int) -> _Mean:
        """The weighted mean, with weights that sum to one."""
        width, weighted, sums = self._sample.width, self.arms[arm], self._sums[arm]
        value = float(weighted.means[OUTCOME])
        pull = self._propensity.covariance @ (sums.outcome - value * sums.one) / weighted.total
        residual = unit(OUTCOME, width) - value * unit(CONSTANT, width)
        return _Mean(value, residual, 1 / weighted.total, np.zeros(width), np.zeros(width), pull)

    def _augmented(self, arm: int) -> _Mean:
        """The outcome model's mean prediction for the target rows, plus the arm's weighted residuals."""
        model, residual, weighted = self._models[arm], self._residual(arm), self.arms[arm]
        target = np.sum([self._terms.grams[one][CONSTANT] for one in self._targets], axis=0)
        count = float(target[CONSTANT])
        value = float(model @ target + residual @ weighted.sums) / count
        model_covariance = inverse(self._terms.grams[arm], self._terms.outcome)
        return _Mean(
            value=value,
            residual=residual,
            weight_scale=1 / count,
            prediction=(model - value * unit(CONSTANT, self._sample.width)) / count,
            through_outcome_model=model_covariance @ (target - weighted.sums) / count,
            through_propensity=self._propensity.covariance @ self._sums[arm].residual / count,
        )

    def _influence(self, block: Floats, arm: int, means: list[_Mean]) -> Floats:
        """How much each row of the block moves each of the two means."""
        odds = odds_against(self._propensity.model @ block, arm)
        treatment_residual = (1 if arm == TREATED else -1) * odds / (1 + odds)
        influence: Floats = np.stack([mean.through_propensity for mean in means]) @ block
        influence *= treatment_residual
        if arm in self._targets:
            influence += np.stack([mean.prediction for mean in means]) @ block
        own = means[arm]
        reach = self._weights(odds, arm)[0] * own.weight_scale + own.through_outcome_model @ block
        influence[arm] += (own.residual @ block) * reach
        return influence
