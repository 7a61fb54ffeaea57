"""Coarsening: rows that agree on every coarsened covariate share a cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analysis.lift.sample import ARMS, CONTROL, TREATED, Covariate, Sample
from analysis.lift.terms import Estimand, target_arms

Indices = NDArray[np.int64]
Population = Literal["treated", "all"]

_AUTOMATIC_LEVELS = (5, 4, 3, 2)
_ENOUGH_MATCHED = 0.95


@dataclass(frozen=True)
class Cells:
    levels: int
    of_row: tuple[Indices, ...]
    """For each arm, each row's cell."""
    sizes: tuple[Indices, ...]
    """For each arm, its number of rows in each cell."""

    def matched(self, arm: int, ratio: int) -> NDArray[np.bool_]:
        """The arm's rows whose cell holds at least ``ratio`` rows of the other arm."""
        return self.sizes[1 - arm][self.of_row[arm]] >= ratio


def choose_cells(
    sample: Sample,
    covariates: Sequence[Covariate],
    levels: int | None,
    population: Population,
    ratio: int,
    estimand: Estimand,
) -> Cells:
    """Without ``levels``, take the finest coarsening that leaves nearly every row a match."""
    for count in _AUTOMATIC_LEVELS if levels is None else (levels,):
        cells = _coarsen(sample, covariates, count, population)
        matched = np.concatenate([cells.matched(arm, ratio) for arm in target_arms(estimand)])
        if matched.mean() >= _ENOUGH_MATCHED:
            break
    return cells


def _coarsen(sample: Sample, covariates: Sequence[Covariate], levels: int, population: Population) -> Cells:
    controls = sample.size[CONTROL]
    cell = np.zeros(sum(sample.size), dtype=np.int64)
    for covariate in covariates:
        values = np.concatenate([sample.values(arm, covariate.name) for arm in ARMS])
        if covariate.levels is None:
            bins = _bins(values, values[controls:] if population == "treated" else values, levels)
        else:
            bins = values.astype(np.int64)
        if cell.max() > 2**50:
            cell = np.unique(cell, return_inverse=True)[1]
        cell = cell * (bins.max() + 1) + bins
    distinct, cell = np.unique(cell, return_inverse=True)
    of_row = (cell[:controls], cell[controls:])
    sizes = tuple(np.bincount(of_row[arm], minlength=len(distinct)) for arm in (CONTROL, TREATED))
    return Cells(levels, of_row, sizes)


def _bins(values: NDArray[np.float64], population: NDArray[np.float64], levels: int) -> Indices:
    distinct = np.unique(values)
    if len(distinct) <= levels:
        return np.searchsorted(distinct, values)
    # A cut at the largest value would divide nothing, so it moves to just below.
    cuts = np.minimum(np.quantile(population, np.arange(1, levels) / levels), distinct[-2])
    return np.searchsorted(cuts, values)
