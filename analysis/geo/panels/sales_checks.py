"""Whether the response is whole: no dates or geos missing, no period cut short, no running totals."""

import numpy as np

from analysis.geo.arrays import Flags, Floats, Integers
from analysis.geo.panels.panel import Panel
from analysis.geo.panels.periods import Calendar
from analysis.geo.panels.window import Window
from bidlift.errors import InputError, listing
from bidlift.report import number, percent
from bidlift.tables.names import fold

_DENSE = 0.8
_IF_LOST = "If they are lost, exclude these geos in the assignment, with any geos paired with them."
# A last period is partial if it is this far under those before it, and also this many of its usual swings.
_LEAST_DROP = 0.1
_UNUSUAL_SWINGS = 2.75
# No season lifts every date this far above every date before it.
_OTHER_UNIT = 10


def data_warnings(panel: Panel, geos: Integers, periods: slice) -> list[str]:
    """What is amiss, but may be harmless, in the part of the panel that a result rests on."""
    calendar = panel.calendar
    used = np.zeros(len(panel.calendar), dtype=np.bool_)
    used[periods] = True
    observed = panel.observed
    found = _unplaced(panel, periods)
    if (gaps := used & ~observed).any():
        found.append(
            f"The panel has a gap: no geo has a row for {listing(calendar.runs(gaps))} "
            f"({calendar.count(int(gaps.sum()))}). No response is counted there."
        )
    absent = (~panel.present[geos][:, used & observed]).sum(axis=1)
    if absent.any():
        worst = np.argsort(-absent, kind="stable")[: np.count_nonzero(absent)]
        named = listing(f"{panel.geos[geos[at]]!r} ({absent[at]:,})" for at in worst)
        found.append(f"Absent geo-{calendar.unit}s count as zero. There are {absent.sum():,}, in {named}.")
    if (odd := used & _outlying(panel.response[geos].sum(axis=0), observed, calendar)).any():
        found.append(
            f"The total response is an outlier on {listing(calendar.runs(odd))}, far from the dates "
            "around. Those rows are used as they are; check that they are complete and right."
        )
    if count := sum(len(cells.geo) for cells in panel.bad_cells):
        found.append(f"Cells that are empty or could not be read, in rows that are not used: {count:,}.")
    return found


def require_both_arms(panel: Panel, arms: tuple[Integers, Integers], window: Window) -> None:
    """A table that lists only the geos with ads lacks a whole arm, whose sales would pass for the effect."""
    treatment, control = (panel.present[geos].mean(axis=0) for geos in arms)
    for name, own, other in (("treatment", treatment, control), ("control", control, treatment)):
        lost = np.zeros(len(own), dtype=np.bool_)
        lost[window.measured] = ((own == 0) & (other > 0))[window.measured]
        # In a sparse table, which leaves out its zeros, an arm can go without a sale by chance.
        if lost.any() and own.any() and own[own > 0].mean() >= _DENSE:
            raise InputError(
                f"{panel.path} has no row for any {name} geo on {listing(panel.calendar.runs(lost))}, "
                "though it has rows for the other arm. Add them, with a response of 0 only if nothing at all "
                "was sold there."
            )


def sales_faults(panel: Panel, arms: tuple[Integers, Integers], window: Window) -> list[str]:
    geos = np.concatenate(arms)
    return [
        *summed_amounts(panel, geos),
        *(_empty_arm(panel, arms, window) or _empty_geos(panel, geos)),
        *_holes(panel, geos, window),
        *_lost_parts(panel, geos, window),
        *_changed_unit(panel, arms[1], window),
        *partial_end(
            panel, arms, window.measured, "--cooldown-end" if window.measured != window.test else "--test-end"
        ),
        *_second_spellings(panel, geos, window),
        *_lost_regions(panel, window),
    ]


def summed_amounts(panel: Panel, geos: Integers) -> list[str]:
    """Sums, over dates or over geos, that stand where a single amount should."""
    return [*_running_totals(panel, geos), *_total_as_geo(panel, geos)]


def _total_as_geo(panel: Panel, geos: Integers) -> list[str]:
    """A total may go by any name, such as the country's."""
    whole = geos[np.argmax(panel.response[geos].sum(axis=1))]
    own = panel.response[whole]
    rest = panel.response.sum(axis=0) - own
    if len(panel.geos) < 4 or np.count_nonzero(own) < 3 or not np.allclose(own, rest, rtol=1e-3):
        return []
    return [
        f"{panel.geos[whole]!r} in {panel.path} is the total of the other geos, not a market. Remove it "
        "from the table, or exclude it."
    ]


def _running_totals(panel: Panel, geos: Integers) -> list[str]:
    """They may start again with each month or year, so those steps are not looked at."""
    calendar, observed = panel.calendar, panel.observed
    months = calendar.dates[observed].astype("datetime64[Y]" if calendar.unit == "month" else "datetime64[M]")
    present = panel.present[geos][:, observed]
    comparable = present[:, 1:] & present[:, :-1] & (months[1:] == months[:-1])
    steps = np.diff(panel.response[geos][:, observed])[comparable]
    if (
        comparable.any(axis=0).sum() < 3
        or steps.size < 30
        or np.mean(steps < 0) > 0.01
        or np.mean(steps > 0) < 0.5
    ):
        return []
    return [
        f"The response in {panel.path} looks like a running total: it rises every {calendar.unit} in every "
        f"geo. Give each {calendar.unit}'s own amount."
    ]


def partial_end(panel: Panel, arms: tuple[Integers, ...], periods: slice, end_flag: str = "") -> list[str]:
    """An export made in the midst of a period has only part of it, in every arm alike."""
    calendar = panel.calendar
    filled = np.flatnonzero(panel.response[np.concatenate(arms)].any(axis=0))
    if not filled.size or not periods.start <= (last := int(filled[-1])) < periods.stop:
        return []
    stride = 7 if calendar.period_days == 1 and last >= 14 else 1
    changes = np.array([_changes(panel.response[geos, : last + 1].sum(axis=0), stride) for geos in arms])
    earlier = changes[:, :-1].mean(axis=0)
    earlier = earlier[np.isfinite(earlier)]
    if earlier.size < 2 or not np.isfinite(changes[:, -1]).all():
        return []
    usual = min(float(np.median(earlier)), 0.05)
    # A short history gives only a rough idea of the swings.
    swing = 1.4826 * np.median(np.abs(earlier - np.median(earlier))) * (1 + 2 / earlier.size)
    # The treatment may have moved one arm, so the one that fell least speaks.
    change = float(changes[:, -1].max())
    if change > min(-_LEAST_DROP, usual - _UNUSUAL_SWINGS * swing):
        return []
    advice = f" with {end_flag} {calendar.ends[last - 1]}" if end_flag else ""
    return [
        f"The last {calendar.unit} in {panel.path}, {calendar.dates[last]}, looks partial: its response is "
        f"at least {percent(-np.expm1(change), 0)} under that of the {calendar.unit}s before. Export the "
        f"sales again once a later {calendar.unit} is in, or leave it out{advice}."
    ]


def _changes(totals: Floats, stride: int) -> Floats:
    """The log of each total over the lowest of the three before it: a fall from a peak is no fall."""
    padded = np.pad(np.where(totals > 0, totals, np.nan), (3 * stride, 0), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 3 * stride + 1)[:, ::stride]
    return np.asarray(np.log(windows[:, -1] / np.fmin.reduce(windows[:, :-1], axis=1)))


def _empty_arm(panel: Panel, arms: tuple[Integers, Integers], window: Window) -> list[str]:
    treated, control = (panel.response[geos, window.measured].any() for geos in arms)
    if treated == control:
        return []
    return [
        f"The {'control' if treated else 'treatment'} geos have no response at all in the test, as if "
        f"{panel.path} counted only what is attributed to ads. Give all sales, with or without an ad."
    ]


def _empty_geos(panel: Panel, geos: Integers) -> list[str]:
    """A geo that never sells anything, among geos that all do on every date, has lost its figures."""
    is_filled = panel.response[geos][:, panel.observed] != 0
    is_empty = ~is_filled.any(axis=1)
    if not is_empty.any() or is_empty.all() or is_filled[~is_empty].mean(axis=1).min() < 0.9:
        return []
    return [
        f"{panel.path} has no sales at all for {listing(repr(panel.geos[at]) for at in geos[is_empty])}. "
        f"Add them. {_IF_LOST}"
    ]


def _holes(panel: Panel, geos: Integers, window: Window) -> list[str]:
    """Periods of the test without response, in a geo that otherwise always has plenty."""
    is_live = panel.response[geos].any(axis=0)
    in_test = np.zeros_like(is_live)
    in_test[window.measured] = True
    lost = {}
    when = np.zeros_like(is_live)
    for geo in geos[(panel.response[geos][:, is_live & in_test] == 0).any(axis=1)]:
        response = panel.response[geo]
        if not (is_filled := response != 0).any():
            continue
        others = is_filled[is_live & ~in_test & (np.cumsum(is_filled) > 0)]
        low, usual = np.quantile(response[is_filled], [0.1, 0.5])
        # A count that is usually under 20 is sometimes zero by chance.
        is_steady = low > 0.3 * usual and (usual >= 20 or (response % 1).any())
        if is_steady and (not others.size or others.mean() >= 0.95):
            is_hole = is_live & in_test & ~is_filled
            lost[panel.geos[geo]] = usual * is_hole.sum()
            when |= is_hole
    if sum(lost.values()) <= 5e-4 * np.abs(panel.response[geos, window.measured]).sum():
        return []
    return [
        f"The sales of {listing(map(repr, sorted(lost, key=lambda name: -lost[name])))} stop early or have a "
        f"gap in the test: {listing(panel.calendar.runs(when))}. Add them, under the same name. {_IF_LOST}"
    ]


def _lost_parts(panel: Panel, geos: Integers, window: Window) -> list[str]:
    """Geos that always had as many rows, such as one for each channel, have fewer, and less response."""
    earlier = np.flatnonzero(panel.observed[: window.measured.start])[-14:]
    if panel.parts is None or earlier.size < 3:
        return []
    parts = panel.parts[geos]
    totals = panel.response[geos].sum(axis=0)
    usual = parts[:, earlier].min(axis=1, keepdims=True)
    is_steady = (parts[:, earlier] == usual).all(axis=1, keepdims=True)
    is_short = (is_steady & (parts > 0) & (parts < usual)).mean(axis=0) >= 0.5
    lost = np.zeros_like(is_short)
    lost[window.measured] = is_short[window.measured]
    # Shops close for a holiday or two while the web sells on.
    if lost.sum() * panel.calendar.period_days < 4 or totals[lost].mean() > 0.9 * totals[earlier].mean():
        return []
    return [
        f"Part of the sales, such as one channel, is missing from {panel.path} for "
        f"{listing(panel.calendar.runs(lost))}: the geos have fewer rows with sales there than before the "
        "test. Add those sales, or keep only the parts that cover every date."
    ]


def _changed_unit(panel: Panel, control: Integers, window: Window) -> list[str]:
    """Two exports joined, one of them in cents or thousands: the controls step to a level and stay there."""
    totals = panel.response[control, : window.measured.stop].sum(axis=0)
    filled = np.flatnonzero(totals > 0)
    for at in range(max(3, int(np.searchsorted(filled, window.measured.start))), len(filled) - 1):
        before, after = totals[filled[:at]], totals[filled[at:]]
        if after.min() > _OTHER_UNIT * before.max() or before.min() > _OTHER_UNIT * after.max():
            low, high = sorted((np.median(before), np.median(after)))
            return [
                f"The response in {panel.path} changes about {high / low:,.0f}-fold on "
                f"{panel.calendar.dates[filled[at]]}, in the control geos too, as if its unit or currency "
                "changed. Give every date in one unit."
            ]
    return []


def _second_spellings(panel: Panel, geos: Integers, window: Window) -> list[str]:
    """Part of a geo's sales may stand under "BOSTON", which no assignment names."""
    known = {fold(panel.geos[at]) for at in geos}
    others = np.setdiff1d(np.flatnonzero(panel.response[:, window.measured].any(axis=1)), geos)
    twins = [panel.geos[at] for at in others if fold(panel.geos[at]) in known]
    if not twins:
        return []
    return [
        f"{panel.path} has sales under {listing(map(repr, twins))}, which are left out, though the test has "
        "a geo of nearly that name. Spell each geo one way."
    ]


def _unplaced(panel: Panel, periods: slice) -> list[str]:
    response = np.abs(panel.response[:, periods]).sum(axis=1)
    if not (unplaced := np.flatnonzero(~panel.markets & (response > 0))).size:
        return []
    return [
        f"{panel.path} has a response of {number(panel.response[unplaced, periods].sum())} "
        f"({percent(response[unplaced].sum() / response.sum())}) with no region, under "
        f"{listing(repr(panel.geos[at]) for at in unplaced)}. It is in no market, and is left out."
    ]


def _lost_regions(panel: Panel, window: Window) -> list[str]:
    sizes = [np.abs(panel.response[:, periods]).sum(axis=1) for periods in (window.before, window.measured)]
    if not all(size.any() for size in sizes):
        return []
    before, during = (size[~panel.markets].sum() / size.sum() for size in sizes)
    if during - before < 0.1:
        return []
    return [
        f"In the test, {percent(during, 0)} of the response has no region, against {percent(before, 0)} "
        "before it, so the geos lack part of theirs. Give those sales their regions."
    ]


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
