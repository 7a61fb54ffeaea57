"""One look at a running test."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from analysis.interval import Interval
from analysis.looks.schedule import Schedule
from bidlift.errors import InputError

Measure = Callable[[date, float], tuple[float, Interval]]
"""The estimate and its interval from the data up to a day, at a confidence level."""

_MOST_SHOWN = 13


@dataclass(frozen=True)
class Look:
    """The latest look that the data reach. Its interval holds together with those of all other looks."""

    schedule: Schedule
    number: int
    """0 before the first look."""
    estimate: float = math.nan
    interval: Interval = Interval(-math.inf, math.inf)  # noqa: RUF009
    obstacle: str = ""
    """Why this look could not be made."""
    measure: Measure | None = field(default=None, repr=False, compare=False)
    """For the earlier looks, if the data have dates."""

    @property
    def of(self) -> int:
        return self.schedule.looks

    @property
    def confidence(self) -> float:
        return self.schedule.confidence(self.number)

    @property
    def through(self) -> date | None:
        return self.schedule.last_day(self.number) if self.number else None

    @property
    def next_look(self) -> date | None:
        return None if self.is_last else self.schedule.last_day(self.number + 1)

    @property
    def is_last(self) -> bool:
        return self.number == self.of

    @property
    def is_bounded(self) -> bool:
        return all(map(math.isfinite, self.interval))

    @property
    def is_clear(self) -> bool:
        return self.is_bounded and not self.interval.contains(0)

    def so_far(self) -> list["Look"]:
        """The looks up to this one, thinned out if they are many. Only a plot needs them, so they wait."""
        if self.measure is None or not self.number:
            return []
        numbers = np.linspace(1, self.number, min(self.number, _MOST_SHOWN)).round().astype(int).tolist()
        return [*(take_look(self.schedule, number, self.measure) for number in numbers[:-1]), self]


def take_look(schedule: Schedule, number: int, measure: Measure) -> Look:
    look = Look(schedule, number, measure=measure)
    if not number:
        return look
    try:
        estimate, interval = measure(schedule.last_day(number), look.confidence)
    except InputError as error:
        # A first week may well be too thin to analyse, and that spoils no later look.
        return replace(look, obstacle=str(error))
    return replace(look, estimate=estimate, interval=interval)


def overrun(schedule: Schedule) -> str:
    return (
        f"The data run past the planned end, {schedule.planned_end}, and the last look stops there. A test "
        "cannot be extended. If a cooldown was planned, give its last day as --planned-end."
    )
