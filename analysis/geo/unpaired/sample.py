"""The geos and periods of a panel that an unpaired method can use."""

from dataclasses import dataclass

import numpy as np

from analysis.geo.arrays import Flags, Floats, Integers
from analysis.geo.limits import MAX_UNPAIRED_GEOS
from analysis.geo.panels.panel import Panel
from analysis.geo.unpaired.series import Series, half_life
from bidlift.errors import InputError, listing
from bidlift.report import percent


@dataclass(frozen=True, eq=False)
class Sample:
    series: Series
    geos: Integers
    """Where the series' rows stand in the panel, in rising order."""
    periods: Integers
    """Where its columns stand in the panel's calendar."""
    warnings: tuple[str, ...]

    def rows(self, geos: Integers) -> Integers:
        """The rows of those of the panel's ``geos`` that are in the sample."""
        return np.flatnonzero(np.isin(self.geos, geos))


def take_sample(panel: Panel, needed: Integers, others: Integers, test: slice) -> Sample:
    """Missing sales are not taken for none: their geo is left out, or their period if it is ``needed``."""
    geos = np.union1d(needed, others)
    calendar = panel.calendar
    if len(geos) > MAX_UNPAIRED_GEOS:
        raise InputError(
            f"{panel.path} has {len(geos):,} geos, and a test without pairs takes at most "
            f"{MAX_UNPAIRED_GEOS:,}. Merge them into larger markets."
        )
    before = panel.response[geos, : test.start]
    is_needed = np.isin(geos, needed)
    is_live = np.asarray(before.any(axis=0))
    holes = _holes(before, is_live, 2 if calendar.period_days == 1 else 1)
    is_kept = is_live & ~holes[is_needed].any(axis=0) & (holes.mean(axis=0) <= 0.2)
    is_idle = (before[:, is_kept].sum(axis=1) <= 0) & is_kept.any()
    if (is_idle & is_needed).any():
        raise InputError(
            f"{_names(panel, geos[is_idle & is_needed])} had no response before the test, so nothing says "
            f"what would have happened there without the ads. Add the earlier sales to {panel.path}, or "
            "leave it out."
        )
    is_broken = holes[:, is_kept].any(axis=1) & ~is_idle
    warnings = []
    if (is_skipped := ~is_kept & (np.cumsum(is_live) > 0)).any():
        warnings.append(
            f"Sales are missing for {listing(calendar.runs(is_skipped))}, in all geos or in some that are "
            f"needed. That gap, {calendar.count(int(is_skipped.sum()))}, is skipped."
        )
    for marked, reason in ((is_idle, "no response"), (is_broken, "a gap of their own")):
        if marked.any():
            warnings.append(
                f"Geos with {reason} before the test are left out: {_names(panel, geos[marked])}."
            )
    geos = geos[~is_idle & ~is_broken]
    periods = np.append(np.flatnonzero(is_kept), test.start + np.flatnonzero(panel.observed[test]))
    # Yearly rows keep to no grid of days, so they are read as a daily panel that is mostly gaps.
    spacing = calendar.period_days * int(np.median(np.diff(periods))) if len(periods) > 1 else 1
    series = Series(panel.response[np.ix_(geos, periods)], int(is_kept.sum()), half_life(spacing))
    return Sample(series, geos, periods, (*warnings, *_dominant(panel, geos, series)))


def _holes(response: Floats, is_live: Flags, run: int) -> Flags:
    """Runs of periods without response, in geos that otherwise always have plenty."""
    holes = (response == 0) & is_live
    if run > 1:
        padded = np.pad(holes, ((0, 0), (1, 1)))
        holes &= padded[:, :-2] | padded[:, 2:]
    for geo in np.flatnonzero(holes.any(axis=1)):
        filled = response[geo][response[geo] != 0]
        low, usual = np.quantile(filled, [0.1, 0.5]) if filled.size > 2 else (0, 0)
        # A count that is usually under 20 is sometimes zero by chance.
        holes[geo] &= bool(low > 0.5 * usual and (usual >= 20 or (filled % 1).any()))
    return np.asarray(holes)


def _dominant(panel: Panel, geos: Integers, series: Series) -> list[str]:
    if len(geos) < 10 or not series.earlier or (share := series.means.max() / series.means.sum()) <= 0.4:
        return []
    return [
        f"{panel.geos[geos[series.means.argmax()]]!r} alone has {percent(share, 0)} of the response. "
        "If it is a total of other geos, leave it out, and any subtotals too."
    ]


def _names(panel: Panel, geos: Integers) -> str:
    return listing(repr(panel.geos[at]) for at in geos)
