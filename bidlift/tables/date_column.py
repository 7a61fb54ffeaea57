"""Reading a column of dates or times, and deciding its day-month order."""

import re
from typing import NamedTuple

import polars as pl

from bidlift.errors import InputError
from bidlift.tables import days
from bidlift.tables.cells import as_text, is_missing, quoted
from bidlift.tables.context import Context
from bidlift.tables.spec import DateOrder

_MOMENT = pl.Datetime("us")
_SECOND = 1_000_000
_ISO_FORMATS = ("%Y-%m-%d", "%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M:%S%.f")
_ZONED_FORMATS = tuple(f"{pattern}%#z" for pattern in _ISO_FORMATS[1:])
_DAY_AND_CLOCK = (
    r"(?i)^(?<day>.+?)(?:(?:T|,? +(?:at )?)(?<hour>[01]?[0-9]|2[0-3]):(?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9](?:[.,][0-9]+)?))?\s*(?:(?<half>[ap])\.?m\b\.?)?\s*(?<zone>[a-z+-].*)?)?$"
)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?(?: [A-Z]{3,4})?")
# Hours from UTC. Abbreviations with several meanings, such as CST and IST, are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_DAYS = 200_000


class _Scale(NamedTuple):
    """One way to write a moment as a number: figures in a pattern, or a count of units."""

    low: float
    high: float
    pattern: str | None = None
    microseconds: float = 0
    zero: float = 0


_SCALES = (
    _Scale(10_000, 80_000, microseconds=86_400 * _SECOND, zero=25_569),  # Excel's days
    _Scale(190_001, 219_912, "%Y%m"),
    _Scale(19_000_101, 21_991_231, "%Y%m%d"),
    _Scale(1.9e13, 2.2e13, "%Y%m%d%H%M%S"),
    *(_Scale(1e8 * 1000**n, 7e9 * 1000**n, microseconds=_SECOND / 1000**n) for n in range(4)),  # Unix time
)
# Times that only order the rows, such as seconds from the start of a log.
_COUNTER = _Scale(0, 7e9, microseconds=_SECOND)


class DateColumn:
    """Gives the day as it is written, or with ``with_time`` the moment in UTC."""

    def __init__(self, context: Context, *, with_time: bool) -> None:
        self._context, self._with_time = context, with_time
        self._order = context.options.date_order
        self._scale: _Scale | None = None

    def read(self, cells: pl.Series) -> pl.Series:
        """Null where a cell is not a date."""
        if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
            cells = cells.dt.convert_time_zone("UTC") if self._with_time else cells
            moments = cells.dt.replace_time_zone(None).cast(_MOMENT)
        elif cells.dtype in (pl.Date, pl.Datetime):
            moments = cells.cast(_MOMENT, strict=False)
        else:
            moments = self._from_text(as_text(cells))
        moments = moments.set(~_in_range(moments), None)
        return moments.dt.replace_time_zone("UTC") if self._with_time else moments.dt.date()

    def complaint(self, cell: str) -> str:
        day = _split(pl.Series([cell]))["day"].item() or ""
        if self._order and not days.parse_day(day, self._order) and _depends_on_order(day):
            return (
                f"is not a date with the {_ORDER_NAMES[self._order]}, as this column is read. "
                "Write all its dates one way, or check --date-order."
            )
        if self._with_time:
            return (
                "is not a time. Write it like 2024-03-31T14:30:00, in UTC or with an offset such as +02:00."
            )
        return "is not a date. Write it like 2024-03-31."

    def _from_text(self, text: pl.Series) -> pl.Series:
        moments = self._from_iso(text)
        for read in (self._from_numbers, self._from_words):
            rest = (moments.is_null() & text.is_not_null()).arg_true()
            if rest.len():
                moments = moments.scatter(rest, read(text.gather(rest)))
        return moments

    def _from_iso(self, text: pl.Series) -> pl.Series:
        """The fast path: whichever standard format the first cell has."""
        first = text.drop_nulls().head(1)
        for pattern in (*_ISO_FORMATS, *(_ZONED_FORMATS if self._with_time else ())):
            if _parse(first, pattern).is_not_null().any():
                return _parse(text, pattern)
        return _nulls(text.len())

    def _from_numbers(self, text: pl.Series) -> pl.Series:
        numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).fill_nan(None)
        self._scale = self._scale or self._choose_scale(numbers, text)
        if self._scale is None:
            return _nulls(text.len())
        low, high, pattern, microseconds, zero = self._scale
        numbers = numbers.set(~numbers.is_between(low, high), None)
        if pattern == "%Y%m":
            return _parse(as_text(numbers) + "01", "%Y%m%d")
        if pattern:
            return _parse(as_text(numbers), pattern)
        # Excel keeps time to the millisecond, and the digits past that are noise.
        step = 1000 if zero else 1
        return (((numbers - zero) * (microseconds / step)).round().cast(pl.Int64) * step).cast(_MOMENT)

    def _choose_scale(self, numbers: pl.Series, text: pl.Series) -> _Scale | None:
        known = numbers.drop_nulls().sort()
        if known.is_empty():
            return None
        least, middle, most = known[0], known[known.len() // 2], known[-1]
        scale = next((one for one in _SCALES if one.low <= middle <= one.high), None)
        fits = scale is not None and scale.low <= least and most <= scale.high
        if self._with_time and not fits and most < 1e7 and (numbers.is_not_null() | is_missing(text)).all():
            self._context.warn(f"{self._context.place} holds no dates, so its numbers were taken as seconds.")
            return _COUNTER
        return scale

    def _from_words(self, text: pl.Series) -> pl.Series:
        parts = _split(text)
        written = parts["day"].drop_nulls().unique(maintain_order=True).to_list()
        if self._order is None and any(map(_depends_on_order, written)):
            self._order = self._decide_order()
        meanings = {day: days.parse_day(day, self._order or "dmy") for day in written}
        if written and meanings[written[0]] and days.SHORT_MONTH.fullmatch(written[0]):
            self._context.warn(
                f"{self._context.place}: dates like {quoted(written[0])} were read as month-year."
            )
        midnight = pl.col("day").replace_strict(meanings, default=None, return_dtype=pl.Date).cast(_MOMENT)
        if not self._with_time:
            return parts.select(midnight).to_series()
        offsets = {zone: _offset_seconds(zone) for zone in parts["zone"].fill_null("Z").unique()}
        offset = pl.col("zone").fill_null("Z").replace_strict(offsets, return_dtype=pl.Float64)
        elapsed = ((_clock_seconds() - offset) * _SECOND).round().cast(pl.Int64).cast(pl.Duration("us"))
        return parts.select(midnight + elapsed).to_series()

    def _decide_order(self) -> DateOrder:
        written: dict[str, None] = {}
        for cells in self._context.whole_column():
            written.update(dict.fromkeys(_written_days(cells)))
            if len(written) > _MOST_DAYS:
                break
        orders = days.possible_orders(written)
        if len(orders) == 1:
            return orders[0]
        example = next(
            (day for day in written if len({days.parse_day(day, order) for order in orders}) > 1), ""
        )
        order, reason = self._likeliest(orders, written)
        if order is None:
            choices = " and ".join(
                f"{days.parse_day(example, order) or 'no date'} with --date-order {order}" for order in orders
            )
            raise InputError(f"{self._context.place} is ambiguous: {quoted(example)} is {choices}. Pass one.")
        self._context.warn(
            f"{self._context.place}: dates like {quoted(example)} were read {_ORDER_NAMES[order]}, "
            f"because {reason}. If that is wrong, pass --date-order."
        )
        return order

    def _likeliest(self, orders: list[DateOrder], written: dict[str, None]) -> tuple[DateOrder | None, str]:
        regular = [order for order in orders if days.is_regular(days.readings(written, order))]
        if len(regular) == 1:
            return regular[0], "only then do they form a regular series"
        around = set()
        for cells in self._context.neighbours():
            others = _written_days(cells)
            if (
                others
                and all(map(_depends_on_order, others))
                and len(own := days.possible_orders(others)) == 1
            ):
                around.update(own if days.readings(others, "dmy") != days.readings(others, "mdy") else ())
        if len(around) == 1 and around <= set(orders):
            return around.pop(), "another column has that order"
        if orders == ["dmy", "mdy"] and all("." in day for day in written if _depends_on_order(day)):
            return "dmy", "they are written with points"
        return None, ""


def _nulls(count: int) -> pl.Series:
    return pl.repeat(None, count, dtype=_MOMENT, eager=True)


def _in_range(moments: pl.Series) -> pl.Series:
    bounds = pl.datetime(days.FIRST_YEAR, 1, 1), pl.datetime(days.LAST_YEAR + 1, 1, 1)
    return pl.select(pl.lit(moments).is_between(*bounds, closed="left")).to_series()


def _parse(text: pl.Series, pattern: str) -> pl.Series:
    moments = text.str.to_datetime(pattern, time_unit="us", strict=False).dt.replace_time_zone(None)
    # %Y also takes two digits, which would put 03-06-21 in the year 3.
    return moments.set(~_in_range(moments), None)


def _split(text: pl.Series) -> pl.DataFrame:
    return text.str.extract_groups(_DAY_AND_CLOCK).struct.unnest()


def _written_days(cells: pl.Series) -> list[str]:
    distinct = as_text(cells).unique(maintain_order=True)
    return _split(distinct)["day"].drop_nulls().unique(maintain_order=True).to_list()


def _depends_on_order(day: str) -> bool:
    return re.fullmatch(r"\D*\d\d?\W+\d\d?\W+\d\d(\d\d)?\D*", day) is not None


def _clock_seconds() -> pl.Expr:
    hour, minute, second = (
        pl.col(name).str.replace(",", ".", literal=True).cast(pl.Float64).fill_null(0)
        for name in ("hour", "minute", "second")
    )
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half == "a").then(hour % 12).when(half == "p").then(hour % 12 + 12).otherwise(hour)
    return hour * 3600 + minute * 60 + second


def _offset_seconds(zone: str) -> float | None:
    if zone.upper() in _ZONES:
        return _ZONES[zone.upper()] * 3600.0
    if offset := _OFFSET.fullmatch(zone.upper()):
        return (int(offset[2]) * 3600 + int(offset[3] or 0) * 60) * (-1.0 if offset[1] == "-" else 1.0)
    return None
