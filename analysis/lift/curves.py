"""Terms that let a number act other than by one slope: a spline of its rank, or a level for each value.

Ranks lie between 0 and 1 however skewed the number is, so no far-out row can take these terms with it.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.lift.linear import gram_of
from analysis.lift.sample import ARMS, FEW_VALUES, Covariate, Floats, Sample
from analysis.lift.terms import Terms

_MOST_CODES = 250
_CODE_NAME = re.compile(r"(?i:(?<![a-z])(code|id|dma|zip|postcode|store|region|market)(?![a-z]))|[a-z]I[Dd]$")
_ROWS_FOR_A_LEVEL = 10
_GRID_POINTS = 129
_QUARTILES = np.array([0.25, 0.5, 0.75])
_FINE_KNOTS = np.array([0.1, 0.25, 0.375, 0.5, 0.625, 0.75, 0.9])
_ROWS_FOR_FINE_KNOTS = 2_000
# Like a prior with a standard deviation of 10 log odds. It hardly moves a term that has rows behind it,
# and keeps the fit finite where one arm has none.
_RIDGE = 0.01


@dataclass(frozen=True)
class Curve:
    """One covariate's rank R, max(R - knot, 0) for each knot, and an indicator for each level."""

    name: str
    term: int
    grid: Floats
    grid_ranks: Floats
    knots: Floats
    levels: Floats

    @property
    def width(self) -> int:
        return 1 + len(self.knots) + len(self.levels)

    def rank(self, block: Floats) -> Floats:
        return np.asarray(np.interp(block[self.term], self.grid, self.grid_ranks))

    def terms(self, block: Floats) -> Floats:
        rank = self.rank(block)
        hinges = np.maximum(rank - self.knots[:, None], 0)
        return np.vstack([rank, hinges, block[self.term] == self.levels[:, None]])


def find_curves(drawn: Sample, terms: Terms, covariates: Sequence[Covariate]) -> list[Curve]:
    """A curve for each number in either model that takes more than two values."""
    used = {*terms.propensity, *terms.outcome}
    knots = _FINE_KNOTS if min(drawn.size) >= _ROWS_FOR_FINE_KNOTS else _QUARTILES
    curves = []
    for covariate in covariates:
        if covariate.levels is None and covariate.terms[0] in used:
            values = np.concatenate([drawn.values(arm, covariate.name) for arm in ARMS])
            distinct, counts = np.unique(values, return_counts=True)
            if len(distinct) > 2:
                curves.append(_curve(covariate, distinct, counts.astype(np.float64), knots))
    return curves


def with_curves(sample: Sample, terms: Terms, curves: Collection[Curve]) -> tuple[Sample, Terms]:
    """Each model gets the curves of the covariates that it has."""
    wider = sample.with_derived(list(curves))
    propensity, outcome = terms.propensity.copy(), terms.outcome.copy()
    start = sample.width
    for curve in curves:
        for model in (propensity, outcome):
            model += range(start, start + curve.width) if curve.term in model else ()
        start += curve.width
    return wider, replace(
        terms,
        grams=tuple(gram_of(wider, arm) for arm in ARMS),
        propensity=propensity,
        outcome=outcome,
        ridge=np.pad(terms.ridge, (0, start - sample.width), constant_values=_RIDGE),
    )


def _curve(covariate: Covariate, distinct: Floats, counts: Floats, knots: Floats) -> Curve:
    shares = np.cumsum(counts) / counts.sum()
    # Tied rows share the middle of their ranks.
    ranks = shares - counts / counts.sum() / 2
    points = np.unique(np.searchsorted(shares[:-1], np.linspace(0, 1, _GRID_POINTS)))
    has_levels = len(distinct) <= (_MOST_CODES if _CODE_NAME.search(covariate.name) else FEW_VALUES)
    common = distinct[counts >= _ROWS_FOR_A_LEVEL]
    if has_levels and len(common) > 2:
        # The constant stands for the first level.
        return Curve(covariate.name, covariate.terms[0], distinct, ranks, knots[:0], common[1:])
    return Curve(covariate.name, covariate.terms[0], distinct[points], ranks[points], knots, common[:0])
