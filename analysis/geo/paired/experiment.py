"""A paired geo experiment, from its checked panel to its conclusions."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from analysis.geo.arrays import Floats
from analysis.geo.limits import ADVISED_PAIRS
from analysis.geo.paired.alternatives import rank_estimate, sign_estimate
from analysis.geo.paired.checks import Checks, Placebo, run_checks
from analysis.geo.paired.estimator import TrimmedMatch, trimmed_match
from analysis.geo.paired.looks import look_at_pairs
from analysis.geo.panels.assignment import Assignment, Pair
from analysis.geo.panels.experiment import GeoExperiment
from analysis.geo.panels.panel import Panel
from analysis.geo.panels.periods import Calendar
from analysis.geo.panels.units import Units
from analysis.geo.panels.window import Window
from analysis.interval import Estimate, Interval, lift_of
from analysis.looks.look import Look
from bidlift.errors import InputError, listing
from bidlift.report import Result, number

_CHECK_LEVEL = 0.05


@dataclass(frozen=True)
class Increments:
    """What the treatment changed, over all pairs. A go-dark test has negative spend and lift."""

    incremental_spend: float
    incremental_response: Estimate
    lift: Estimate
    """Incremental response as a share of what the treatment geos would have had untreated."""


@dataclass(frozen=True, eq=False)
class GeoAnalysis(Result):
    """The iROAS of a geo experiment. ``fit`` has the pairs in the order of ``pairs``."""

    _report = "analysis.geo.paired.report"

    fit: TrimmedMatch
    exact_interval: Interval
    p_value: float
    totals: Increments
    alternatives: dict[str, Estimate]
    checks: Checks
    window: Window
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
    columns: dict[str, str]
    units: Units
    pairs: tuple[Pair, ...]
    calendar: Calendar
    response_by_arm: Floats
    """Each period's total over the untrimmed pairs: treatment above control."""
    look: Look | None = None
    """The weekly look, if a planned end was given."""

    @property
    def estimate(self) -> float:
        return self.fit.estimate

    @property
    def standard_error(self) -> float:
        return self.fit.standard_error

    @property
    def interval(self) -> Interval:
        return self.fit.interval


def analyze_pairs(
    experiment: GeoExperiment,
    trim_rate: float | None,
    level: float,
    seed: int,
    planned_end: date | None = None,
) -> GeoAnalysis:
    panel, window, arms = experiment.panel, experiment.window, experiment.assignment
    if panel.spend is None:
        raise InputError(
            f"{panel.path} has no spend column (spend or cost). "
            "Name it with --column spend=NAME, or give a table of geo and spend with --spend."
        )
    geos = np.array([experiment.treated, experiment.control])
    sales = panel.response[geos]
    costs = panel.spend[geos]
    spend, response = costs[..., window.measured].sum(axis=2), sales[..., window.measured].sum(axis=2)
    x, y = spend[0] - spend[1], response[0] - response[1]
    _require_a_test(experiment, spend, response)
    fit = trimmed_match(x, y, trim_rate, level)
    exact = fit.exact_interval(seed)
    untrimmed = fit.candidates[0]
    readable = sales * panel.readable(geos.ravel())
    checks = run_checks(spend, response, fit.estimate, _placebo(panel, readable, window, fit, seed))
    look = None
    if planned_end is not None:
        gaps = np.array([costs[0] - costs[1], sales[0] - sales[1]])
        look, warnings = look_at_pairs(experiment, gaps, planned_end, trim_rate, level, seed)
        panel.findings.warnings += warnings
    return GeoAnalysis(
        fit=fit,
        exact_interval=exact,
        p_value=fit.p_value(0.0, seed),
        totals=_totals(float(x.sum()), float(response[0].sum()), fit.estimate, exact),
        alternatives={
            "empirical": Estimate(untrimmed.estimate, untrimmed.interval),
            "sign": sign_estimate(x, y, level),
            "rank": rank_estimate(x, y, level),
        },
        checks=checks,
        window=window,
        faults=tuple(panel.findings.faults),
        warnings=(
            *panel.findings.warnings,
            *_timing_warnings(costs[0] - costs[1], window, panel.calendar),
            *_contrary_spend(x, arms),
            *_fit_warnings(fit, exact),
            *_check_warnings(checks),
        ),
        columns=panel.findings.columns,
        units=panel.units,
        pairs=arms.pairs,
        calendar=panel.calendar,
        response_by_arm=np.delete(readable, fit.trimmed_pairs, axis=1).sum(axis=1),
        look=look,
    )


def _require_a_test(experiment: GeoExperiment, spend: Floats, response: Floats) -> None:
    dates = f"from {experiment.window.test_start} to {experiment.window.last_day}"
    if abs(spend[0].sum() - spend[1].sum()) <= 1e-9 * spend.sum():
        raise InputError(
            f"There is no spend difference {dates}: the treatment geos "
            f"({listing(map(repr, experiment.assignment.treated))}) and their controls each spent "
            f"{number(spend[0].sum())} in all. Check the dates, the spend and the assignment."
        )
    if not response.any():
        raise InputError(
            f"{experiment.panel.path} has no response in the paired geos {dates}. "
            "Check the dates and the response column."
        )


def _placebo(panel: Panel, sales: Floats, window: Window, fit: TrimmedMatch, seed: int) -> Placebo | None:
    # The spend is the test's own, because before a hold-back test there may have been none.
    before = sales[..., window.before].sum(axis=2)
    if not before.any():
        return None
    trim_rate = None if fit.data_driven else fit.trim_rate
    try:
        run = trimmed_match(fit.spend_differences, before[0] - before[1], trim_rate, fit.confidence_level)
    except InputError:
        return None  # the fixed trim has no root here
    first, last = panel.calendar.span(window.before)
    return Placebo(first, last, run.estimate, run.exact_interval(seed), run.p_value(0.0, seed))


def _totals(spend: float, treated_response: float, iroas: float, interval: Interval) -> Increments:
    low, high = sorted(end * spend for end in interval)
    response = Estimate(iroas * spend, Interval(low, high))
    return Increments(spend, response, lift_of(response, treated_response))


def _timing_warnings(gaps: Floats, window: Window, calendar: Calendar) -> list[str]:
    """``gaps`` is treatment less control spend, by pair and period. It should begin and end with the test."""
    usual = gaps[:, window.test].mean(axis=1).sum()
    found = []
    start, stop = window.test.start, window.test.stop
    edges = (
        (slice(max(start - 1, 0), start), f"the {calendar.unit} before the test", "may inflate the iROAS"),
        (slice(stop, window.measured.stop), "the cooldown", "is counted as part of the test"),
    )
    weekly = ", and whether a row's date ends its week (--week-ending)" if calendar.unit == "week" else ""
    for periods, when, effect in edges:
        outside = gaps[:, periods].sum(axis=1) * np.sign(usual)
        # Pairs also differ by chance, but then about as many lean each way.
        leaning = np.sign(outside).sum() > 2.5 * math.sqrt(np.count_nonzero(outside))
        if leaning and outside.sum() > 0.25 * abs(usual):
            found.append(
                f"Spend also differed between the arms in {when}, by {number(outside.sum())}, which "
                f"{effect}. Check the dates{weekly}."
            )
    return found


def _contrary_spend(differences: Floats, arms: Assignment) -> list[str]:
    """A few pairs whose spend went the other way, where nearly all agree, are likely to be mislabelled."""
    leaning = np.sign(differences.sum()) * differences
    odd = np.flatnonzero(leaning < -0.25 * np.median(leaning))
    if not 0 < len(odd) <= 0.1 * len(differences) or np.median(leaning) <= 0:
        return []
    named = (
        f"{arms.pairs[at].name} ({arms.pairs[at].treatment!r}, {arms.pairs[at].control!r})" for at in odd
    )
    return [
        f"The spend difference has the opposite sign to the rest in pair {listing(named)}. "
        "Check that the ads followed the assignment."
    ]


def _fit_warnings(fit: TrimmedMatch, exact: Interval) -> list[str]:
    found = []
    if fit.pairs < ADVISED_PAIRS:
        found.append(
            f"There are only {fit.pairs} pairs. With under {ADVISED_PAIRS}, trust the exact interval alone."
        )
    named = (("t", fit.interval), ("exact", exact))
    if unbounded := [name for name, ends in named if not all(map(math.isfinite, ends))]:
        # The least p-value that sign flips can give.
        floor = 2.0 ** (1 - fit.pairs)
        cause = (
            f"{fit.pairs} pairs allow at most {math.floor(1e4 * (1 - floor)) / 100:g}% confidence. "
            "Lower --confidence"
            if floor > round(1 - fit.confidence_level, 12)
            else "at this confidence level, the difference in spend between the arms could be chance"
        )
        found.append(
            f"The {' and the '.join(unbounded)} interval {'are' if len(unbounded) > 1 else 'is'} unbounded: "
            f"{cause}."
        )
    elif fit.interval.contains(0) != exact.contains(0):
        found.append(
            f"The two intervals disagree about zero: the {'t' if exact.contains(0) else 'exact'} interval "
            "excludes it and the other does not. The evidence is borderline; go by the exact interval."
        )
    if fit.standard_error == 0:
        found.append(
            "The untrimmed pairs fit with no error at all, so the t interval means little. "
            "This happens when most geos have no response; try --trim-rate 0."
        )
    return found


def _check_warnings(checks: Checks) -> list[str]:
    found = []
    if checks.aa is not None and checks.aa.p_value <= _CHECK_LEVEL:
        found.append(
            f"The A/A run finds an iROAS of {number(checks.aa.estimate, 3)} before the test began "
            f"(p = {number(checks.aa.p_value, 2)}). The arms already differed, which may bias the result."
        )
    tests = (("symmetry", checks.symmetry_p_value), ("Kolmogorov-Smirnov", checks.ks_p_value))
    found += [
        f"The {name} check fails (p = {number(p_value, 2)}). The iROAS may differ widely between geos, "
        "or the assignment may not have been random."
        for name, p_value in tests
        if p_value <= _CHECK_LEVEL
    ]
    return found
