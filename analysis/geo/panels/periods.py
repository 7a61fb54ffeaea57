"""The days, weeks or months of a panel, worked out from the dates in its rows."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from analysis.geo.arrays import Days, Flags, Integers

ONE_DAY = np.timedelta64(1, "D")
_MONTH_DAYS = 31
_MEAN_MONTH_DAYS = 30.44


@dataclass(frozen=True, eq=False)
class Calendar:
    """Consecutive periods from a panel's first date to its last, whether or not they have rows."""

    period_days: int
    """31 stands for calendar months."""
    dates: Days
    """What the panel calls each period."""
    starts: Days
    ends: Days

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def unit(self) -> str:
        names = {1: "day", 7: "week", _MONTH_DAYS: "month"}
        return names.get(self.period_days, f"{self.period_days}-day period")

    @property
    def mean_days(self) -> float:
        return _MEAN_MONTH_DAYS if self.period_days == _MONTH_DAYS else self.period_days

    @property
    def middles(self) -> Days:
        starts = self.starts.astype("datetime64[h]")
        return np.asarray(starts + (self.ends + ONE_DAY - starts) // 2)

    def periods_in(self, days: int) -> int:
        """The nearest whole number, and at least one."""
        return max(1, round(days / self.mean_days))

    def count(self, periods: int) -> str:
        return f"{periods:,} {self.unit}{'' if periods == 1 else 's'}"

    def dated(self, first: date, last: date) -> slice:
        """The periods whose date is from ``first`` to ``last``, both included."""
        start = np.searchsorted(self.dates, np.datetime64(first))
        return slice(int(start), int(np.searchsorted(self.dates, np.datetime64(last), "right")))

    def holding(self, days: Days) -> Integers:
        """The period that each day falls in, or -1 outside the calendar."""
        return np.where(days > self.ends[-1], -1, np.searchsorted(self.starts, days, "right") - 1)

    def span(self, periods: slice) -> tuple[date, date]:
        """The first and the last day that some periods cover."""
        return self.starts[periods][0].item(), self.ends[periods][-1].item()

    def runs(self, marked: Flags) -> list[str]:
        """Each unbroken run of marked periods, as text."""
        edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
        return [
            f"{self.dates[start]} to {self.dates[stop - 1]}" if stop > start + 1 else str(self.dates[start])
            for start, stop in edges
        ]


def period_length(days: Days, rows: Integers, usual_gap: int) -> int:
    """The days in a period, from the distinct dates, their row counts, and a geo's usual gap between rows."""
    crowded = len(days) > 2 and np.median(np.diff(days) / ONE_DAY) == 1 and usual_gap < 7
    if usual_gap <= 1 or crowded:
        return 1
    length = _MONTH_DAYS if 29 <= usual_gap <= _MONTH_DAYS else usual_gap
    # A daily table that leaves out its zeros has long gaps too, but its dates keep to no grid.
    on_grid = grid_dates(days, rows, length) == days
    return length if rows[on_grid].sum() >= 0.7 * rows.sum() else 1


def grid_dates(days: Days, rows: Integers, length: int) -> Days:
    """Each date moved to where most rows have theirs: the usual day of the week, or of the month."""
    if length == _MONTH_DAYS:
        months = days.astype("datetime64[M]")
        usual = np.bincount((days - months.astype("datetime64[D]")).astype(np.int64), rows).argmax()
        return _day_of_month(months, int(usual))
    phases = days.astype(np.int64) % length
    offsets = (phases - np.bincount(phases, rows).argmax() + length // 2) % length - length // 2
    return np.asarray(days - offsets * ONE_DAY)


def build_calendar(days: Days, on_grid: Days, length: int, *, dated_by_end: bool) -> Calendar:
    """The calendar that holds ``days``, whose places on the grid are ``on_grid``."""
    if length == _MONTH_DAYS:
        months = np.arange(on_grid[0].astype("datetime64[M]"), on_grid[-1].astype("datetime64[M]") + 1)
        dates = _day_of_month(months, on_grid[0].item().day - 1)
        starts, ends = _day_of_month(months, 0), _day_of_month(months, _MONTH_DAYS)
    else:
        dates = np.arange(on_grid[0], on_grid[-1] + ONE_DAY, length * ONE_DAY)
        starts = dates - (length - 1) * ONE_DAY if dated_by_end else dates.copy()
        ends = starts + (length - 1) * ONE_DAY
    # A period whose rows are all off the grid keeps their date, which is the one that a user will type.
    lone = ~np.isin(on_grid, days)
    dates[np.searchsorted(dates, on_grid[lone])] = days[lone]
    return Calendar(length, dates, starts, ends)


def stray_dates(days: Days, rows: Integers, length: int) -> Flags:
    """Dates far outside the rest that hold next to no rows, such as a mistyped year."""
    cluster = np.cumsum(np.diff(days, prepend=days[0]) > max(60, 4 * length) * ONE_DAY)
    sizes = np.bincount(cluster, rows)
    real = np.flatnonzero((sizes > min(2 * rows.max(), 0.05 * rows.sum())) | (sizes == sizes.max()))
    return np.asarray((cluster < real[0]) | (cluster > real[-1]))


def day_runs(days: Days) -> list[str]:
    """Each unbroken run of these sorted days, as text."""
    runs = np.split(days, np.flatnonzero(np.diff(days) > ONE_DAY) + 1) if days.size else []
    return [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]


def habitual(dates: Days, marked: Flags) -> Flags:
    """The marked days that come back every week, as a shop's Sundays do. At most two days of a week can."""
    weekdays = dates.astype(np.int64) % 7
    counts, marks = (np.bincount(weekdays, weights, 7) for weights in (None, marked))
    is_habit = (counts >= 2) & (marks >= 0.8 * counts)
    return np.asarray(marked & is_habit[weekdays] & counts.all() & (is_habit.sum() <= 2))


def _day_of_month(months: Days, offset: int) -> Days:
    """The day that is ``offset`` after the first of each month. From the 28th on, it is the last day."""
    if offset >= 27:
        months, offset = months + 1, -1
    return np.asarray(months.astype("datetime64[D]") + offset * ONE_DAY)
