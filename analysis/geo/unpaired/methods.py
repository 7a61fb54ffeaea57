"""Four ways to predict a group of geos from all the others.

Each gives a contrast and a baseline. The contrast weighs every geo's index: the group's shares, less the mix
of other geos that stands in for it. The baseline weighs the earlier periods. The effect is how far the
contrast moves from its baseline in the test.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis.geo.arrays import Floats, Integers
from analysis.geo.method_names import UnpairedMethod
from analysis.geo.unpaired.series import Series

Method = UnpairedMethod
METHOD_NAMES: dict[Method, str] = {
    "ridge": "Ridge",
    "tbr": "Time-based regression",
    "synthetic": "Synthetic control",
    "sdid": "Synthetic difference-in-differences",
}


@dataclass(frozen=True, eq=False)
class Fits:
    """One method on some groups of geos. Every array has a row for each group."""

    contrasts: Floats
    gaps: Floats
    """Actual less counterfactual in every period, as a share of the group's earlier mean."""
    scales: Floats


def fit_groups(series: Series, groups: Integers, method: Method) -> Fits:
    contrasts, baselines = _METHODS[method](series, groups)
    paths = contrasts @ series.index
    gaps = paths - (paths[:, : series.earlier] * baselines).sum(axis=1, keepdims=True)
    return Fits(contrasts, gaps, series.scales(groups, series.losses(contrasts)))


def ridge_multipliers(series: Series, groups: Integers) -> Floats:
    """For each group, the mix of its rows of ``series.precision`` that gives its members their shares."""
    size = groups.shape[1]
    shares = series.shares(groups)[..., None]
    step = max(1, 2_000_000 // size**2)
    solved = []
    for start in range(0, len(groups), step):
        some = groups[start : start + step]
        blocks = series.precision[some[:, :, None], some[:, None, :]]
        solved.append(np.linalg.solve(blocks, shares[start : start + step])[..., 0])
    return np.concatenate(solved)


def _ridge(series: Series, groups: Integers) -> tuple[Floats, Floats]:
    """A ridge regression of the group's innovations on all other geos', with weights that sum to one."""
    multipliers = _spread(ridge_multipliers(series, groups), groups, len(series))
    return multipliers @ series.precision, series.recency(series.earlier)


def _time_based(series: Series, groups: Integers) -> tuple[Floats, Floats]:
    """Least squares of the group's total on the total of all others (Kerman, Wang and Vaver, 2017)."""
    inside = _spread(np.ones(groups.shape), groups, len(series))
    centred = _centred(series)
    own, others = inside @ centred, (1 - inside) @ centred
    squares = (others**2).sum(axis=1)
    slopes = np.divide((own * others).sum(axis=1), squares, out=np.zeros(len(groups)), where=squares > 0)
    return _contrasts(series, groups, slopes[:, None] * (1 - inside)), _evenly(series)


def _synthetic(series: Series, groups: Integers) -> tuple[Floats, Floats]:
    """Synthetic control (Abadie, Diamond and Hainmueller, 2010) about each geo's own mean, as in GeoLift."""
    return _contrasts(series, groups, _unit_weights(series, groups, np.zeros(len(groups)))), _evenly(series)


def _synthetic_did(series: Series, groups: Integers) -> tuple[Floats, Floats]:
    """Synthetic difference-in-differences (Arkhangelsky and others, 2021)."""
    before = series.response[:, : series.earlier]
    during = series.response[:, series.earlier :].mean(axis=1)
    changes = np.diff(before)
    penalties, baselines = [], []
    for group in groups:
        noise = np.delete(changes, group, axis=0).var(ddof=1)
        penalties.append(math.sqrt(len(group) * series.test_periods) * noise * series.earlier)
        misses = np.delete(before - during[:, None], group, axis=0)
        baselines.append(simplex_weights(misses - misses.mean(axis=0)))
    weights = _unit_weights(series, groups, np.array(penalties))
    return _contrasts(series, groups, weights), np.array(baselines)


def _unit_weights(series: Series, groups: Integers, penalties: Floats) -> Floats:
    """The blend of other geos that follows each group's average best, scaled up to the group's total."""
    # The triangular factor keeps every distance between geos, in at most as many rows as there are geos.
    paths = np.asarray(np.linalg.qr(_centred(series).T, mode="r"))
    weights = np.zeros((len(groups), len(series)))
    for row, group, penalty in zip(weights, groups, penalties, strict=True):
        donors = np.setdiff1d(np.arange(len(series)), group)
        misses = paths[:, donors] - paths[:, group].mean(axis=1, keepdims=True)
        if penalty:
            misses = np.vstack([misses, math.sqrt(penalty) * np.eye(len(donors))])
        row[donors] = len(group) * simplex_weights(misses)
    return weights


def simplex_weights(misses: Floats) -> Floats:
    """The weights, none negative and summing to one, that make ``misses @ weights`` shortest.

    The length scales with the weights, so it is exact to ask for the sum in one more row and rescale after.
    """
    # Imported here, so that choosing markets does not wait for it.
    from scipy.optimize import nnls

    columns = misses.shape[1]
    length = math.sqrt(float((misses**2).sum()) / columns)
    if length == 0:
        return np.full(columns, 1 / columns)
    system = np.vstack([misses / length, np.ones(columns)])
    weights = nnls(system, np.append(np.zeros(len(misses)), 1.0), maxiter=50 * columns)[0]
    return np.asarray(weights / weights.sum())


def _contrasts(series: Series, groups: Integers, weights: Floats) -> Floats:
    """Weights on the other geos' response, restated as a contrast of indexes."""
    totals = series.means[groups].sum(axis=1, keepdims=True)
    return np.asarray(_spread(series.shares(groups), groups, len(series)) - weights * series.means / totals)


def _spread(values: Floats, groups: Integers, geos: int) -> Floats:
    """Each member's value in its own column, and zero for the other geos."""
    spread = np.zeros((len(groups), geos))
    np.put_along_axis(spread, groups, values, axis=1)
    return spread


def _centred(series: Series) -> Floats:
    return series.response[:, : series.earlier] - series.means[:, None]


def _evenly(series: Series) -> Floats:
    return np.full(series.earlier, 1 / series.earlier)


_METHODS: dict[Method, Callable[[Series, Integers], tuple[Floats, Floats]]] = {
    "ridge": _ridge,
    "tbr": _time_based,
    "synthetic": _synthetic,
    "sdid": _synthetic_did,
}
