"""A table of response and spend by geo and date, checked into arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from analysis.geo.arrays import Days, Flags, Floats, Integers
from analysis.geo.limits import MAX_CELLS
from analysis.geo.panels.periods import (
    ONE_DAY,
    Calendar,
    build_calendar,
    grid_dates,
    period_length,
    stray_dates,
)
from analysis.geo.panels.rows import PAIR, RESPONSE, SPEND, Rows, read_rows
from bidlift.arms import ASSIGNMENT
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import Origin, ReadOptions, Table, open_table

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
    spend: Floats | None
    present: Flags
    labels: pl.DataFrame | None
    warnings: tuple[str, ...]

    @property
    def observed(self) -> Flags:
        """The periods in which any geo has a row."""
        return np.asarray(self.present.any(axis=0))

    def data_warnings(self, geos: Integers, periods: slice) -> list[str]:
        """What is amiss in the part of the panel that a result rests on."""
        calendar, used = self.calendar, np.zeros(len(self.calendar), dtype=np.bool_)
        used[periods] = True
        observed, found = self.observed, []
        if (gaps := used & ~observed).any():
            found.append(
                f"The panel has a gap: no geo has a row for {listing(calendar.runs(gaps))} "
                f"({calendar.count(int(gaps.sum()))}). The response there counts as zero."
            )
        absent = (~self.present[geos][:, used & observed]).sum(axis=1)
        if absent.any():
            worst = np.argsort(-absent, kind="stable")[: np.count_nonzero(absent)]
            named = listing(f"{self.geos[geos[at]]!r} ({absent[at]:,})" for at in worst)
            found.append(
                f"Absent geo-{calendar.unit}s count as zero. There are {absent.sum():,}, in {named}."
            )
        if (odd := used & _outlying(self.response[geos].sum(axis=0), observed, calendar)).any():
            found.append(
                f"The total response is an outlier on {listing(calendar.runs(odd))}, far from the dates "
                "around. Those rows are used as they are; check that they are complete and right."
            )
        return found


def read_panel(
    path: Origin, reading: ReadOptions, *, with_spend: bool, with_labels: bool, week_ending: bool
) -> Panel:
    """Read a panel, with its spend column if it has one, and its pairs and arms if asked."""
    table = open_table(path, reading)
    warnings = _check_response(table)
    if with_labels:
        _require_labels(table)
    if not with_spend and (unused := _spend_column(table)):
        warnings.append(f"The column {unused!r} of {path} is not used: the spend comes from --spend alone.")
    amounts = [RESPONSE, SPEND] if with_spend and table.find(SPEND) else [RESPONSE]
    rows = read_rows(table, amounts, with_labels=with_labels)
    panel = _lay_out(path, rows, week_ending)
    return replace(panel, warnings=(*table.warnings, *warnings, *panel.warnings))


def _require_labels(table: Table) -> None:
    if lacking := [column.role for column in (PAIR, ASSIGNMENT) if table.find(column) is None]:
        raise InputError(
            f"{table.path} needs pair and assignment columns to say which geos were treated."
            f"{suggestion(lacking[0], table.names)} Add them, name one with --column {lacking[0]}=NAME, "
            "or give the design's assignment.csv with --assignment."
        )


def _spend_column(table: Table) -> str | None:
    return next((name for name in table.names if name.casefold() in (SPEND.role, *SPEND.synonyms)), None)


def _check_response(table: Table) -> list[str]:
    name = table.find(RESPONSE)
    if any(counts <= set(table.names) and name in (None, "spend", *counts) for counts in _BIDDER_TABLES):
        raise InputError(
            f"{table.path} is the bidder's own table, which knows only of those who saw an ad. The response "
            "must come from the advertiser's sales table, because a geo without ads has sales but no clicks. "
            "Give that as the panel, and the table from `export geos` with --spend."
        )
    if name is None:
        known = (RESPONSE.role, *RESPONSE.synonyms)
        nearest = next(filter(None, (suggestion(word, table.names) for word in known)), "")
        raise InputError(
            f"{table.path} has no response column ({', '.join(known)}).{nearest} Its columns are "
            f"{listing(map(repr, table.names), 12)}. Name the advertiser's own sales with "
            "--column response=NAME."
        )
    folded = [other.casefold() for other in table.names]
    if "conv" in name.casefold() and "clicks" in folded:
        return [
            f"{table.path} looks like an ad platform's report. If {name!r} counts only what is attributed to "
            "ads, the result is not incremental: the response must be all sales, with or without an ad."
        ]
    return []


def _lay_out(path: Origin, rows: Rows, week_ending: bool) -> Panel:
    days, which, counts = np.unique(rows.day, return_inverse=True, return_counts=True)
    gaps = (np.diff(rows.day) // ONE_DAY)[rows.geo[1:] == rows.geo[:-1]]
    length = period_length(days, counts, int(np.median(gaps)) if gaps.size else 1)
    stray, on_grid = stray_dates(days, counts, length), grid_dates(days, counts, length)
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

    def total(values: Floats | None) -> Floats:
        weights = None if values is None else values[keep]
        return np.bincount(cells[keep], weights, shape[0] * shape[1]).reshape(shape).astype(np.float64)

    warnings = _date_warnings(calendar, rows, stray[which], days[~stray & (on_grid != days)], copies, parts)
    spend = total(rows.amounts["spend"]) if "spend" in rows.amounts else None
    response, present = total(rows.amounts["response"]), total(None) > 0
    return Panel(path, rows.geos, calendar, response, spend, present, rows.labels, tuple(warnings))


def _second_rows(cells: Integers, usable: Flags, amounts: Sequence[Floats]) -> tuple[Flags, Flags]:
    """Rows that share a period with the row before: those that copy its figures, and the others."""
    second = np.append(False, (cells[1:] == cells[:-1]) & usable[1:] & usable[:-1])
    same = np.append(False, np.all([values[1:] == values[:-1] for values in amounts], axis=0))
    return second & same, second & ~same


def _date_warnings(
    calendar: Calendar, rows: Rows, stray: Flags, off_grid: Days, copies: Flags, parts: Flags
) -> list[str]:
    found, unit = [], calendar.unit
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


def _outlying(totals: Floats, observed: Flags, calendar: Calendar) -> Flags:
    """Periods whose total is far from those around it. A day is compared with the same weekday."""
    stride = 7 if calendar.period_days == 1 else 1
    padded = np.pad(np.where(observed, totals, np.nan), 3 * stride, constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(padded, 6 * stride + 1)[observed, ::stride]
    usual = np.nanmedian(around, axis=1)
    change = np.abs(totals[observed] - usual) / np.maximum(np.abs(usual), 1e-300)
    odd = np.zeros(len(totals), dtype=np.bool_)
    odd[observed] = (usual != 0) & (change > max(0.4, 10 * float(np.median(change))))
    return odd
