"""The effect on a treated group, with an interval from placebos: untreated groups analysed the same way."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from analysis.geo.arrays import Floats, Integers
from analysis.geo.unpaired.methods import Method, fit_groups
from analysis.geo.unpaired.series import Series
from analysis.interval import Estimate, Interval

PLACEBOS = 999


@dataclass(frozen=True, eq=False)
class GeoEffect:
    """What one method finds, in units of the response."""

    method: Method
    actual: Floats
    """The treated geos' total in every period."""
    counterfactual: Floats
    earlier: int
    weights: Floats
    """Each geo's part in the counterfactual, as a share of its earlier mean. Zero for the treated."""
    placebos: Floats
    """Each placebo's running total over the test, rescaled to the treated group's size and noise."""
    placebo_misfits: Floats
    confidence_level: float

    @property
    def cumulative(self) -> Floats:
        return np.cumsum((self.actual - self.counterfactual)[self.earlier :])

    @property
    def estimate(self) -> float:
        return float(self.cumulative[-1])

    @property
    def margins(self) -> Floats:
        """The half-width of the interval about each running total."""
        return margin(self.placebos, self.confidence_level)

    @property
    def interval(self) -> Interval:
        # Where every geo fits perfectly, what rounding leaves of no effect must not count as one.
        half_width = max(float(self.margins[-1]), 1e-9 * float(np.abs(self.actual[self.earlier :]).sum()))
        return Interval(self.estimate - half_width, self.estimate + half_width)

    @property
    def total(self) -> Estimate:
        return Estimate(self.estimate, self.interval)

    @property
    def p_value(self) -> float:
        as_far = np.count_nonzero(np.abs(self.placebos[:, -1]) >= abs(self.estimate))
        return float(1 + as_far) / (1 + len(self.placebos))

    @property
    def misfit(self) -> float:
        """The root mean square of the earlier gaps about their mean, as a share of the earlier response."""
        actual = self.actual[: self.earlier]
        return float(np.std(actual - self.counterfactual[: self.earlier]) / actual.mean())


def estimate_effect(
    series: Series, treated: Integers, method: Method, groups: Integers, confidence_level: float
) -> GeoEffect:
    """``groups`` are the placebos, as positions among the untreated geos."""
    real = fit_groups(series, treated[None], method)
    # The treated geos are taken out first, so that their effect cannot widen their own interval.
    placebos = fit_groups(series.without(treated), groups, method)
    size, actual = series.means[treated].sum(), series.response[treated].sum(axis=0)
    rescaled = placebos.gaps[:, series.earlier :] * (size * real.scales / placebos.scales)[:, None]
    weights = -real.contrasts[0]
    weights[treated] = 0
    return GeoEffect(
        method=method,
        actual=actual,
        counterfactual=actual - size * real.gaps[0],
        earlier=series.earlier,
        weights=weights,
        placebos=widened(rescaled.cumsum(axis=1), groups, len(series) - len(treated)),
        placebo_misfits=placebos.gaps[:, : series.earlier].std(axis=1),
        confidence_level=confidence_level,
    )


def placebo_groups(controls: int, treated: int, rng: np.random.Generator) -> Integers:
    """Groups as large as the treated one, or half the controls if that is fewer, in random order.

    They are all such groups where there are few. A single treated geo gets every control.
    """
    size = min(treated, controls // 2)
    if size == 1 or math.comb(controls, size) <= PLACEBOS:
        return rng.permutation(np.array(list(itertools.combinations(range(controls), size))))
    return rng.random((PLACEBOS, controls)).argpartition(size, axis=1)[:, :size]


def widened(errors: Floats, groups: Integers, controls: int) -> Floats:
    """Groups overlap, so however many there are, they know the spread only as well as ``controls`` geos do.

    This stretches each error as Student's t stretches a normal quantile, by the first term of its expansion.
    """
    if groups.shape[1] == 1:
        return errors
    squares = errors**2 / np.maximum(np.mean(errors**2, axis=0), np.finfo(float).tiny)
    return np.asarray(errors * (1 + (squares + 1) / (4 * (controls - 1))))


def placebos_needed(confidence_level: float) -> int:
    """The fewest placebos that bound an interval at this level."""
    return math.ceil(round(confidence_level / (1 - confidence_level), 9))


def margin(errors: Floats, confidence_level: float) -> Floats:
    """What one more error like these stays within, down each column. Infinite if they are too few to say."""
    rank = math.ceil(round(confidence_level * (len(errors) + 1), 9))
    if rank > len(errors):
        return np.full(errors.shape[1:], math.inf)
    return np.asarray(np.partition(np.abs(errors), rank - 1, axis=0)[rank - 1])
