"""The final assignment, drawn again until it is balanced (section 4.3)."""

import math

import numpy as np

from analysis.geo.arrays import Flags
from analysis.geo.design.simulation import PlannedExperiment
from analysis.geo.design.stored import AssignmentBalance
from bidlift.errors import InputError

_DRAWS = 1_000
_MIDDLE_HALF = 0.675
"""Half of a normal distribution is within this many standard deviations."""


def assign(
    evaluation: PlannedExperiment, latest: PlannedExperiment, rng: np.random.Generator
) -> tuple[Flags, AssignmentBalance]:
    """The first random assignment that passes the checks: whether each pair's first geo is treated.

    Each check keeps about the better half of the draws that reach it. A fixed tolerance could leave a small
    design with no assignment at all, or with so few that it would hardly be random.
    """
    draws = evaluation.draw(_DRAWS, rng)
    larger = np.sign(latest.response[0] - latest.response[1]) * np.where(draws, 1, -1)
    passed = np.abs(larger.sum(axis=1)) <= max(1, _MIDDLE_HALF * math.sqrt(np.count_nonzero(larger[0])))
    found = latest.estimates(draws), evaluation.estimates(draws)
    for estimates in found:
        passed &= np.isfinite(estimates)
        if not passed.any():
            raise InputError("No balanced assignment has an estimate: too few of the paired geos have spend.")
        passed &= np.abs(estimates) <= np.median(np.abs(estimates[passed]))
    first = int(passed.argmax())
    signs = int((larger[first] > 0).sum()), int((larger[first] < 0).sum())
    return draws[first], AssignmentBalance(first + 1, *signs, float(found[0][first]), float(found[1][first]))
