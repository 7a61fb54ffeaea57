"""When a test may be read, and at what level."""

import math
from dataclasses import dataclass
from datetime import date, timedelta

from bidlift.errors import InputError

DAYS_BETWEEN_LOOKS = 7
_EARLY_SHARE = 0.2


def look_count(days: int) -> int:
    return math.ceil(days / DAYS_BETWEEN_LOOKS)


def look_level(level: float, number: int, of: int) -> float:
    """The confidence level of one look, so that all of them together have ``level``.

    The early looks share a fifth of the chance of error, and the last has the rest. Since the chances add
    up, this holds however the looks depend on each other. Lan-DeMets boundaries would not: they fail when
    most of the volume comes late.
    """
    if of == 1:
        return level
    share = 1 - _EARLY_SHARE if number == of else _EARLY_SHARE / (of - 1)
    return round(1 - share * (1 - level), 12)


@dataclass(frozen=True)
class Schedule:
    """A look after every seventh day from the start, and a last one at the planned end."""

    start: date
    planned_end: date
    level: float
    """The confidence level of all the looks together."""

    def __post_init__(self) -> None:
        if self.planned_end < self.start:
            raise InputError(f"--planned-end {self.planned_end} is before the test's start, {self.start}.")

    @property
    def looks(self) -> int:
        return look_count((self.planned_end - self.start).days + 1)

    def last_day(self, number: int) -> date:
        """The last day that a look counts. The first look is number 1."""
        if number >= self.looks:
            return self.planned_end
        return self.start + timedelta(DAYS_BETWEEN_LOOKS * number - 1)

    def due(self, through: date) -> int:
        """How many looks can be made with data up to and including this day."""
        if through >= self.planned_end:
            return self.looks
        return max(0, ((through - self.start).days + 1) // DAYS_BETWEEN_LOOKS)

    def confidence(self, number: int) -> float:
        return look_level(self.level, number, self.looks)
