"""Whether the models fit: score tests of the terms that they leave out, on rows held in memory.

Both models are tested, since a threshold in the targeting shows best in the propensity, and a curve in
sales best in the outcome. Bonferroni's rule shares the chance of a false alarm among all the tests.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from heapq import nlargest

import numpy as np
from scipy.special import chdtrc, expit

from analysis.lift.curves import Curve
from analysis.lift.linear import gram_of, inverse, regress
from analysis.lift.propensity import solve_logistic
from analysis.lift.sample import ARMS, OUTCOME, Floats, Sample
from analysis.lift.terms import Estimand, Terms, target_arms

FALSE_ALARMS = 0.03
_DRAWN_ROWS = 15_000
_DRAWN_CELLS = 1_000_000
_PAIRED_TERMS = 8
_MOST_STEPS = 32
_ROWS_FOR_A_STEP = 100

Shape = Callable[[Curve, Floats], Floats]


@dataclass(frozen=True)
class Misfit:
    """One way in which a model may be wrong."""

    labels: tuple[str, ...]
    """The covariate that may bend, or the two that may interact."""
    in_propensity: bool
    p_value: float
    """Multiplied by the number of tests, so it can pass 1."""

    @property
    def clear(self) -> bool:
        return self.p_value < FALSE_ALARMS


def draw_for_tests(sample: Sample) -> Sample:
    """The bias is the product of the two models' misfits. What m rows cannot show is thus near 1 / m, and
    stays below the standard error of n rows if m grows with the root of n.
    """
    rows = max(_DRAWN_ROWS, 15 * math.sqrt(sum(sample.size)))
    return sample.drawn(max(2_000, min(rows, _DRAWN_CELLS / sample.width)))


def steps(curve: Curve, block: Floats) -> Floats:
    """Indicators of narrow bands of a covariate, which show what a spline is too smooth to follow."""
    bands = int(np.clip(block.shape[1] // _ROWS_FOR_A_STEP, 2, _MOST_STEPS))
    band = (curve.rank(block) * bands).astype(np.intp)
    return np.asarray(band == np.unique(band)[:, None], dtype=np.float64)


def find_misfits(
    drawn: Sample, terms: Terms, estimand: Estimand, curves: Sequence[Curve], shape: Shape
) -> list[Misfit]:
    """Try ``shape`` for each curve, and the products of the strongest terms. The clearest come first."""
    bends: list[Misfit] = []
    pairs: list[Misfit] = []
    for fit in _fits(drawn, terms, estimand):
        own = [curve for curve in curves if curve.term in fit.terms]
        bends += [fit.test((curve.name,), shape(curve, fit.block)) for curve in own]
        strongest = fit.strongest(terms.labels, own)
        for one, other in itertools.combinations(strongest, 2):
            product = strongest[one] * strongest[other]
            pairs.append(fit.test((terms.labels[one], terms.labels[other]), product[None]))
    # Curves are the commoner trouble, and get two thirds of the chance.
    found = [replace(one, p_value=one.p_value * 1.5 * len(bends)) for one in bends]
    found += [replace(one, p_value=one.p_value * 3 * len(pairs)) for one in pairs]
    return sorted(found, key=lambda one: one.p_value)


class _Fit:
    """One fitted model, with the variance that it expects of each row."""

    def __init__(
        self,
        block: Floats,
        terms: list[int],
        ridge: Floats,
        target: Floats,
        fitted: Floats,
        *,
        logistic: bool,
    ) -> None:
        self.block = block
        self.terms = terms
        self._in_propensity = logistic
        self._design = block[terms]
        self._target = target
        self._residuals = target - fitted
        self._weights = fitted * (1 - fitted) if logistic else np.ones_like(fitted)
        information = (self._design * self._weights) @ self._design.T + np.diag(ridge[terms])
        self._covariance = inverse(information, range(len(terms)))
        noise = self._residuals @ self._residuals / max(1, len(target) - len(terms))
        self._variances = self._weights * (1 if logistic else noise)

    def test(self, labels: tuple[str, ...], added: Floats) -> Misfit:
        rest = added - ((added * self._weights) @ self._design.T @ self._covariance) @ self._design
        score = rest @ self._residuals
        # One row's worth of doubt for each term, so that a band with next to no variance proves nothing.
        doubt = np.diag(added.var(axis=1) * self._variances.mean())
        expected = (rest * self._variances) @ rest.T
        robust = (rest * self._residuals**2) @ rest.T
        if not doubt.any():
            return Misfit(labels, self._in_propensity, 1.0)
        every = range(len(added))
        freedom = float(np.trace(inverse(expected + doubt, every) @ expected))
        # The model's variance is too small if the noise varies, and the robust one if events are rare.
        statistic = min(score @ inverse(one + doubt, every) @ score for one in (expected, robust))
        return Misfit(labels, self._in_propensity, float(chdtrc(max(1.0, freedom), statistic)))

    def strongest(self, named: Iterable[int], curves: Sequence[Curve]) -> dict[int, Floats]:
        """The terms that go most with what is modelled, centred, and as ranks where they have a curve."""
        ranks = {curve.term: curve.rank(self.block) for curve in curves}
        values = {term: ranks.get(term, self.block[term]) for term in named if term in self.terms}
        centred = {term: one - one.mean() for term, one in values.items() if one.std() > 0}
        strength = {term: abs(one @ self._target) / one.std() for term, one in centred.items()}
        return {term: centred[term] for term in nlargest(_PAIRED_TERMS, centred, strength.__getitem__)}


def _fits(drawn: Sample, terms: Terms, estimand: Estimand) -> Iterator[_Fit]:
    grams = tuple(gram_of(drawn, arm) for arm in ARMS)
    # The draw may lack a rare level's peers, so every covariate gets a slight ridge.
    slight = 0.01 * terms.spread() ** 2
    terms = replace(terms, grams=grams, ridge=np.maximum(terms.ridge, slight))
    blocks = [np.hstack(list(drawn.blocks(arm))) for arm in ARMS]
    both = np.hstack(blocks)
    treated = np.repeat([0.0, 1.0], drawn.size)
    propensity = expit(solve_logistic(drawn, terms)[0] @ both)
    yield _Fit(both, terms.propensity, terms.ridge, treated, propensity, logistic=True)
    for arm in (1 - target for target in target_arms(estimand)):
        fitted = regress(terms.penalised(grams[arm]), terms.outcome)[0] @ blocks[arm]
        yield _Fit(blocks[arm], terms.outcome, terms.ridge, blocks[arm][OUTCOME], fitted, logistic=False)
