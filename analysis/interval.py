"""The confidence interval that every estimator returns."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from bidlift.errors import InputError


class Interval(NamedTuple):
    """A confidence interval. An unbounded end is infinite here, and null in JSON."""

    low: float
    high: float

    def contains(self, value: float) -> bool:
        return self.low <= value <= self.high


@dataclass(frozen=True)
class Estimate:
    """It is NaN where a method has no answer, as when its best values run off to infinity."""

    estimate: float
    interval: Interval


def lift_of(effect: Estimate, actual: float) -> Estimate:
    """An effect as a share of what there would have been without it."""

    def share(amount: float) -> float:
        if actual <= 0:
            return math.nan
        if amount == -math.inf:
            return -1.0
        return amount / (actual - amount) if amount < actual else math.inf

    return Estimate(share(effect.estimate), Interval(*map(share, effect.interval)))


def check_confidence_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"The confidence level must be between 0 and 1, such as 0.9, not {level}.")
