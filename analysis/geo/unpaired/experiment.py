"""A geo test without pairs, from its checked tables to its conclusions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import get_args

import numpy as np

from analysis.geo.arrays import Integers
from analysis.geo.limits import MIN_CONTROLS
from analysis.geo.panels.experiment import GeoExperiment
from analysis.geo.panels.periods import Calendar
from analysis.geo.panels.units import Units
from analysis.geo.panels.window import Window
from analysis.geo.unpaired import cautions
from analysis.geo.unpaired.extra_spend import ExtraSpend, extra_spend
from analysis.geo.unpaired.fit_checks import LEAST_EARLIER_PERIODS, FitChecks, check_fit
from analysis.geo.unpaired.methods import Method
from analysis.geo.unpaired.placebos import GeoEffect, estimate_effect, placebo_groups, placebos_needed
from analysis.geo.unpaired.sample import Sample, take_sample
from analysis.geo.unpaired.selection.shortlist import randomisation_p_value
from analysis.geo.unpaired.selection.stored import Selection
from analysis.geo.unpaired.series import Series
from analysis.interval import Estimate, Interval, lift_of
from bidlift.errors import InputError
from bidlift.report import Result

# Past this many geos, the methods that need an optimiser would take many seconds as cross-checks.
_MOST_GEOS_TO_OPTIMISE = 400
# For those methods, placebos times geos squared times periods may come to this: about a second.
_OPTIMISER_WORK = 2e9


@dataclass(frozen=True)
class RandomisationTest:
    p_value: float
    groups: int
    """How many the lot was drawn from. The p-value cannot be under one in that many."""


@dataclass(frozen=True, eq=False)
class UnpairedAnalysis(Result):
    """The effect on the treated geos. ``estimate`` and ``interval`` are the iROAS, or None without spend."""

    _report = "analysis.geo.unpaired.report"

    effect: GeoEffect
    cross_checks: tuple[GeoEffect, ...]
    spend: ExtraSpend | None
    checks: FitChecks
    randomisation: RandomisationTest | None
    treated: tuple[str, ...]
    weights: dict[str, float]
    """Each control geo's part in the counterfactual, largest first."""
    window: Window
    planned_end: date | None
    interim: bool
    """Whether the data stop before the planned end, in which case there is no verdict."""
    calendar: Calendar
    periods: Integers
    """Where the effect's periods stand in the calendar."""
    units: Units
    columns: dict[str, str]
    faults: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def method(self) -> Method:
        return self.effect.method

    @property
    def p_value(self) -> float:
        return self.effect.p_value

    @property
    def incremental_response(self) -> Estimate:
        return self.effect.total

    @property
    def lift(self) -> Estimate:
        return self.lift_by(self.effect)

    @property
    def estimate(self) -> float | None:
        return None if (iroas := self.iroas_by(self.effect)) is None else iroas.estimate

    @property
    def interval(self) -> Interval | None:
        return None if (iroas := self.iroas_by(self.effect)) is None else iroas.interval

    def lift_by(self, effect: GeoEffect) -> Estimate:
        return lift_of(effect.total, float(effect.actual[effect.earlier :].sum()))

    def iroas_by(self, effect: GeoEffect) -> Estimate | None:
        return self.spend.iroas(effect.total) if self.spend is not None and self.spend.is_clear else None


def analyze_unpaired(
    experiment: GeoExperiment, method: Method, level: float, seed: int, planned_end: date | None
) -> UnpairedAnalysis:
    panel = experiment.panel
    window = experiment.window
    selection = experiment.assignment.selection
    sample = take_sample(panel, experiment.treated, experiment.control, window.measured)
    series = sample.series
    treated = sample.rows(experiment.treated)
    _require_enough(experiment, sample)
    groups = placebo_groups(len(series) - len(treated), len(treated), np.random.default_rng(seed))
    effect, *cross_checks = _by_each_method(series, treated, method, groups, level)
    costs = None if panel.spend is None else panel.spend[sample.geos, : window.measured.stop]
    spend = (
        None if costs is None else extra_spend(costs, window.measured.start, series, treated, groups, level)
    )
    checks = check_fit(series, treated, groups)
    names = [panel.geos[at] for at in sample.geos]
    # Limits that leave one group leave nothing to chance.
    lottery = selection if selection is not None and len(selection.shortlist) > 1 else None
    randomisation = None if lottery is None else _randomisation_test(lottery, sample, names)
    if planned_end is None and selection is not None:
        planned_end = _designed_end(selection, panel.calendar, window)
    controls = sorted(np.setdiff1d(np.arange(len(series)), treated), key=lambda at: -abs(effect.weights[at]))
    return UnpairedAnalysis(
        effect=effect,
        cross_checks=tuple(cross_checks),
        spend=spend,
        checks=checks,
        randomisation=randomisation,
        treated=tuple(names[at] for at in treated),
        weights={names[at]: float(effect.weights[at]) + 0.0 for at in controls},
        window=window,
        planned_end=planned_end,
        interim=planned_end is not None and panel.calendar.span(window.measured)[1] < planned_end,
        calendar=panel.calendar,
        periods=sample.periods,
        units=panel.units,
        columns=panel.findings.columns,
        faults=(*panel.findings.faults, *cautions.fit_faults(checks, panel.calendar)),
        warnings=(
            *panel.findings.warnings,
            *sample.warnings,
            *cautions.size_warnings(effect, len(treated), len(controls), panel.calendar),
            *cautions.backtest_warnings(checks, panel.calendar),
            *cautions.turbulence_warnings(checks),
            *cautions.spend_warnings(spend, experiment),
            *cautions.disagreements(effect, cross_checks),
            *([cautions.NO_EXACT_TEST] if lottery is not None and randomisation is None else []),
        ),
    )


def _by_each_method(
    series: Series, treated: Integers, chosen: Method, groups: Integers, level: float
) -> Iterator[GeoEffect]:
    """The chosen one first. Fewer placebos make an interval's width less steady, but it covers as often."""
    for method in dict.fromkeys([chosen, *get_args(Method)]):
        count = len(groups)
        if method in ("synthetic", "sdid"):
            if method != chosen and len(series) > _MOST_GEOS_TO_OPTIMISE:
                continue
            work = _OPTIMISER_WORK if method == chosen else _OPTIMISER_WORK / 4
            affordable = min(200, int(work / (len(series) ** 2 * series.earlier)))
            count = max(affordable // 20 * 20 - 1, 19, placebos_needed(level))
        yield estimate_effect(series, treated, method, groups[:count], level)


def _require_enough(experiment: GeoExperiment, sample: Sample) -> None:
    panel = experiment.panel
    series = sample.series
    treated = len(experiment.treated)
    if series.earlier < LEAST_EARLIER_PERIODS:
        raise InputError(
            f"{panel.path} has too few earlier periods: {panel.calendar.count(series.earlier)} before "
            f"{experiment.window.test_start}. A test without pairs learns from them what the treated geos "
            f"would have sold, and needs at least {LEAST_EARLIER_PERIODS}; a year is best. Add the earlier "
            "sales."
        )
    if (controls := len(series) - treated) < max(MIN_CONTROLS, math.ceil(treated / 2)):
        swap = (
            " The arms look reversed: name the few with --treated, and give --kind go-dark if the ads were "
            "held back there."
        )
        raise InputError(
            f"There are too few control geos with sales before the test: {controls:,}, for {treated:,} "
            f"treated. A test without pairs needs at least {MIN_CONTROLS}, and half as many as are treated. "
            f"Add the untreated markets.{swap if treated > controls else ''}"
        )
    if not series.response[:, series.earlier :].any():
        raise InputError(
            f"{panel.path} has no response from {experiment.window.test_start} to "
            f"{experiment.window.last_day}. Check the dates and the response column."
        )


def _randomisation_test(selection: Selection, sample: Sample, names: list[str]) -> RandomisationTest | None:
    """None if some shortlisted geo cannot be analysed."""
    position = {name: at for at, name in enumerate(names)}
    groups = np.array([position.get(one.geo, -1) for one in selection.assignment])[
        np.array(selection.shortlist)
    ]
    is_drawn = np.isin(groups, [position[name] for name in selection.treated]).all(axis=1)
    if (groups < 0).any() or not is_drawn.any():
        return None
    return RandomisationTest(
        randomisation_p_value(sample.series, groups, int(is_drawn.argmax())), len(groups)
    )


def _designed_end(selection: Selection, calendar: Calendar, window: Window) -> date:
    """The last day of a test as long as its design says, in whole periods."""
    first = calendar.starts[window.test.start]
    periods = calendar.periods_in(selection.settings.test_days)
    is_monthly = calendar.unit == "month"
    after = first.astype("datetime64[M]") + periods if is_monthly else first + periods * calendar.period_days
    return date.fromisoformat(str(after.astype("datetime64[D]") - 1))
