"""The final assignment, drawn again until it is balanced (section 4.3)."""

import math

import numpy as np

from analysis.geo.arrays import Flags, Floats
from analysis.geo.design.simulation import PlannedExperiment
from analysis.geo.design.stored import AssignmentBalance
from bidlift.errors import InputError

_DRAWS = 1_000
_MIDDLE_HALF = 0.675
"""Half of a normal distribution is within this many standard deviations."""


def assign(
    evaluation: PlannedExperiment, latest: PlannedExperiment, rng: np.random.Generator
) -> tuple[Flags, AssignmentBalance]:
    """The first random assignment that passes the checks: whether each pair's first geo is treated."""
    draws = evaluation.draw(_DRAWS, rng)
    passed = balanced(draws, evaluation, latest)
    if not passed.any():
        raise InputError("No balanced assignment has an estimate: too few of the paired geos have spend.")
    first = int(passed.argmax())
    larger = _treatment_larger(draws[first], latest)
    signs = int((larger > 0).sum()), int((larger < 0).sum())
    found = (float(one.estimates(draws[first : first + 1])[0]) for one in (latest, evaluation))
    return draws[first], AssignmentBalance(first + 1, *signs, *found)


def balanced(draws: Flags, evaluation: PlannedExperiment, latest: PlannedExperiment) -> Flags:
    """Which draws pass the checks.

    Each check keeps about the better half of the draws that reach it. A fixed tolerance could leave a small
    design with no assignment at all, or with so few that it would hardly be random.
    """
    larger = _treatment_larger(draws, latest)
    passed: Flags = np.abs(larger.sum(axis=1)) <= max(
        1, _MIDDLE_HALF * math.sqrt(np.count_nonzero(larger[0]))
    )
    for period in (latest, evaluation):
        sizes = np.abs(period.estimates(draws[passed])) if passed.any() else np.empty(0)
        known = sizes[np.isfinite(sizes)]
        passed[passed] = sizes <= (np.median(known) if known.size else -1)
    return passed


def _treatment_larger(draws: Flags, latest: PlannedExperiment) -> Floats:
    return np.asarray(np.sign(latest.response[0] - latest.response[1]) * np.where(draws, 1, -1))
