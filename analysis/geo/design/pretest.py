"""A panel from before the test, split into the part that pairs the geos and the part that evaluates them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from analysis.geo.arrays import Flags, Floats, Integers
from analysis.geo.design.simulation import PlannedExperiment
from analysis.geo.design.stored import Settings
from analysis.geo.limits import MAX_DESIGN_GEOS, MIN_PAIRS
from analysis.geo.panels.experiment import geo_positions
from analysis.geo.panels.panel import Panel
from analysis.geo.panels.sales_checks import data_warnings, partial_end, summed_amounts
from bidlift.errors import InputError, listing
from bidlift.report import percent

# Four weeks stand for a month, so that every block has the same days of the week.
_BLOCK_DAYS = {"day": 1, "week": 7, "month": 28}


@dataclass(frozen=True, eq=False)
class Pretest:
    """Arrays have a row for each geo that can be paired."""

    geos: Integers
    """Their positions in the panel."""
    evaluation: slice
    blocks: Floats
    """Response in each block of the pairing period."""
    response: Floats
    """Over the evaluation period."""
    latest: Floats
    """Response over as many periods at the end of the panel."""
    series: Floats
    """Response in every period of the panel."""
    observed: Flags
    """The periods that have rows."""
    block_size: int
    spend: Floats | None
    faults: tuple[str, ...]
    warnings: tuple[str, ...]

    def planned(self, pairs: Integers, settings: Settings) -> PlannedExperiment:
        if self.spend is not None:
            return PlannedExperiment(self.response[pairs], self.spend[pairs], settings.budget, settings.kind)
        # A proxy says how the budget is shared out, but not how much is spent already.
        kind = "holdback" if settings.kind == "heavy-up" else settings.kind
        return PlannedExperiment(
            self.response[pairs], self.response[pairs].clip(min=0), settings.budget, kind
        )


def split_panel(panel: Panel, settings: Settings, evaluation_start: date | None) -> Pretest:
    evaluation, warnings = _evaluation_periods(panel, settings.test_days, evaluation_start)
    length = evaluation.stop - evaluation.start
    blocks = _pairing_blocks(panel, evaluation, settings)
    geos, left_out = _usable_geos(panel, blocks, settings.exclude)
    response = panel.response[geos]
    if not response[:, evaluation].sum() > 0:
        first, last = panel.calendar.span(evaluation)
        raise InputError(
            f"{panel.path} has no response in the evaluation period, {first} to {last}. "
            "Choose another with --evaluation-start."
        )
    spend, proxy = _usual_spend(panel, geos, evaluation, settings)
    return Pretest(
        geos=geos,
        evaluation=evaluation,
        blocks=blocks[geos],
        response=response[:, evaluation].sum(axis=1),
        latest=response[:, -length:].sum(axis=1),
        series=response,
        observed=panel.observed,
        block_size=_block_size(panel, settings),
        spend=spend,
        faults=(*panel.findings.faults, *summed_amounts(panel, geos)),
        warnings=(
            *panel.findings.warnings,
            *data_warnings(panel, geos, slice(None)),
            *partial_end(panel, (geos,), slice(0, len(panel.calendar))),
            *warnings,
            *left_out,
            *proxy,
        ),
    )


def _evaluation_periods(panel: Panel, test_days: int, start: date | None) -> tuple[slice, list[str]]:
    calendar = panel.calendar
    length = calendar.periods_in(test_days)
    first, last = calendar.span(slice(None))
    if length >= len(calendar):
        raise InputError(
            f"{panel.path} covers {calendar.count(len(calendar))}, {first} to {last}. A design needs "
            f"--test-days {test_days} to evaluate on, and more to pair on. Add history, or shorten the test."
        )
    begin = 0 if start is None else calendar.dated(start, last).start
    if (start is not None and start < first) or begin + length > len(calendar):
        raise InputError(
            f"--evaluation-start {start} puts the evaluation period outside {panel.path}. "
            f"Give a date from {first} to {calendar.dates[-length]}."
        )
    warnings = []
    if abs(length * calendar.mean_days - test_days) > (3 if calendar.unit == "month" else 0):
        warnings.append(f"To fit the panel, --test-days {test_days} is taken as {calendar.count(length)}.")
    evaluation = slice(begin, begin + length)
    observed = panel.observed
    # Measured against the whole panel, which may lack every weekend.
    if observed[evaluation].mean() < 0.85 * observed.mean():
        warnings.append(
            f"Only {observed[evaluation].sum()} of the evaluation period's {calendar.count(length)} have "
            "rows, so the RMSE is too low. Choose another period with --evaluation-start."
        )
    return evaluation, warnings


def _block_size(panel: Panel, settings: Settings) -> int:
    return max(1, _BLOCK_DAYS[settings.pairing_period] // panel.calendar.period_days)


def _pairing_blocks(panel: Panel, evaluation: slice, settings: Settings) -> Floats:
    """Totals over whole blocks, counted back from the last date, that stay clear of the evaluation period."""
    calendar = panel.calendar
    size = _block_size(panel, settings)
    starts = np.arange(len(calendar) % size, len(calendar), size)
    clear = (starts + size <= evaluation.start) | (starts >= evaluation.stop)
    if not clear.any():
        raise InputError(
            f"{panel.path} has no whole {settings.pairing_period} to pair on outside the evaluation period. "
            "Add history, plan a shorter test, or choose a shorter --pairing-period."
        )
    return np.asarray(np.add.reduceat(panel.response, starts, axis=1)[:, clear])


def _usable_geos(panel: Panel, blocks: Floats, exclude: Sequence[str]) -> tuple[Integers, list[str]]:
    allowed = panel.markets
    allowed[geo_positions(panel, exclude, "--exclude")] = False
    panel.require_readable(np.flatnonzero(allowed), slice(None))
    # Two geos with no response are a perfect pair that measures nothing.
    idle = allowed & ~blocks.any(axis=1)
    geos = np.flatnonzero(allowed & ~idle)
    if len(geos) < 2 * MIN_PAIRS:
        raise InputError(
            f"{panel.path} has too few geos to pair: {len(geos)} that have response and are not excluded. "
            f"A design needs at least {2 * MIN_PAIRS}, for {MIN_PAIRS} pairs. Use smaller markets."
        )
    if len(geos) > MAX_DESIGN_GEOS:
        raise InputError(
            f"{panel.path} has {len(geos):,} geos, and a design takes at most {MAX_DESIGN_GEOS:,}. "
            "Merge them into larger markets, or exclude some."
        )
    warnings = []
    sizes = np.abs(blocks[geos]).sum(axis=1)
    if names := listing(repr(panel.geos[at]) for at in np.flatnonzero(idle)):
        warnings.append(f"Geos with no response in the pairing period are excluded: {names}.")
    if (share := sizes.max() / sizes.sum()) > 0.3:
        warnings.append(
            f"{panel.geos[geos[sizes.argmax()]]!r} alone has {percent(share, 0)} of the response. "
            "If it is a total of other geos, leave it out with --exclude, and any subtotals too."
        )
    return geos, warnings


def _usual_spend(
    panel: Panel, geos: Integers, evaluation: slice, settings: Settings
) -> tuple[Floats | None, list[str]]:
    if panel.spend is None or not panel.spend[geos].any():
        lack = "has no spend column" if panel.spend is None else "has no spend above zero"
        blind = " The usual spend, which blurs a heavy-up test, is unknown: the true RMSE may be larger."
        return None, [
            f"The panel {lack}, so the response is the spend proxy: the budget is taken to be shared out "
            f"in proportion to it.{blind if settings.kind == 'heavy-up' else ''}"
        ]
    spend = panel.spend[geos]
    if spend[:, evaluation].any():
        return spend[:, evaluation].sum(axis=1), []
    average = spend[:, spend.any(axis=0)].mean(axis=1) * (evaluation.stop - evaluation.start)
    return average, [
        "There is no spend in the evaluation period, so the spend proxy is each geo's average over the "
        f"{panel.calendar.unit}s that have some."
    ]
