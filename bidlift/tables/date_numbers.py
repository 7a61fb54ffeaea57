"""Dates and times that are written as one number: 20240331, Excel's serial days and Unix time."""

from typing import NamedTuple

import polars as pl

from bidlift.tables import days
from bidlift.tables.cells import is_missing

MOMENT = pl.Datetime("us")
SECOND = 1_000_000


class Count(NamedTuple):
    """Units since a starting point. ``zero`` is the count on 1 January 1970."""

    low: float
    high: float
    microseconds: float
    zero: float = 0

    def read(self, text: pl.Series) -> pl.Series:
        numbers = _numbers(text)
        numbers = numbers.set(~numbers.is_between(self.low, self.high), None)
        # Excel keeps time to the millisecond, and the digits past that are noise.
        step = 1000 if self.zero else 1
        return (((numbers - self.zero) * (self.microseconds / step)).round().cast(pl.Int64) * step).cast(
            MOMENT
        )


class Figures(NamedTuple):
    """The first ``length`` figures of year, month, day, hour, minute, second and millisecond."""

    length: int

    def read(self, text: pl.Series) -> pl.Series:
        figures = text.str.extract(rf"^([0-9]{{{self.length}}})(?:[.,]0+)?$")
        return parse(figures + "19700101000000000"[self.length :], "%Y%m%d%H%M%S%3f")


Scale = Count | Figures

MONTHS = Figures(6)
# From 1990 to 2099: a wider range would take in dates such as 10324, which is 01-03-24 without its zero.
_EXCEL = Count(32_874, 73_051, 86_400 * SECOND, zero=25_569)
UNIX = tuple(Count(1e8 * 1000**n, 7e9 * 1000**n, SECOND / 1000**n) for n in range(4))
# Times that only order the rows, such as seconds from the start of a log.
COUNTER = Count(0, 7e9, SECOND)


def choose_scale(text: pl.Series, *, may_count: bool) -> Scale | None:
    """The scale that most of the numbers among these cells fit."""
    numbers = _numbers(text)
    known = numbers.drop_nulls().sort()
    if known.is_empty():
        return None
    least, middle, most = known[0], known[known.len() // 2], known[-1]
    # 2024033114 is also a Unix time, in 2034. Few of those happen to spell a date and an hour.
    figures = Figures(len(f"{middle:.0f}"))
    spelled = figures.read(text).count() / known.len() if figures.length in (6, 8, 10, 12, 14, 17) else 0
    if spelled >= (0.9 if figures.length in (6, 10) else 0.5):
        return figures
    count = next((one for one in (_EXCEL, *UNIX) if one.low <= middle <= one.high), None)
    fits = count is not None and count.low <= least and most <= count.high
    if may_count and not fits and most < 1e8 and (numbers.is_not_null() | is_missing(text)).all():
        return COUNTER
    return count or (figures if spelled else None)


def parse(text: pl.Series, pattern: str) -> pl.Series:
    """Moments in UTC, without a zone. Null where a cell does not fit the pattern."""
    moments = text.str.to_datetime(pattern, time_unit="us", strict=False).dt.replace_time_zone(None)
    # %Y also takes two digits, which would put 03-06-21 in the year 3.
    return within_range(moments)


def within_range(moments: pl.Series) -> pl.Series:
    bounds = pl.datetime(days.FIRST_YEAR, 1, 1), pl.datetime(days.LAST_YEAR + 1, 1, 1)
    return pl.select(pl.when(pl.lit(moments).is_between(*bounds, closed="left")).then(moments)).to_series()


def _numbers(text: pl.Series) -> pl.Series:
    numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return numbers.set(~numbers.is_finite().fill_null(True), None)
