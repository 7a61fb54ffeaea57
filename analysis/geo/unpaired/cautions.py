"""The faults and warnings that only a test without pairs can have."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.geo.panels.experiment import GeoExperiment
from analysis.geo.panels.periods import Calendar
from analysis.geo.unpaired.extra_spend import ExtraSpend
from analysis.geo.unpaired.fit_checks import FitChecks
from analysis.geo.unpaired.methods import METHOD_NAMES
from analysis.geo.unpaired.placebos import GeoEffect, placebos_needed
from analysis.interval import Interval
from bidlift.report import interval_text, number, percent

NO_EXACT_TEST = (
    "There is no exact randomisation test: some geos on the design's shortlist are not in this analysis."
)
_ADVISED_EARLIER_PERIODS = 13
_ADVISED_CONTROLS = 9
_CHECK_LEVEL = 0.05
_TURBULENT = 2.0


def fit_faults(checks: FitChecks, calendar: Calendar) -> list[str]:
    if checks.poor:
        return [
            f"The fit before the test is poor: the control geos miss the treated ones by "
            f"{percent(checks.misfit)} in a usual {calendar.unit}, and each other by "
            f"{percent(checks.usual_misfit)}. Check the treated geos' earlier sales. If they changed for "
            "good at some date, keep only the rows since; otherwise add control markets that are like them."
        ]
    return [
        f"The fit breaks down just before the test: in the last {calendar.count(one.periods)} the treated "
        f"geos already stood {percent(abs(one.gap))} {'above' if one.gap > 0 else 'below'} their "
        "counterfactual, which would pass for an effect. If the treatment began earlier, correct "
        "--test-start. If it was a passing event, take those dates out of the table."
        for one in checks.backtests
        if one.failed
    ][:1]


def backtest_warnings(checks: FitChecks, calendar: Calendar) -> list[str]:
    return [
        f"The A/A run on the last {calendar.count(one.periods)} before the test finds a gap of "
        f"{percent(one.gap, signed=True)} (p = {number(one.p_value, 2)}). The treated geos were already "
        "straying from their controls, which may bias the result."
        for one in checks.backtests[:1]
        if one.p_value <= _CHECK_LEVEL and not checks.failed
    ]


def turbulence_warnings(checks: FitChecks) -> list[str]:
    """No plan can foresee dates on which all geos stray further, so the analysis names the cause."""
    return [
        f"The control geos strayed {checks.margin / one.margin:.1f} times as far from each other in the test "
        "as just before it. The interval is wider to match, so the test detects less than a plan made on "
        "the earlier dates would promise. Look for a holiday, another campaign or a change in the data."
        for one in checks.backtests[:1]
        if checks.margin > _TURBULENT * one.margin > 1e-6
    ]


def size_warnings(effect: GeoEffect, treated: int, controls: int, calendar: Calendar) -> list[str]:
    found = []
    placebos = len(effect.placebos)
    level = effect.confidence_level
    if math.isinf(effect.interval.high):
        found.append(
            f"The interval is unbounded: {controls:,} control geos give {placebos:,} placebos, and "
            f"{100 * level:g}% confidence needs {placebos_needed(level):,}. Add control markets, or give "
            f"--confidence {math.floor(100 * placebos / (placebos + 1)) / 100:g}."
        )
    elif controls < max(_ADVISED_CONTROLS, treated - 1, placebos_needed(level)):
        found.append(
            f"There are only {controls:,} control geos, for {treated:,} treated. That is few for "
            f"{100 * level:g}% confidence, so the interval is rough."
        )
    if effect.earlier < max(_ADVISED_EARLIER_PERIODS, len(effect.cumulative)):
        found.append(
            f"There are only {calendar.count(effect.earlier)} before the test to learn from. More would make "
            "the estimate more precise."
        )
    return found


def spend_warnings(spend: ExtraSpend | None, experiment: GeoExperiment) -> list[str]:
    panel = experiment.panel
    start = experiment.window.test.start
    if spend is None or panel.spend is None:
        return []
    if not spend.is_clear:
        return [
            f"There is no iROAS, because the spend did not clearly change: the treated geos spent "
            f"{panel.units.spend(spend.actual)}, and would have spent about "
            f"{panel.units.spend(spend.counterfactual)} anyway. Check the dates, the spend and the treated "
            "geos."
        ]
    if spend.basis == "response" and spend.counterfactual > 0.05 * abs(spend.amount):
        return [
            "There is no spend from before the test, so the treated geos are taken to spend as much for "
            f"their sales as the controls do: {panel.units.spend(spend.counterfactual)}. If they do not, the "
            "iROAS is off. Add the earlier spend."
        ]
    if spend.basis == "own past":
        return [
            "The treated geos also had ads before the test. Only the change from that, "
            f"{panel.units.spend(spend.amount)}, counts as extra spend. If the test began earlier, correct "
            "--test-start."
        ]
    own, others = (panel.spend[geos].sum(axis=0) for geos in (experiment.treated, experiment.control))
    usual = np.mean(own[experiment.window.test])
    if spend.basis == "known" and not others[start - 1] and own[start - 1] > 0.25 * usual:
        weekly = ", and whether a row's date ends its week (--week-ending)" * (panel.calendar.unit == "week")
        return [
            f"The treated geos already spent {panel.units.spend(own[start - 1])} in the "
            f"{panel.calendar.unit} before the test, which is not counted. Check the dates{weekly}."
        ]
    return []


def disagreements(effect: GeoEffect, cross_checks: Sequence[GeoEffect]) -> list[str]:
    """A noisier method that merely finds nothing does not disagree."""
    own = effect.interval
    return [
        f"The methods disagree: {METHOD_NAMES[other.method].lower()} finds {number(other.estimate, 3)} "
        f"({interval_text(*other.interval)}), against {number(effect.estimate, 3)} by "
        f"{METHOD_NAMES[effect.method].lower()}. Keep to the method that was chosen before the test, and "
        "treat the result as less sure than its interval says."
        for other in cross_checks
        if _side(other.interval) not in (0, _side(own))
        or abs(other.estimate - effect.estimate) > (other.margins[-1] + own.high - effect.estimate) / 2
    ][:1]


def _side(interval: Interval) -> int:
    return int(interval.low > 0) - int(interval.high < 0)
