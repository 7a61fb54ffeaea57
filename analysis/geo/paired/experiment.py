"""A finished geo experiment, from its tables to its conclusions."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np
from msgspec.structs import replace

from analysis.geo.arrays import Floats, Integers, Seed, fixed_seed
from analysis.geo.design.stored import Design
from analysis.geo.limits import ADVISED_PAIRS
from analysis.geo.paired.alternatives import Estimate, rank_estimate, sign_estimate
from analysis.geo.paired.checks import Checks, Placebo, run_checks
from analysis.geo.paired.estimator import TrimmedMatch, trimmed_match
from analysis.geo.panels.assignment import Assignment, Pair, check_labels, read_assignment
from analysis.geo.panels.panel import Panel, read_panel
from analysis.geo.panels.periods import Calendar
from analysis.geo.panels.spend import read_spend
from analysis.geo.panels.window import Window, as_date, find_window
from analysis.interval import Interval, check_confidence_level
from bidlift.errors import InputError, listing, suggestion
from bidlift.report import Result, number
from bidlift.tables import Origin, ReadOptions, TableLike, as_origin
from bidlift.wording import names_keywords

_CHECK_LEVEL = 0.05
_DENSE = 0.8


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
    warnings: tuple[str, ...]
    pairs: tuple[Pair, ...]
    calendar: Calendar
    response_by_arm: Floats
    """Each period's total over the untrimmed pairs: treatment above control."""

    @property
    def estimate(self) -> float:
        return self.fit.estimate

    @property
    def standard_error(self) -> float:
        return self.fit.standard_error

    @property
    def interval(self) -> Interval:
        return self.fit.interval


@names_keywords
def analyze_panel(
    panel: TableLike,
    *,
    test_start: date | str,
    test_end: date | str,
    cooldown_end: date | str | None = None,
    assignment: TableLike | Design | None = None,
    spend: TableLike | None = None,
    trim_rate: float | None = None,
    confidence_level: float = 0.9,
    week_ending: bool = False,
    rng: Seed = 0,
    reading: ReadOptions | None = None,
) -> GeoAnalysis:
    """Estimate the incremental return on ad spend (iROAS) of a paired geo test, as ``bidlift geo analyze``.

    The method is Trimmed Match (Chen and Au, arXiv:1908.02922). Spend and response count over the test and
    its cooldown. Dates are inclusive.

    Args:
        panel: Response by geo and date. A path, a pandas or polars DataFrame, or a mapping of columns.
        test_start: The test's first day, as a date or as "2026-03-02".
        test_end: The test's last day.
        cooldown_end: Count on to this day, for late effects.
        assignment: A design, or a table of geo, pair and assignment, unless the panel has those columns.
        spend: A table of date, geo and spend, unless the panel has spend.
        trim_rate: The share of pairs to trim from each tail. None lets the data choose.
        confidence_level: The level of the intervals, between 0 and 1.
        week_ending: A weekly row's date is the last day of its week, not the first.
        rng: A seed, or a NumPy generator.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> result = bidlift.analyze_panel(
    ...     "examples/geo-sales.csv",
    ...     spend="examples/geo-spend.csv",
    ...     assignment="examples/geo-assignment.csv",
    ...     test_start="2026-03-02",
    ...     test_end="2026-03-29",
    ... )
    >>> result.exact_interval.contains(0)
    False
    """
    check_confidence_level(confidence_level)
    start, end = as_date(test_start, "--test-start"), as_date(test_end, "--test-end")
    last = None if cooldown_end is None else as_date(cooldown_end, "--cooldown-end")
    reading = reading or ReadOptions()
    sales, arms = _read(as_origin(panel, "panel"), assignment, spend is None, week_ending, reading)
    window = find_window(sales, start, end, last)
    geos, warnings = _locate(sales, arms, window)
    costs = sales.spend
    if spend is not None:
        costs, spend_warnings = read_spend(as_origin(spend, "spend"), reading, sales, window, geos.ravel())
        warnings += spend_warnings
    if costs is None:
        raise InputError(
            f"{sales.path} has no spend column (spend or cost). "
            "Name it with --column spend=NAME, or give a table of date, geo and spend with --spend."
        )
    # One seed for every test, so that the p-value and the exact interval see the same flips.
    seed = fixed_seed(rng)
    return _analyze(sales, costs[geos], geos, arms, window, trim_rate, confidence_level, seed, warnings)


def _read(
    path: Origin,
    assignment: TableLike | Design | None,
    with_spend: bool,
    week_ending: bool,
    reading: ReadOptions,
) -> tuple[Panel, Assignment]:
    elsewhere = ([] if assignment is None else ["pair", "assignment"]) + ([] if with_spend else ["spend"])
    columns = {role: name for role, name in reading.columns.items() if role.casefold() not in elsewhere}
    own = replace(reading, columns=columns)
    panel = read_panel(
        path, own, with_spend=with_spend, with_labels=assignment is None, week_ending=week_ending
    )
    if assignment is not None:
        return panel, read_assignment(assignment, reading)
    assert panel.labels is not None
    return panel, check_labels(path, panel.labels)


def _locate(panel: Panel, arms: Assignment, window: Window) -> tuple[Integers, list[str]]:
    """Each pair's place in the panel, treatment above control, with the warnings so far."""
    position = {name: at for at, name in enumerate(panel.geos)}
    names = [[pair.treatment for pair in arms.pairs], [pair.control for pair in arms.pairs]]
    unassigned = sorted(position.keys() - {*names[0], *names[1], *arms.excluded})
    if missing := [name for name in names[0] + names[1] if name not in position]:
        raise InputError(
            f"The assignment names geos that have no row in {panel.path}: {listing(map(repr, missing))}. "
            f"Correct the names, or exclude their pairs.{suggestion(missing[0], unassigned)}"
        )
    geos = np.array([[position[name] for name in arm] for arm in names])
    _require_both_arms(panel, geos, window)
    warnings = [*panel.warnings, *arms.warnings, *window.warnings]
    if unassigned:
        warnings.append(f"Geos with no assignment are left out: {listing(map(repr, unassigned))}.")
    return geos, warnings + panel.data_warnings(geos.ravel(), window.measured)


def _require_both_arms(panel: Panel, geos: Integers, window: Window) -> None:
    """A table that lists only the geos with ads lacks a whole arm, whose sales would pass for the effect."""
    treatment, control = panel.present[geos].mean(axis=1)
    for name, own, other in (("treatment", treatment, control), ("control", control, treatment)):
        lost = np.zeros(len(own), dtype=np.bool_)
        lost[window.measured] = ((own == 0) & (other > 0))[window.measured]
        # In a sparse table, which leaves out its zeros, an arm can go without a sale by chance.
        if lost.any() and own[own > 0].mean() >= _DENSE:
            raise InputError(
                f"{panel.path} has no row for any {name} geo on {listing(panel.calendar.runs(lost))}, "
                "though it has rows for the other arm. Add them, with a response of 0 only if nothing at all "
                "was sold there."
            )


def _analyze(
    panel: Panel,
    costs: Floats,
    geos: Integers,
    arms: Assignment,
    window: Window,
    trim_rate: float | None,
    level: float,
    seed: int,
    warnings: list[str],
) -> GeoAnalysis:
    sales = panel.response[geos]
    spend, response = costs[..., window.measured].sum(axis=2), sales[..., window.measured].sum(axis=2)
    x, y = spend[0] - spend[1], response[0] - response[1]
    if spend.any() and np.array_equal(spend, response):
        raise InputError(f"The response in {panel.path} is the same as the spend. Check the two columns.")
    if abs(x.sum()) <= 1e-9 * spend.sum():
        raise InputError(
            f"There is no spend difference from {window.test_start} to {window.last_day}: the treatment geos "
            f"({listing(repr(pair.treatment) for pair in arms.pairs)}) and their controls each spent "
            f"{number(spend[0].sum())} in all. Check the dates, the spend and the assignment."
        )
    if not response.any():
        raise InputError(
            f"{panel.path} has no response in the paired geos from {window.test_start} to {window.last_day}. "
            "Check the dates and the response column."
        )
    fit = trimmed_match(x, y, trim_rate, level)
    exact, untrimmed = fit.exact_interval(seed), fit.candidates[0]
    checks = run_checks(spend, response, fit.estimate, _placebo(panel, sales, window, fit, seed))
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
        warnings=(
            *warnings,
            *_timing_warnings(costs[0] - costs[1], window, panel.calendar),
            *_contrary_spend(x, arms),
            *_fit_warnings(fit, exact),
            *_check_warnings(checks),
        ),
        pairs=arms.pairs,
        calendar=panel.calendar,
        response_by_arm=np.delete(sales, fit.trimmed_pairs, axis=1).sum(axis=1),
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
    def share(response: float) -> float:
        if treated_response <= 0:
            return math.nan
        if response == -math.inf:
            return -1.0
        return response / (treated_response - response) if response < treated_response else math.inf

    low, high = sorted(end * spend for end in interval)
    response = Estimate(iroas * spend, Interval(low, high))
    return Increments(spend, response, Estimate(share(iroas * spend), Interval(share(low), share(high))))


def _timing_warnings(gaps: Floats, window: Window, calendar: Calendar) -> list[str]:
    """``gaps`` is treatment less control spend, by pair and period. It should begin and end with the test."""
    usual, found = gaps[:, window.test].mean(axis=1).sum(), []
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
