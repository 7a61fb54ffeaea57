"""AIPW and IPW, with the sandwich standard error of the stacked equations.

The effect is the difference of two means, one for each arm. The sandwich's last diagonal element is
the sum of squares of each row's influence on that difference, which has four parts: the row's weighted
residual, its prediction, and its pull on the outcome model and on the propensity model. One pass
gathers the sums behind those parts, and a second adds up the squares.

The cautious form, which curves and randomised holdouts use, differs in two ways. AIPW's weights are scaled
to sum to one, so that no single row can carry the estimate outside the range of the residuals. And each
residual is the one that the row would have had if left out of the fit (HC3), since many terms shrink them.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.lift.effect import Effect, Weighted
from analysis.lift.influence import Influences
from analysis.lift.linear import inverse, unit
from analysis.lift.overlap import Histogram
from analysis.lift.propensity import Propensity, odds_against
from analysis.lift.sample import ARMS, CONSTANT, CONTROL, OUTCOME, TREATED, Floats, Sample
from analysis.lift.terms import Estimand, Terms, target_arms

# A row that a term fits alone has a leverage of one, and no residual to scale up.
_LARGEST_LEVERAGE = 0.99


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
    centre: float
    """What is taken off each residual before it is weighted."""
    weight_scale: float
    prediction: Floats
    through_outcome_model: Floats | None
    through_propensity: Floats


def weights_from(odds: Floats, arm: int, estimand: Estimand) -> tuple[Floats, Floats]:
    """From the odds against the rows' own arm: their weights, and the derivatives in the log odds."""
    if estimand == "ate":
        return 1 + odds, odds if arm == CONTROL else -odds
    return (odds, odds) if arm == CONTROL else (np.ones_like(odds), np.zeros_like(odds))


class Weighting:
    """The propensity weights of a sample, and the two estimators that use them."""

    def __init__(
        self, sample: Sample, terms: Terms, propensity: Propensity, estimand: Estimand, *, cautious: bool
    ) -> None:
        self._cautious = cautious
        self._sample = sample
        self._terms = terms
        self._propensity = propensity
        self._estimand = estimand
        self._targets = target_arms(estimand)
        # The ATT needs no model of the treated: their mean outcome is seen.
        self._covariances = {
            1 - arm: inverse(terms.penalised(terms.grams[1 - arm]), terms.outcome) for arm in self._targets
        }
        self._models = {arm: one @ terms.grams[arm][OUTCOME] for arm, one in self._covariances.items()}
        self.histograms = (Histogram(), Histogram())
        self.arms, self._sums = zip(*map(self._gather, ARMS), strict=True)

    def effect(self, method: Literal["aipw", "ipw"], confidence_level: float) -> Effect:
        means = [
            self._augmented(arm) if method == "aipw" and arm in self._models else self._normalised(arm)
            for arm in ARMS
        ]
        influences = Influences(self._sample)
        for arm in ARMS:
            for block, counts in self._sample.weighted_blocks(arm):
                influences.add(arm, block, counts, self._influence(block, arm, means))
        return influences.effect(method, [mean.value for mean in means], self.arms, confidence_level)

    def _residual(self, arm: int) -> Floats:
        return np.asarray(unit(OUTCOME, self._sample.width) - self._models.get(arm, 0.0))

    def _gather(self, arm: int) -> tuple[Weighted, _Sums]:
        sums = np.zeros((4, self._sample.width))
        squares = 0.0
        largest = 0.0
        residual = self._residual(arm)
        for block, counts in self._sample.weighted_blocks(arm):
            log_odds = self._propensity.model @ block
            self.histograms[arm].add(log_odds, counts)
            weights, slopes = weights_from(odds_against(log_odds, arm), arm, self._estimand)
            factors = np.stack([weights, slopes, slopes * block[OUTCOME], slopes * (residual @ block)])
            sums += (factors * counts) @ block.T
            squares += float(counts @ weights**2)
            largest = max(largest, float(weights.max()))
        return Weighted(sums[0], squares, largest), _Sums(*sums[1:])

    def _normalised(self, arm: int) -> _Mean:
        """The weighted mean, with weights that sum to one."""
        width = self._sample.width
        weighted = self.arms[arm]
        sums = self._sums[arm]
        value = float(weighted.means[OUTCOME])
        pull = self._propensity.covariance @ (sums.outcome - value * sums.one) / weighted.total
        return _Mean(value, unit(OUTCOME, width), value, 1 / weighted.total, np.zeros(width), None, pull)

    def _augmented(self, arm: int) -> _Mean:
        """The outcome model's mean prediction for the target rows, plus the arm's weighted residuals."""
        model = self._models[arm]
        residual = self._residual(arm)
        weighted = self.arms[arm]
        target = np.sum([self._terms.grams[one][CONSTANT] for one in self._targets], axis=0)
        count = float(target[CONSTANT])
        total = weighted.total if self._cautious else count
        correction = float(residual @ weighted.sums) / total
        value = float(model @ target) / count + correction
        centre = correction if self._cautious else 0.0
        sums = self._sums[arm]
        return _Mean(
            value=value,
            residual=residual,
            centre=centre,
            weight_scale=1 / total,
            prediction=(model - (value - centre) * unit(CONSTANT, self._sample.width)) / count,
            through_outcome_model=self._covariances[arm] @ (target / count - weighted.sums / total),
            through_propensity=self._propensity.covariance @ (sums.residual - centre * sums.one) / total,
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
        residuals = own.residual @ block
        if own.through_outcome_model is not None:
            if self._cautious:
                leverage = np.einsum("ij,ij->j", self._covariances[arm] @ block, block)
                residuals /= 1 - np.minimum(leverage, _LARGEST_LEVERAGE)
            influence[arm] += residuals * (own.through_outcome_model @ block)
        weights = weights_from(odds, arm, self._estimand)[0]
        influence[arm] += (residuals - own.centre) * weights * own.weight_scale
        return influence
