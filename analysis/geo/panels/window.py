"""The periods of a panel that an experiment covers."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from analysis.geo.panels.panel import Panel
from bidlift.errors import InputError


@dataclass(frozen=True)
class Window:
    test_start: date
    test_end: date
    cooldown_end: date | None
    test: slice
    measured: slice
    """The periods that count: the test and its cooldown."""
    before: slice
    """As many periods just before the test, or as many as there are."""
    warnings: tuple[str, ...]

    @property
    def last_day(self) -> date:
        return self.cooldown_end or self.test_end

    def gap_advice(self, first: date, last: date) -> str:
        """What mends a gap in spend that runs from ``first`` to ``last``."""
        if self.test_start <= last < self.test_end:
            other = (
                f"If the ads did stop on {last}, give --test-end {last} and --cooldown-end {self.last_day}."
            )
        elif self.test_start < first <= self.test_end:
            other = f"If the ads began later, give --test-start {first}."
        else:
            other = "Where there was none, write 0."
        return f"Add the missing spend. {other}"


def reached(panel: Panel, start: date, end: date, cooldown_end: date | None) -> tuple[date, date | None]:
    """The ends of a running test and of its cooldown, as far as the panel has come."""
    last = panel.calendar.span(slice(None))[1]
    if start <= last < end:
        return last, None
    return end, min(cooldown_end, last) if cooldown_end and end <= last else cooldown_end


def find_window(panel: Panel, start: date, end: date, cooldown_end: date | None) -> Window:
    calendar = panel.calendar
    last = cooldown_end or end
    _check_dates(panel, start, end, cooldown_end)
    test, measured = calendar.dated(start, end), calendar.dated(start, last)
    if not panel.present[:, test].any():
        raise InputError(f"{panel.path} has no rows dated {start} to {end}. Check the dates of the test.")
    before = slice(max(0, 2 * measured.start - measured.stop), measured.start)

    warnings = []
    named = np.concatenate([calendar.dates, calendar.starts, calendar.ends])
    first_day, last_day = calendar.span(measured)
    if start not in (first_day, calendar.dates[test.start].item()) or np.datetime64(last) not in named:
        warnings.append(
            f"The dates do not line up with the panel's {calendar.unit}s. The rows dated "
            f"{calendar.dates[measured][0]} to {calendar.dates[measured][-1]} are used whole, "
            f"taken to cover {first_day} to {last_day}."
        )
    return Window(start, end, cooldown_end, test, measured, before, tuple(warnings))


def _check_dates(panel: Panel, start: date, end: date, cooldown_end: date | None) -> None:
    if end < start:
        raise InputError(f"--test-end {end} is before --test-start {start}.")
    if cooldown_end is not None and cooldown_end < end:
        raise InputError(f"--cooldown-end {cooldown_end} is before --test-end {end}.")
    first, last = panel.calendar.span(slice(None))
    for flag, day in (("--test-start", start), ("--test-end", end), ("--cooldown-end", cooldown_end)):
        if day is not None and not first <= day <= last:
            weekly = panel.calendar.period_days == 7 and 0 < (first - day).days < 7
            raise InputError(
                f"{flag} {day} is outside {panel.path}, which covers {first} to {last}. "
                "Correct the date, or add the missing rows."
                + (" If a row's date ends its week, say so with --week-ending." if weekly else "")
            )
