"""A table of response and spend by geo and date, checked into arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from analysis.findings import Findings
from analysis.geo.arrays import Days, Flags, Floats, Integers
from analysis.geo.limits import MAX_CELLS
from analysis.geo.panels.columns import NO_GEO, PAIR, RESPONSE, SPEND, WEEK_ENDING, is_placeholder
from analysis.geo.panels.periods import (
    ONE_DAY,
    Calendar,
    build_calendar,
    grid_dates,
    period_length,
    stray_dates,
)
from analysis.geo.panels.rows import BadCells, Rows, read_rows
from analysis.geo.panels.shapes import Shape, find_shape, sheet_fit
from analysis.geo.panels.sources import Sources
from analysis.geo.panels.units import Units, units_of
from bidlift.arms import ASSIGNMENT
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import Column, Origin, Table
from bidlift.tables.names import words

# What gives away the tables of `export geos` and `export spend`.
_BIDDER_TABLES = (
    {"impressions", "clicks", "attributed_conversions"},
    {"experiment", "arm", "impressions", "clicks", "conversions"},
)


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays have a row for each geo and a column for each period. Absent cells hold zero."""

    path: Origin
    geos: tuple[str, ...]
    calendar: Calendar
    response: Floats
    present: Flags
    parts: Floats | None
    """How many rows, such as one for each channel, make up each response. None if none were summed."""
    spend: Floats | None
    spend_given: Flags | None
    """Where a cell gave the spend, if only as 0. None for totals, which are spread evenly over the dates."""
    labels: pl.DataFrame | None
    units: Units
    bad_cells: tuple[BadCells, ...]
    findings: Findings

    @property
    def observed(self) -> Flags:
        """The periods in which any geo has a row."""
        return np.asarray(self.present.any(axis=0))

    @property
    def markets(self) -> Flags:
        """The geos that are real places, unlike "(not set)"."""
        return np.array([not is_placeholder(name) for name in self.geos])

    def require_readable(self, geos: Integers, periods: slice) -> None:
        """Refuse a bad cell in the part of the tables that a result rests on, or in a row without a date."""
        for cells in self.bad_cells:
            is_inside = np.isin(self.calendar.holding(cells.day), np.arange(len(self.calendar))[periods])
            for at in np.flatnonzero(np.isin(cells.geo, geos) & (is_inside | np.isnat(cells.day))):
                cells.refuse(int(at))

    def readable(self, geos: Integers) -> Flags:
        """The periods in which none of these geos has a bad cell."""
        days = np.concatenate([cells.day[np.isin(cells.geo, geos)] for cells in self.bad_cells])
        return ~np.isin(np.arange(len(self.calendar)), self.calendar.holding(days[~np.isnat(days)]))


def panel_roles(*, with_spend: bool, with_labels: bool) -> list[str]:
    return ["date", "geo", "response", *["spend"] * with_spend, *["pair", "assignment"] * with_labels]


def read_panel(
    origin: Origin, sources: Sources, *, with_spend: bool, with_labels: bool, week_ending: bool
) -> Panel:
    """Read a panel, with its spend column if it has one, and its pairs and arms if asked."""

    def read(table: Table) -> Rows:
        shape = find_shape(table, RESPONSE, [SPEND] if with_spend else [])
        if not shape.is_wide:
            _check_response(table)
        if not with_spend and (unused := _spend_column(table)):
            table.warnings.append(
                f"The column {unused!r} of {table.path} is not used: the spend comes from --spend alone."
            )
        return read_rows(shape, _label_columns(table) if with_labels else ())

    roles = panel_roles(with_spend=with_spend, with_labels=with_labels)
    rows = sources.read(origin, "response", roles, lambda table: sheet_fit(table, RESPONSE), read)
    labels = {column.role: rows.shape.table.find(column) for column in (PAIR, ASSIGNMENT) if with_labels}
    sources.note_columns(
        rows.shape.columns() | {role: name for role, name in labels.items() if name}, "response"
    )
    _require_geos(rows)
    says_so = WEEK_ENDING.fullmatch(words(rows.shape.columns().get("date", ""))) is not None
    return _lay_out(rows, week_ending or says_so, sources.findings)


def _label_columns(table: Table) -> list[Column]:
    if table.find(ASSIGNMENT) is None:
        raise InputError(
            f"{table.path} has no assignment column to say which geos were treated."
            f"{suggestion(ASSIGNMENT.role, table.names)} Name one with --column assignment=NAME, "
            "give the design's assignment.csv with --assignment, or name the treated geos with --treated."
        )
    return [PAIR, replace(ASSIGNMENT, allow_empty=True)]


def _spend_column(table: Table) -> str | None:
    return next((name for name in table.names if name.casefold() in (SPEND.role, *SPEND.synonyms)), None)


def _check_response(table: Table) -> None:
    name = next(iter(table.chosen(RESPONSE)), None) or table.find(RESPONSE)
    if any(counts <= set(table.names) and name in (None, "spend", *counts) for counts in _BIDDER_TABLES):
        raise InputError(
            f"{table.path} is the bidder's own table, which knows only of those who saw an ad. The response "
            "must come from the advertiser's own sales, because a geo without ads has sales but no clicks. "
            "Give the advertiser's sales table as the panel, and the table from `export geos` with --spend."
        )
    if name is not None and name.casefold() in (SPEND.role, *SPEND.synonyms):
        raise InputError(
            f"The response in {table.path} is the same as the spend: {name!r}. Name the advertiser's own "
            "sales with --column response=NAME."
        )
    if name is not None and "conv" in name.casefold() and "clicks" in map(str.casefold, table.names):
        table.warnings.append(
            f"{table.path} looks like an ad platform's report. If {name!r} counts only what is attributed to "
            "ads, the result is not incremental: the response must be all sales, with or without an ad."
        )


def _require_geos(rows: Rows) -> None:
    """Merged cells leave the geo on only its first row. The rest would count as sales with no region."""
    if NO_GEO in rows.geos and len(rows.geos) > 3 and np.mean(rows.geo == rows.geos.index(NO_GEO)) > 0.4:
        raise InputError(
            f"{rows.shape.table.path} names no geo in most of its rows, such as row "
            f"{rows.numbers[rows.geo == rows.geos.index(NO_GEO)].min()}. Write the geo in every row."
        )


def _units(shape: Shape) -> Units:
    table = shape.table
    currencies = {role: shape.currency(role) for role in shape.amounts}
    name = None if shape.is_wide else " + ".join(table.find(one) or "" for one in shape.amounts["response"])
    return units_of(name, currencies["response"], currencies.get("spend"))


def _lay_out(rows: Rows, week_ending: bool, findings: Findings) -> Panel:
    path = rows.shape.table.path
    days, which, counts = np.unique(rows.day, return_inverse=True, return_counts=True)
    gaps = (np.diff(rows.day) // ONE_DAY)[rows.geo[1:] == rows.geo[:-1]]
    length = period_length(days, counts, int(np.median(gaps)) if gaps.size else 1)
    stray = stray_dates(days, counts, length)
    on_grid = grid_dates(days, counts, length)
    calendar = build_calendar(days[~stray], on_grid[~stray], length, dated_by_end=week_ending)
    shape = len(rows.geos), len(calendar)
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(
            f"{path} spans {shape[0]:,} geos by {calendar.count(shape[1])}, from {calendar.dates[0]} to "
            f"{calendar.dates[-1]}. The limit is {MAX_CELLS:,} cells. Keep fewer dates, or sum by week."
        )
    cells = rows.geo * shape[1] + calendar.holding(on_grid)[which]
    copies, parts = _second_rows(cells, ~stray[which], list(rows.amounts.values()))
    keep = ~stray[which] & ~copies
    cells = cells[keep]

    def total(values: Floats | Flags | Integers) -> Floats:
        return np.asarray(np.bincount(cells, values[keep], shape[0] * shape[1]).reshape(shape), np.float64)

    off_grid = days[~stray & (on_grid != days)]
    findings.warnings += _date_warnings(calendar, rows, stray[which], off_grid, copies, parts)
    has_spend = "spend" in rows.amounts
    return Panel(
        path=path,
        geos=rows.geos,
        calendar=calendar,
        response=total(rows.amounts["response"]),
        present=total(rows.filled["response"]) > 0,
        parts=None if rows.parts is None else total(rows.parts),
        spend=total(rows.amounts["spend"]) if has_spend else None,
        spend_given=total(rows.filled["spend"]) > 0 if has_spend else None,
        labels=rows.labels,
        units=_units(rows.shape),
        bad_cells=(rows.bad,),
        findings=findings,
    )


def _second_rows(cells: Integers, usable: Flags, amounts: Sequence[Floats]) -> tuple[Flags, Flags]:
    """Rows that share a period with the row before: those that copy its figures, and the others."""
    second = np.append(False, (cells[1:] == cells[:-1]) & usable[1:] & usable[:-1])
    same = np.append(False, np.all([values[1:] == values[:-1] for values in amounts], axis=0))
    return second & same, second & ~same


def _date_warnings(
    calendar: Calendar, rows: Rows, stray: Flags, off_grid: Days, copies: Flags, parts: Flags
) -> list[str]:
    found = []
    unit = calendar.unit
    if stray.any():
        found.append(
            f"Outlying dates are left out: {listing(np.unique(rows.day[stray]))}, in row "
            f"{listing(np.sort(rows.numbers[stray]))}. The rest run from {calendar.dates[0]} to "
            f"{calendar.dates[-1]}."
        )
    if off_grid.size:
        found.append(
            f"Some dates are off the panel's usual day of the {unit}: {listing(off_grid)}. "
            f"Each counts in the nearest {unit}."
        )
    for marked, what in ((copies, "repeat its figures, and count once"), (parts, "are added to it")):
        if marked.any():
            found.append(
                f"{marked.sum():,} rows dated {listing(np.unique(rows.day[marked]))} fall in a {unit} "
                f"that already has a row for the geo. They {what}."
            )
    return found
