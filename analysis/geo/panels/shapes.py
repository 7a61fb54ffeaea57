"""The ways in which a table lays out amounts by geo and date, each read as one row for each amount."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, NoReturn

import polars as pl

from analysis.geo.panels.columns import DATE, END_DATE, NO_GEO, RESPONSE, SPEND, WEEK_ENDING
from bidlift.arms import GEO
from bidlift.errors import InputError
from bidlift.tables import ROW, Column, Table, numerals, open_table
from bidlift.tables.cells import is_missing
from bidlift.tables.names import words
from bidlift.tables.totals import TOTAL_LABEL

_GEO = replace(GEO, allow_empty=True)
_FEWEST_WIDE = 4
_DATE_WORDS = re.compile(r"(?:.* )?(?:date|day|week|wk|month|period|time)(?: .*)?")
_NO_MARKET = re.compile(r"year|quarter|month|week|day|week(?: no| number)|column \d+|index")
# What stands for the date of a row that has none.
UNDATED = date(1970, 1, 1)


@dataclass(frozen=True)
class Shape:
    table: Table
    kind: Literal["long", "totals", "by geo", "by date"]
    keys: list[Column]
    """The date and the geo, as far as they stand in the rows."""
    amounts: Mapping[str, list[Column]]
    """Each role's columns. In a long table they are added; in a wide one, each has its heading."""
    headings: Mapping[str, str | date] = field(default_factory=dict)
    period: tuple[date, date] | None = None
    """The first and the last day that totals say they cover."""

    @property
    def is_wide(self) -> bool:
        return bool(self.headings)

    def columns(self) -> dict[str, str]:
        """The column that fills each role."""
        found = {column.role: self.table.find(column) or "" for column in self.keys}
        for role, columns in self.amounts.items():
            names = [self.table.find(column) or "" for column in columns]
            if self.is_wide:
                found[self.kind.removeprefix("by ")] = "the column headings"
            found[role] = f"{names[0]} to {names[-1]}" if self.is_wide else " + ".join(names)
        return found

    def currency(self, role: str) -> str | None:
        found = {self.table.currency(column) for column in self.amounts[role]} - {None}
        if len(found) > 1:
            raise InputError(
                f"{self.table.path} has {role} in {' and '.join(sorted(map(str, found)))}. Convert it."
            )
        return next(iter(found), None)

    def batches(self, labels: Sequence[Column]) -> Iterator[pl.DataFrame]:
        """Geo, date, ROW, the amounts by role, and the labels. A bad amount is NaN, and a bad date null."""
        cells = [column for columns in self.amounts.values() for column in columns]
        for batch in self.table.batches([*self.keys, *cells, *labels]):
            rows = self._unpivoted(batch) if self.is_wide else self._added(batch)
            dates = pl.lit(UNDATED).alias("date") if self.kind == "totals" else pl.col("date")
            yield rows.with_columns(dates, pl.col("geo").fill_null(NO_GEO))

    def refuse(self, role: str, row: int, geo: str, day: date | None) -> NoReturn:
        """Say what is wrong with a row's date or, if it has one, with its amount."""
        columns = [one for one in self.amounts[role] if self.headings.get(one.role, geo) in (geo, day)]
        self.table.refuse(self.keys if day is None else columns, row)

    def _added(self, batch: pl.DataFrame) -> pl.DataFrame:
        for role, columns in self.amounts.items():
            if len(columns) > 1:
                parts = [pl.col(column.role) for column in columns]
                is_given = pl.any_horizontal(part.is_not_null() for part in parts)
                batch = batch.with_columns(pl.when(is_given).then(pl.sum_horizontal(parts)).alias(role))
        return batch

    def _unpivoted(self, batch: pl.DataFrame) -> pl.DataFrame:
        (role,), heading = self.amounts, self.kind.removeprefix("by ")
        others = [name for name in batch.columns if name not in self.headings]
        rows = batch.unpivot(list(self.headings), index=others, variable_name=heading, value_name=role)
        return rows.with_columns(pl.col(heading).replace_strict(dict(self.headings)))


def find_shape(table: Table, amount: Column, beside: Sequence[Column] = ()) -> Shape:
    """How the table holds ``amount``. The amounts ``beside`` it are read too, where a long table has them."""
    if not _has(table, amount):
        if wide := _by_date(table, amount) or _by_geo(table, amount):
            return wide
    elif amount is SPEND and (totals := _totals(table)):
        return totals
    present = [amount, *(column for column in beside if _has(table, column))]
    amounts = {column.role: _parts(table, column) for column in present}
    return Shape(table, "long", [_date(table), _GEO], amounts)


def sheet_fit(table: Table, amount: Column) -> int:
    """2 for a sheet with a column for the amount, 1 for a wide one, which could hold any, and else 0."""
    return 2 if _has(table, amount) else int(find_shape(table, amount).is_wide)


def _date(table: Table) -> Column:
    """A week's last day stands in only where no column gives its first."""
    ends = [name for name in table.names if WEEK_ENDING.fullmatch(words(name))]
    return replace(DATE, name=ends[0]) if ends and table.find(DATE) is None else DATE


def _has(table: Table, column: Column) -> bool:
    return bool(table.chosen(column) or table.find(column))


def _parts(table: Table, column: Column) -> list[Column]:
    if len(names := table.chosen(column)) < 2:
        return [column]
    return [replace(column, role=f"{column.role} {at}", name=name) for at, name in enumerate(names)]


def _totals(table: Table) -> Shape | None:
    """Spend without dates, or for one period. Dates under an unknown name must not be summed over."""
    amounts = {SPEND.role: _parts(table, SPEND)}
    if table.find(DATE) is not None:
        if table.find(END_DATE) is None:
            return None
        spans = table.read([DATE, replace(END_DATE, lenient=True)]).drop(ROW).drop_nulls().unique()
        return Shape(table, "totals", [_GEO], amounts, period=spans.row(0)) if spans.height == 1 else None
    read = {table.find(column) for column in (_GEO, *amounts[SPEND.role])}
    for cells in _sample(table):
        is_dated = _DATE_WORDS.fullmatch(words(cells.name)) or _are_dates(cells)
        if cells.name not in read and is_dated and cells.n_unique() > 1:
            return None
    return Shape(table, "totals", [_GEO], amounts)


def _by_date(table: Table, amount: Column) -> Shape | None:
    headings = {name: text for name, text in _headings(table, amount).items() if re.search(r"\d", text)}
    if len(headings) < 2 or table.find(DATE) is not None:
        return None
    dates = table.read_headings(list(headings.values()), DATE)
    days = {name: day for name, day in zip(headings, dates, strict=True) if day is not None}
    others = [name for name in table.names if name not in days]
    if len(days) < max(2, len(headings) / 2) or not others:
        return None
    geo = _GEO if table.find(_GEO) else replace(_GEO, name=others[0])
    return _wide(table, "by date", geo, amount, days)


def _by_geo(table: Table, amount: Column) -> Shape | None:
    headings = _headings(table, amount)
    sample = _sample(table)
    day = DATE if table.find(DATE) else replace(DATE, name=table.names[0])
    if table.find(_GEO) or (day is not DATE and not _are_dates(sample.to_series())):
        return None
    dated = table.find(day)
    geos = {
        name: text
        for name, text in headings.items()
        if name != dated
        and name in sample
        and _are_numbers(sample[name])
        and not _NO_MARKET.fullmatch(words(text))
    }
    # Among figures such as clicks and cost, the geo is a column of its own under an unknown name.
    figures = (SPEND.rivals, RESPONSE.rivals, r"\b(?:clicks|impressions|orders)\b")
    if len(geos) < _FEWEST_WIDE or any(
        re.search(one, words(text)) for text in geos.values() for one in figures
    ):
        return None
    if totals := [name for name, text in geos.items() if re.match(TOTAL_LABEL, text)]:
        table.warnings.append(f"{table.path}: the column {totals[0]!r} is a total, and was left out.")
    return _wide(table, "by geo", day, amount, {name: geos[name] for name in geos if name not in totals})


def _wide(
    table: Table,
    kind: Literal["by geo", "by date"],
    key: Column,
    amount: Column,
    headings: Mapping[str, str | date],
) -> Shape:
    # A pivot table leaves a cell empty where the long table had no row.
    cells = [
        replace(amount, role=f"cells {at}", name=name, allow_empty=True) for at, name in enumerate(headings)
    ]
    by_role = dict(zip((column.role for column in cells), headings.values(), strict=True))
    return Shape(table, kind, [key], {amount.role: cells}, by_role)


def _headings(table: Table, amount: Column) -> dict[str, str]:
    """Each column's name or, where they are like "sales_Boston", those of this amount without that word."""
    word = "|".join((amount.role, *amount.synonyms))
    pattern = re.compile(rf"(?:{word})[\s_:.-]+(.+)|(.+?)[\s_:.-]+(?:{word})", re.IGNORECASE)
    named = {name: found[1] or found[2] for name in table.names if (found := pattern.fullmatch(name[:200]))}
    return named if len(named) >= _FEWEST_WIDE else {name: name for name in table.names}


def _sample(table: Table) -> pl.DataFrame:
    return next(table.text_batches(table.names)).drop(ROW).head(1_000)


def _are_numbers(cells: pl.Series) -> bool:
    """A market with no sales yet has an empty column, and one bad cell is for the reader to name."""
    filled = cells.filter(~is_missing(cells))
    return numerals.is_number(filled).sum() >= 0.5 * filled.len()


def _are_dates(cells: pl.Series) -> bool:
    filled = cells.drop_nulls()
    # Amounts and codes can pass for a spreadsheet's serial days.
    if filled.str.contains(r"^\d{1,7}(?:[.,]\d+)?$").all():
        return False
    try:
        return open_table({"date": filled}).read([DATE])["date"].count() >= 0.8 * filled.len()
    except InputError:
        return True  # dates whose order is in doubt
