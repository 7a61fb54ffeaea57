"""Reading a column of dates or times, and deciding its day-month order."""

import re

import polars as pl

from bidlift.errors import InputError
from bidlift.tables import date_numbers, days
from bidlift.tables.cells import as_text, quoted
from bidlift.tables.context import Context
from bidlift.tables.date_numbers import MOMENT, SECOND, Scale, parse, within_range
from bidlift.tables.spec import DateOrder

_CLOCK_FORMATS = ("%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M:%S%.f")
_ISO_FORMATS = ("%Y-%m-%d", *_CLOCK_FORMATS, "%Y-%m-%d %H:%M:%S%.f UTC")
_ZONED_FORMATS = tuple(f"{pattern}%#z" for pattern in _CLOCK_FORMATS)
# A week as some reports give it: "Week of Mar 4, 2024", or its first and last days.
_PERIOD = r"(?i)^(?:week (?:of|starting|commencing) |w/c )|\s+(?:-|–|to)\s+.*\d\W.*\d$"
_DEPENDS_ON_ORDER = r"^\D*\d\d?[^\w:]+\d\d?[^\w:]+\d\d(\d\d)?\D*$"
_EVENING_IN_UTC = r"[T ](?:1[3-9]|2[0-3]):[03]0:00(?:\.0+)? ?(?:Z|UTC|\+00(?::?00)?)$"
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


class DateColumn:
    """Gives the day as it is written, or with ``with_time`` the moment in UTC."""

    def __init__(self, context: Context, *, with_time: bool) -> None:
        self._context = context
        self._with_time = with_time
        self._order = context.options.date_order
        self._scale: Scale | None = None
        self._warned_of_zone = False

    def read(self, cells: pl.Series) -> pl.Series:
        """Null where a cell is not a date."""
        if isinstance(cells.dtype, pl.Datetime) and (zone := cells.dtype.time_zone):
            cells = cells.dt.convert_time_zone("UTC") if self._with_time else cells
            moments = within_range(cells.dt.replace_time_zone(None).cast(MOMENT))
            self._warn_of_zone(moments if zone == "UTC" else moments.clear())
        elif cells.dtype in (pl.Date, pl.Datetime):
            moments = within_range(cells.cast(MOMENT, strict=False))
        else:
            moments = self._from_text(as_text(cells))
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
        if self._order:
            self._refuse_half_converted(text, moments)
        self._warn_of_zone(moments if self._scale in date_numbers.UNIX else text)
        return moments

    def _warn_of_zone(self, cells: pl.Series) -> None:
        """Midnight east of Greenwich, stored in UTC, falls on the day before."""
        if self._with_time or self._warned_of_zone:
            return
        text = cells if cells.dtype == pl.String else cells.unique().sort().dt.to_string("%F %T UTC")
        if (evenings := text.filter(text.str.contains(_EVENING_IN_UTC))).len():
            self._warned_of_zone = True
            self._context.warn(
                f"{self._context.place}: {quoted(evenings[0])} was read as that day in UTC. If it stands for "
                "midnight in your time zone, every date is a day early: export dates without a time."
            )

    def _refuse_half_converted(self, text: pl.Series, moments: pl.Series) -> None:
        """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest."""
        cells = (
            pl.DataFrame({"text": text, "day": moments.dt.date()})
            .drop_nulls()
            .unique("day", maintain_order=True)
        )
        as_typed = _split(cells["text"])["day"].str.contains(_DEPENDS_ON_ORDER)
        typed, converted = cells.filter(as_typed), cells.filter(~as_typed)
        kept, changed = typed["day"].to_list(), converted["day"].to_list()
        if (
            not kept
            or not changed
            or any(day.day <= 12 for day in kept)
            or any(day.day > 12 for day in changed)
        ):
            return
        swapped = [day.replace(month=day.day, day=day.month) for day in changed]
        if swapped != changed and days.span(kept + swapped) <= days.span(kept + changed):
            raise InputError(
                f"{self._context.place} has dates like {quoted(typed['text'][0])} beside dates like "
                f"{quoted(converted['text'][0])}, in which a spreadsheet seems to have swapped day and "
                "month. Use the file as it was before the spreadsheet opened it."
            )

    def _from_iso(self, text: pl.Series) -> pl.Series:
        """The fast path: whichever standard format the first cell has."""
        first = text.drop_nulls().head(1)
        for pattern in (*_ISO_FORMATS, *(_ZONED_FORMATS if self._with_time else ())):
            if parse(first, pattern).is_not_null().any():
                return parse(text, pattern)
        return _nulls(text.len())

    def _from_numbers(self, text: pl.Series) -> pl.Series:
        self._scale = self._scale or date_numbers.choose_scale(text, may_count=self._with_time)
        if self._scale is None:
            return _nulls(text.len())
        if self._scale == date_numbers.COUNTER:
            self._context.warn(f"{self._context.place} holds no dates, so its numbers were taken as seconds.")
        if self._scale == date_numbers.MONTHS:
            self._refuse_week_numbers(text[0])
        return self._scale.read(text)

    def _refuse_week_numbers(self, example: str) -> None:
        if "week" in self._context.name.lower():
            raise InputError(
                f"{self._context.place}: {quoted(example)} could be a month or a week, and weeks are "
                "numbered in several ways. Write each week's first day, or an ISO week like 2024-W09."
            )

    def _from_words(self, text: pl.Series) -> pl.Series:
        parts = _split(text)
        written = parts["day"].drop_nulls().unique(maintain_order=True).to_list()
        if written and re.fullmatch(r"\d{4}\W\d\d?", written[0]):
            self._refuse_week_numbers(written[0])
        if self._order is None and any(map(_depends_on_order, written)):
            self._order = self._decide_order()
        meanings = {day: days.parse_day(day, self._order or "dmy") for day in written}
        if written and meanings[written[0]] and days.SHORT_MONTH.fullmatch(written[0]):
            self._context.warn(
                f"{self._context.place}: dates like {quoted(written[0])} were read as month-year."
            )
        midnight = pl.col("day").replace_strict(meanings, default=None, return_dtype=pl.Date).cast(MOMENT)
        if not self._with_time:
            return parts.select(midnight).to_series()
        offsets = {zone: _offset_seconds(zone) for zone in parts["zone"].fill_null("Z").unique()}
        offset = pl.col("zone").fill_null("Z").replace_strict(offsets, return_dtype=pl.Float64)
        elapsed = ((_clock_seconds() - offset) * SECOND).round().cast(pl.Int64).cast(pl.Duration("us"))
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
        around: set[DateOrder] = set()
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
    return pl.repeat(None, count, dtype=MOMENT, eager=True)


def _split(text: pl.Series) -> pl.DataFrame:
    return text.str.replace_all(_PERIOD, "").str.extract_groups(_DAY_AND_CLOCK).struct.unnest()


def _written_days(cells: pl.Series) -> list[str]:
    distinct = as_text(cells).unique(maintain_order=True)
    return _split(distinct)["day"].drop_nulls().unique(maintain_order=True).to_list()


def _depends_on_order(day: str) -> bool:
    return len(day) < 60 and re.match(_DEPENDS_ON_ORDER, day) is not None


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
