"""Spend from a table of its own, such as the bidder's export, laid over a panel of sales."""

from pathlib import Path

import numpy as np

from analysis.geo.arrays import Floats, Integers
from analysis.geo.panel import Panel
from analysis.geo.rows import SPEND, Rows, read_beside, read_rows
from analysis.geo.window import Window
from bidlift.errors import InputError, listing, suggestion
from bidlift.report import number
from bidlift.tables import ReadOptions


def read_spend(
    path: Path, reading: ReadOptions, panel: Panel, window: Window, paired: Integers
) -> tuple[Floats, list[str]]:
    """Spend in the panel's shape, with warnings. A row counts in the period that its date falls in."""
    rows, warnings = read_beside(
        path, reading, [SPEND], lambda table: (read_rows(table, [SPEND]), list(table.warnings))
    )
    position = {name: at for at, name in enumerate(panel.geos)}
    geo = np.array([position.get(name, -1) for name in rows.geos])[rows.geo]
    period, amount = panel.calendar.holding(rows.day), rows.amounts["spend"]
    counted = (window.test.start <= period) & (period < window.test.stop) & (amount > 0)

    named = (np.datetime64(window.test_start) <= rows.day) & (rows.day <= np.datetime64(window.test_end))
    if (lost := named & ~counted & (amount > 0) & np.isin(geo, paired)).any():
        (first, last), unit = panel.calendar.span(window.test), panel.calendar.unit
        raise InputError(
            f"{path} has spend on {listing(np.unique(rows.day[lost]))}, but the test's {unit}s "
            f"in {panel.path} cover {first} to {last}. Give dates that take in whole {unit}s, "
            "and add --week-ending if a row's date ends its week."
        )
    if not counted.any():
        raise InputError(
            f"{path} has no spend from {window.test_start} to {window.test_end}; "
            f"its dates run from {rows.day.min()} to {rows.day.max()}. Check the dates of the test."
        )
    if (unknown := counted & (geo < 0)).any():
        warnings.append(_unknown_geos(path, rows, np.flatnonzero(unknown), panel))
        if unknown.sum() == counted.sum():
            raise InputError(warnings[-1])
    spend = np.zeros_like(panel.response)
    known = (geo >= 0) & (period >= 0)
    np.add.at(spend, (geo[known], period[known]), amount[known])
    return spend, warnings


def _unknown_geos(path: Path, rows: Rows, unknown: Integers, panel: Panel) -> str:
    names = [rows.geos[at] for at in np.unique(rows.geo[unknown])]
    return (
        f"{path} has spend of {number(rows.amounts['spend'][unknown].sum())} in geos that {panel.path} "
        f"lacks, which is left out: {listing(map(repr, names))}. The tables must name geos alike."
        + suggestion(names[0], panel.geos)
    )
