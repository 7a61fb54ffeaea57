"""The confidence interval that every estimator returns."""

from typing import NamedTuple

from bidlift.errors import InputError


class Interval(NamedTuple):
    """A confidence interval. An unbounded end is infinite here, and null in JSON."""

    low: float
    high: float

    def contains(self, value: float) -> bool:
        return self.low <= value <= self.high


def check_confidence_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"The confidence level must be between 0 and 1, such as 0.9, not {level}.")
