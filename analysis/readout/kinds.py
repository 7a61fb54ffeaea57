"""Each kind of experiment, run as its own command would run it and summed up in a verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from analysis.budget import analyze_campaigns
from analysis.budget.looks import NoPeriodError
from analysis.interval import Interval
from analysis.lift import sales_lift
from analysis.looks.look import Look
from analysis.readout.settings import BudgetEntry, Entry, GeoEntry, LiftEntry
from bidlift.errors import InputError
from bidlift.report import Page

Verdict = Literal["cheaper", "dearer", "higher", "lower", "mixed", "unclear", "unreliable", "failed"]

_NEEDS_SALES = (
    "A geo experiment needs the advertiser's own sales by date and geo as its `table`. The bidder's export "
    "can only be the `spend`: a held-back geo has sales, but no clicks or attributed conversions."
)


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    page: Page
    data: dict[str, object] | None
    looks: tuple[Look, ...] = ()
    """What the verdict rests on, if the experiment is read by weekly looks: one for each goal."""


def analyze(entry: Entry, folder: Path) -> Finding:
    """``folder`` is where the entry's relative paths start."""
    if isinstance(entry, BudgetEntry):
        return _budget(entry, folder)
    return _lift(entry, folder) if isinstance(entry, LiftEntry) else _geo(entry, folder)


def _budget(entry: BudgetEntry, folder: Path) -> Finding:
    run = partial(
        analyze_campaigns,
        folder / entry.table,
        design=entry.design,
        bandwidth=entry.bandwidth,
        propensity=entry.propensity,
        test_share=entry.test_share,
        experiment=entry.experiment,
        test=entry.test,
        control=entry.control,
        confidence_level=entry.confidence,
        reading=entry.reading,
    )
    try:
        result = run(start=entry.start, through=entry.through, planned_end=entry.planned_end)
    except NoPeriodError:
        if entry.start or entry.through:
            raise
        result = run()
    looks = tuple(one.look for one in result.looks.values())
    intervals = [look.interval for look in looks] or [goal.interval for goal in result.goals.values()]
    verdict = _verdict(intervals, "cheaper", "dearer")
    if result.traffic is not None and result.traffic.mismatch:
        verdict = "failed"
    return Finding(verdict, result.page(), dict(result.data()), looks)


def _lift(entry: LiftEntry, folder: Path) -> Finding:
    result = sales_lift(
        folder / entry.table,
        outcome=entry.outcome,
        treatment=entry.treatment,
        covariates=entry.covariates,
        treated=entry.treated,
        control=entry.control,
        outcome_covariates=entry.outcome_covariates,
        categorical=entry.categorical,
        estimand=entry.estimand,
        method=entry.method,
        model=entry.model,
        weight=entry.weight,
        randomised=entry.randomised,
        exposure=entry.exposure,
        ratio=entry.ratio,
        levels=entry.levels,
        quantiles=entry.quantiles,
        confidence_level=entry.confidence,
        rng=entry.seed,
        reading=entry.reading,
    )
    verdict = _verdict([result.interval], "lower", "higher")
    return Finding(verdict, result.page(), dict(result.data()))


def _geo(entry: GeoEntry, folder: Path) -> Finding:
    # Imported here, so that a readout without a geo experiment does not wait for the compiler.
    from analysis.geo import analyze_panel
    from analysis.geo.unpaired.experiment import UnpairedAnalysis

    if entry.table is None:
        raise InputError(_NEEDS_SALES)
    spends = [entry.spend] if isinstance(entry.spend, str) else entry.spend or []
    result = analyze_panel(
        folder / entry.table,
        test_start=entry.test_start,
        test_end=entry.test_end,
        cooldown_end=entry.cooldown_end,
        planned_end=entry.planned_end,
        assignment=None if entry.assignment is None else folder / entry.assignment,
        treated=[entry.treated] if isinstance(entry.treated, str) else list(map(str, entry.treated or ())),
        method=entry.method,
        spend=[folder / one for one in spends],
        kind="go-dark" if entry.go_dark else None,
        trim_rate=entry.trim_rate,
        confidence_level=entry.confidence,
        week_ending=entry.week_ending,
        rng=entry.seed,
        reading=entry.reading,
    )
    if isinstance(result, UnpairedAnalysis):
        # The iROAS speaks where there is one, since in a go-dark test lower sales mean that the ads work.
        intervals = [] if result.interim else [result.interval or result.incremental_response.interval]
        return Finding(_verdict(intervals, "lower", "higher"), result.page(), dict(result.data()))
    looks = () if result.look is None else (result.look,)
    exact = looks[0].interval if looks else result.exact_interval
    # The geo page draws no conclusion from an unbounded interval, even one that leaves out zero.
    verdict = _verdict([exact], "lower", "higher") if all(map(math.isfinite, exact)) else "unclear"
    return Finding(verdict, result.page(), dict(result.data()), looks)


def _verdict(intervals: Iterable[Interval], below: Verdict, above: Verdict) -> Verdict:
    """What the intervals that leave out zero agree on."""
    sides = {below if one.high < 0 else above for one in intervals if not one.contains(0)}
    if len(sides) > 1:
        return "mixed"
    return sides.pop() if sides else "unclear"
