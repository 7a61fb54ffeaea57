"""Spend from tables of its own, such as each ad platform's export, laid over a panel of sales."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np
from msgspec import structs

from analysis.geo.arrays import Days, Flags, Floats, Integers
from analysis.geo.panels.columns import SPEND
from analysis.geo.panels.panel import Panel
from analysis.geo.panels.rows import BadCells, Rows, read_rows
from analysis.geo.panels.shapes import find_shape, sheet_fit
from analysis.geo.panels.sources import Sources
from bidlift.errors import InputError
from bidlift.tables import Origin, Table

ROLES = ("date", "geo", "spend")


@dataclass(frozen=True, eq=False)
class SpendTable:
    rows: Rows
    geo: Integers
    """Each row's position in the panel, or -1."""
    period: Integers
    """Each row's period in the panel, or -1."""

    @property
    def path(self) -> Origin:
        return self.rows.shape.table.path

    @property
    def amount(self) -> Floats:
        return self.rows.amounts["spend"]

    @property
    def is_dated(self) -> bool:
        return self.rows.shape.kind != "totals"

    @property
    def days(self) -> Days:
        """The dates for which any spend is given, if only as 0."""
        return np.unique(self.rows.day[self.rows.filled["spend"]])

    def spent_in(self, periods: slice) -> Flags:
        is_inside = (periods.start <= self.period) & (self.period < periods.stop)
        return np.asarray((is_inside | (not self.is_dated)) & (self.amount > 0))


def read_spend(origins: Sequence[Origin], sources: Sources, panel: Panel) -> list[SpendTable]:
    """A row counts in the period that its date falls in."""
    identities = [one.resolve() if isinstance(one, Path) else id(one.table) for one in origins]
    for at, origin in enumerate(origins):
        if identities[at] in identities[:at]:
            raise InputError(f"--spend names {origin} twice, which would count it twice. Give it once.")

    def read(table: Table) -> Rows:
        return read_rows(find_shape(table, SPEND))

    tables = []
    for origin in origins:
        rows = sources.read(origin, "spend", ROLES, lambda table: sheet_fit(table, SPEND), read)
        sources.note_columns(rows.shape.columns(), "spend")
        tables.append(SpendTable(rows, _positions(rows, panel)[rows.geo], panel.calendar.holding(rows.day)))
    panel.findings.faults += filter(None, (_overlap(*two) for two in combinations(tables, 2)))
    return tables


def with_spend(panel: Panel, tables: Sequence[SpendTable], totals_cover: slice) -> Panel:
    """The panel with the sum of these tables as its spend."""
    spend, given = np.zeros_like(panel.response), np.zeros_like(panel.present)
    for table in tables:
        known = (table.geo >= 0) & table.rows.filled["spend"]
        if table.is_dated:
            known &= table.period >= 0
            np.add.at(spend, (table.geo[known], table.period[known]), table.amount[known])
            given[table.geo[known], table.period[known]] = True
        else:
            periods = totals_cover.stop - totals_cover.start
            spend[table.geo[known], totals_cover] += table.amount[known, None] / periods
    return replace(
        panel,
        spend=spend,
        spend_given=given if all(table.is_dated for table in tables) else None,
        units=structs.replace(panel.units, spend_currency=_currency(tables, panel)),
        bad_cells=(*panel.bad_cells, *(_bad_cells(table, panel) for table in tables)),
    )


def _positions(rows: Rows, panel: Panel) -> Integers:
    position = {name: at for at, name in enumerate(panel.geos)}
    return np.array([position.get(name, -1) for name in rows.geos])


def _bad_cells(table: SpendTable, panel: Panel) -> BadCells:
    bad = table.rows.bad
    # A total bears on every date.
    days = bad.day if table.is_dated else np.full_like(bad.day, np.datetime64("NaT"))
    return replace(bad, geo=_positions(table.rows, panel)[bad.geo], day=days)


def _currency(tables: Sequence[SpendTable], panel: Panel) -> str | None:
    stated = {found: table.path for table in tables if (found := table.rows.shape.currency("spend"))}
    # One table may write "$" where another writes "USD".
    codes, signs = ([one for one in stated if one.isalpha() == is_code] for is_code in (True, False))
    if len(codes) > 1 or len(signs) > 1:
        first, second = (codes if len(codes) > 1 else signs)[:2]
        panel.findings.faults.append(
            f"The spend is in {first} in {stated[first]} and in {second} in {stated[second]}, and was added "
            "as it is. Convert it to one currency."
        )
        return None
    return next(iter(codes or signs), None)


def _overlap(first: SpendTable, second: SpendTable) -> str | None:
    """Two exports of one account give the same figures for the days that both hold."""

    def cells(table: SpendTable) -> tuple[Integers, Floats]:
        spent = (table.geo >= 0) & (table.amount > 0)
        return (table.geo[spent] << 32) + table.rows.day[spent].astype(np.int64), table.amount[spent]

    (own, amounts), (other, other_amounts) = cells(first), cells(second)
    _, here, there = np.intersect1d(own, other, return_indices=True)
    is_same = np.isclose(amounts[here], other_amounts[there], rtol=1e-9)
    if len(here) < 3 or is_same.mean() < 0.8:
        return None
    return (
        f"{first.path} and {second.path} give the same spend in {is_same.sum():,} rows, which is counted "
        "twice. Take those rows out of one table. If they are truly equal parts, sum them into one table."
    )
