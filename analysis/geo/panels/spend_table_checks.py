"""Whether each table of spend covers the test's dates, and names the geos as the sales do."""

import difflib
from collections.abc import Sequence

import numpy as np

from analysis.geo.arrays import Days, Flags, Integers
from analysis.geo.panels.columns import is_placeholder
from analysis.geo.panels.panel import Panel
from analysis.geo.panels.periods import ONE_DAY, day_runs, habitual
from analysis.geo.panels.spend import SpendTable
from analysis.geo.panels.window import Window
from bidlift.errors import InputError, listing
from bidlift.report import number, percent
from bidlift.tables.names import words

# Shares of a table's spend in the test.
_MATERIAL = 0.01
_MUCH_UNPLACED = 0.1
_MUCH_MISNAMED = 0.25


def check_dates(tables: Sequence[SpendTable], panel: Panel, window: Window, geos: Integers) -> list[str]:
    """The faults in the tables' dates. Spend that stops short would inflate the iROAS."""
    faults = []
    for table in tables:
        _refuse_lost_spend(table, panel, window, geos)
        if not table.is_dated:
            faults += _other_period(table, window)
            continue
        # An export may come in parts, a week or a month to a file.
        days = table.days
        parts = [other.days for other in tables if other.is_dated and _overlap(other.days, days) < 0.5]
        faults += _uncovered(table, np.unique(np.concatenate([days, *parts])), panel, window)
    return faults


def _overlap(days: Days, others: Days) -> float:
    return len(np.intersect1d(days, others)) / max(min(len(days), len(others)), 1)


def check_names(table: SpendTable, panel: Panel, periods: slice, geos: Integers) -> None:
    """Spend in geos that the panel lacks is left out. That is harmless unless they are ``geos`` misnamed."""
    spent = table.spent_in(periods)
    lost = np.bincount(table.rows.geo, np.where(spent & (table.geo < 0), table.amount, 0))
    unknown = [table.rows.geos[at] for at in np.flatnonzero(lost) if not is_placeholder(table.rows.geos[at])]
    _check_unplaced(table, panel, spent)
    if not unknown:
        return
    amounts = dict(zip(table.rows.geos, lost / table.amount[spent].sum(), strict=True))
    share = sum(amounts[name] for name in unknown)
    namesakes = _namesakes(unknown, panel, geos)
    # A name that the table also has, on the same dates, is that of another market.
    misnamed = {name: at for name, at in namesakes.items() if not _coexist(table, spent, name, at)}
    hint = "".join(f" Is {name!r} {panel.geos[at]!r}?" for name, at in list(misnamed.items())[:1])
    message = (
        f"{table.path} has {percent(share, 0)} of its spend in geos that {panel.path} lacks, which is left "
        f"out: {listing(map(repr, unknown))}.{hint} Name the geos alike in both tables."
    )
    doubt = sum(amounts[name] for name in misnamed)
    if doubt > _MUCH_MISNAMED or not (spent & (table.geo >= 0)).any():
        raise InputError(message)
    (panel.findings.faults if doubt > _MATERIAL else panel.findings.warnings).append(message)


def _check_unplaced(table: SpendTable, panel: Panel, spent: Flags) -> None:
    is_unplaced = np.array([is_placeholder(name) for name in table.rows.geos])[table.rows.geo] & spent
    if not is_unplaced.any():
        return
    amount = table.amount[is_unplaced].sum()
    share = amount / table.amount[spent].sum()
    names = np.unique(table.rows.geo[is_unplaced])
    (panel.findings.faults if share > _MUCH_UNPLACED else panel.findings.warnings).append(
        f"{table.path} has spend of {number(amount)} ({percent(share)}) under "
        f"{listing(repr(table.rows.geos[at]) for at in names)}, in no market. It is left out, which "
        "overstates the iROAS if it went to the test's geos. Share it out among them, or remove it if it "
        "went elsewhere."
    )


def _namesakes(unknown: list[str], panel: Panel, geos: Integers) -> dict[str, int]:
    """The geo that each name resembles, as "Reno DMA", "RENO" and "Rneo" do "Reno"."""
    known = {words(panel.geos[at]).lstrip("0"): int(at) for at in geos}
    found = {}
    for name in unknown[:200]:
        plain = words(name).lstrip("0")
        near = [one for one in known if one and (f" {one} " in f" {plain} " or f" {plain} " in f" {one} ")]
        # Codes such as 501 and 502, or "store 11" and "store 12", are alike without being the same.
        if not any(map(str.isdigit, plain)):
            near += difflib.get_close_matches(plain, known, n=1, cutoff=0.75)
        if near:
            found[name] = known[near[0]]
    return found


def _coexist(table: SpendTable, spent: Flags, name: str, geo: int) -> bool:
    own = table.rows.day[spent & (table.rows.geo == table.rows.geos.index(name))]
    return bool(np.isin(own, table.rows.day[spent & (table.geo == geo)]).mean() > 0.5)


def _refuse_lost_spend(table: SpendTable, panel: Panel, window: Window, geos: Integers) -> None:
    day = table.rows.day
    counted = table.spent_in(window.measured)
    named = (np.datetime64(window.test_start) <= day) & (day <= np.datetime64(window.test_end))
    if (lost := named & ~counted & (table.amount > 0) & np.isin(table.geo, geos)).any():
        (first, last), unit = panel.calendar.span(window.measured), panel.calendar.unit
        raise InputError(
            f"{table.path} has spend on {listing(np.unique(day[lost]))}, but the test's {unit}s "
            f"in {panel.path} cover {first} to {last}. Give dates that take in whole {unit}s"
            + (", and add --week-ending if a row's date ends its week." if unit == "week" else ".")
        )
    if not counted.any():
        dates = f"; its dates run from {day.min()} to {day.max()}" if table.is_dated else ""
        raise InputError(
            f"{table.path} has no spend from {window.test_start} to {window.last_day}{dates}. Check the "
            "dates of the test, or leave the table out."
        )


def _other_period(table: SpendTable, window: Window) -> list[str]:
    period = table.rows.shape.period
    if period is None or (period[0] == window.test_start and window.test_end <= period[1] <= window.last_day):
        return []
    return [
        f"The totals in {table.path} are for {period[0]} to {period[1]}, but the test ran from "
        f"{window.test_start} to {window.test_end}. Export the spend for those dates, or by day."
    ]


def _uncovered(table: SpendTable, days: Days, panel: Panel, window: Window) -> list[str]:
    calendar = panel.calendar
    step = _days_a_row(days) or calendar.period_days
    if step > calendar.period_days:
        # Sales by quarter or by year are laid out by day, with most days empty.
        is_alike = np.isin(calendar.dates[window.test][panel.observed[window.test]], days).all()
        return [] if is_alike else _coarser(table, days, step, panel, window)
    if step == 1 or step < calendar.period_days - 3:
        # A weekly row beside monthly sales may be dated by its first day or by its last.
        wanted = _test_days(panel, window)
        covered = days[:, None] + np.arange(1 - step, step) * ONE_DAY
        missing = wanted[~np.isin(wanted, covered) & panel.observed[calendar.holding(wanted)]]
        if (regular := habitual(wanted, np.isin(wanted, missing))).any():
            panel.findings.warnings.append(
                f"{table.path} has no rows on the same days of every week, from {wanted[regular][0]}. "
                "No spend is counted on them."
            )
        gaps = day_runs(np.setdiff1d(missing, wanted[regular]))
    else:
        periods = np.arange(len(calendar))
        is_missing = ~np.isin(periods, calendar.holding(days)) & np.isin(periods, periods[window.test])
        gaps = calendar.runs(is_missing & panel.observed)
    if not gaps:
        return []
    first, last = days[0].item(), days[-1].item()
    if step >= 7 and (held := np.setdiff1d(calendar.holding(days), -1)).size:
        first, last = calendar.span(slice(held[0], held[-1] + 1))
    mend = window.gap_advice(first, last)
    return [
        f"{table.path} has no rows for part of the test: {listing(gaps)}. That overstates the iROAS. {mend}"
    ]


def _days_a_row(days: Days) -> int | None:
    """1 for daily rows, however many are missing. A weekly date that is a day off changes nothing."""
    steps = np.diff(days) // ONE_DAY
    if not steps.size:
        return None
    return max(7, int(steps[steps >= 6].min())) if np.mean(steps >= 6) > 0.5 else 1


def _test_days(panel: Panel, window: Window) -> Days:
    """A date that names a week or a month stands for all of it."""
    first, last = panel.calendar.span(window.test)
    dates = panel.calendar.dates
    if np.datetime64(window.test_start) not in dates:
        first = max(first, window.test_start)
    if np.datetime64(window.test_end) not in dates:
        last = min(last, window.test_end)
    return np.arange(np.datetime64(first), np.datetime64(last) + ONE_DAY)


def _coarser(table: SpendTable, days: Days, step: int, panel: Panel, window: Window) -> list[str]:
    """Spend by week beside sales by day. Each row counts whole on its date, be that its first or its last."""
    first, last = (np.datetime64(day) for day in panel.calendar.span(window.test))
    inside = days[(first <= days) & (days <= last)]
    slack = 3 if step >= 28 else 0
    apart = np.diff(
        np.append(inside, last + ONE_DAY) if first in inside else np.append(first - ONE_DAY, inside)
    )
    if (first in inside or last in inside) and (np.abs(apart // ONE_DAY - step) <= slack).all():
        return []
    return [
        f"The rows of {table.path} are {step} or more days apart, and do not cover {first} to {last} "
        f"exactly. Export the spend by {panel.calendar.unit}, or give dates that begin and end with its "
        "periods."
    ]
