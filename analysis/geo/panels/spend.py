"""Spend from a table of its own, such as the bidder's export, laid over a panel of sales."""

import numpy as np

from analysis.geo.arrays import Days, Floats, Integers
from analysis.geo.panels.panel import Panel
from analysis.geo.panels.periods import ONE_DAY, Calendar
from analysis.geo.panels.rows import SPEND, Rows, read_beside, read_rows
from analysis.geo.panels.window import Window
from bidlift.errors import InputError, listing, suggestion
from bidlift.report import number
from bidlift.tables import Origin, ReadOptions


def read_spend(
    path: Origin, reading: ReadOptions, panel: Panel, window: Window, paired: Integers
) -> tuple[Floats, list[str]]:
    """Spend in the panel's shape, with warnings. A row counts in the period that its date falls in."""
    rows, warnings = read_beside(
        path, reading, [SPEND], lambda table: (read_rows(table, [SPEND]), list(table.warnings))
    )
    position = {name: at for at, name in enumerate(panel.geos)}
    geo = np.array([position.get(name, -1) for name in rows.geos])[rows.geo]
    period, amount = panel.calendar.holding(rows.day), rows.amounts["spend"]
    counted = (window.measured.start <= period) & (period < window.measured.stop) & (amount > 0)

    named = (np.datetime64(window.test_start) <= rows.day) & (rows.day <= np.datetime64(window.test_end))
    if (lost := named & ~counted & (amount > 0) & np.isin(geo, paired)).any():
        (first, last), unit = panel.calendar.span(window.measured), panel.calendar.unit
        raise InputError(
            f"{path} has spend on {listing(np.unique(rows.day[lost]))}, but the test's {unit}s "
            f"in {panel.path} cover {first} to {last}. Give dates that take in whole {unit}s"
            + (", and add --week-ending if a row's date ends its week." if unit == "week" else ".")
        )
    if not counted.any():
        raise InputError(
            f"{path} has no spend from {window.test_start} to {window.last_day}; "
            f"its dates run from {rows.day.min()} to {rows.day.max()}. Check the dates of the test."
        )
    warnings += _uncovered(path, np.unique(rows.day), panel.calendar, window)
    if (unknown := counted & (geo < 0)).any():
        warnings.append(_unknown_geos(path, rows, np.flatnonzero(unknown), panel))
        if unknown.sum() == counted.sum():
            raise InputError(warnings[-1])
    spend = np.zeros_like(panel.response)
    known = (geo >= 0) & (period >= 0)
    np.add.at(spend, (geo[known], period[known]), amount[known])
    return spend, warnings


def _uncovered(path: Origin, days: Days, calendar: Calendar, window: Window) -> list[str]:
    """A table of spend that stops short would inflate the iROAS."""
    step = int(np.diff(days).min() // ONE_DAY) if len(days) > 1 else calendar.period_days
    if step > calendar.period_days:
        return [
            f"The rows of {path} are {step} or more days apart, and the sales are by {calendar.unit}. Each "
            "row counts whole on its date, so the test must begin and end with the spend's periods."
        ]
    if step == 1:
        first, last = calendar.span(window.test)
        missing = np.setdiff1d(np.arange(np.datetime64(first), np.datetime64(last) + ONE_DAY), days)
    else:
        periods = np.arange(window.test.start, window.test.stop)
        missing = calendar.dates[np.setdiff1d(periods, calendar.holding(days))]
    if not missing.size:
        return []
    return [
        f"{path} has no rows for part of the test: {listing(missing)}. The spend there counts as zero; "
        "if there was some, the iROAS is overstated."
    ]


def _unknown_geos(path: Origin, rows: Rows, unknown: Integers, panel: Panel) -> str:
    names = [rows.geos[at] for at in np.unique(rows.geo[unknown])]
    return (
        f"{path} has spend of {number(rows.amounts['spend'][unknown].sum())} in geos that {panel.path} "
        f"lacks, which is left out: {listing(map(repr, names))}. The tables must name geos alike."
        + suggestion(names[0], panel.geos)
    )
