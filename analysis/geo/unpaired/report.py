"""The page and the JSON of `geo analyze` for a test without pairs."""

import math
from dataclasses import asdict
from functools import partial

from analysis.geo.unpaired import plots
from analysis.geo.unpaired.experiment import UnpairedAnalysis
from analysis.geo.unpaired.methods import METHOD_NAMES
from analysis.geo.unpaired.placebos import GeoEffect
from bidlift.errors import listing
from bidlift.report import Page, Plot, Table, interval_text, number, percent

_share = partial(percent, decimals=1, signed=True)

_METHOD_NOTE = (
    "The counterfactual is what the treated geos would have had without the treatment, predicted from the "
    "control geos. Each placebo is a group of untreated geos, analysed as if it had been treated and "
    "rescaled to the treated geos' size and noise. The interval comes from how far the placebos stray. It is "
    "approximate: it assumes that the treated geos would have strayed as others do, and that ads in one geo "
    "do not sell in another."
)
_HAND_PICKED_NOTE = (
    "Hand-picked markets make a weaker claim than a lottery. No interval covers a local event, such as a new "
    "shop or a rival's campaign, or whatever led someone to pick these markets. `bidlift geo select` draws "
    "markets by lot, which allows an exact test."
)
_LOTTERY_NOTE = (
    "These markets were drawn by lot from a shortlist, which makes a stronger claim than hand-picked "
    "markets. The exact randomisation test asks how many groups on that shortlist moved as far, and needs "
    "no model to be right. It holds if the first draw was kept."
)
_IROAS_NOTE = (
    "The iROAS (incremental return on ad spend) is the extra response that one extra unit of spend caused. "
    "It speaks for the treated geos alone."
)


def data(result: UnpairedAnalysis) -> dict[str, object]:
    window, spend = result.window, result.spend
    return {
        "method": result.method,
        "treated": result.treated,
        "controls": len(result.weights),
        **_figures(result, result.effect),
        "confidence": result.effect.confidence_level,
        "incremental_spend": None if spend is None else spend.amount,
        "randomisation": None if result.randomisation is None else asdict(result.randomisation),
        "alternatives": {other.method: _figures(result, other) for other in result.cross_checks},
        "weights": result.weights,
        "checks": asdict(result.checks),
        "earlier_periods": result.effect.earlier,
        "test_start": window.test_start,
        "test_end": window.test_end,
        "cooldown_end": window.cooldown_end,
        "planned_end": result.planned_end,
        "interim": result.interim,
    }


def _figures(result: UnpairedAnalysis, effect: GeoEffect) -> dict[str, object]:
    iroas = result.iroas_by(effect)
    return {
        "estimate": None if iroas is None else iroas.estimate,
        "interval": None if iroas is None else iroas.interval,
        "incremental_response": asdict(effect.total),
        "lift": asdict(result.lift_by(effect)),
        "p_value": effect.p_value,
        "placebos": len(effect.placebos),
    }


def page(result: UnpairedAnalysis) -> Page:
    claim = _HAND_PICKED_NOTE if result.randomisation is None else _LOTTERY_NOTE
    return Page(
        title="Geo experiment without pairs",
        conclusion=_conclusion(result),
        warnings=result.warnings,
        plots=_plots(result),
        tables=[_results(result), _cross_checks(result), _checks(result), _weights(result)],
        notes=[claim, _METHOD_NOTE, *([] if result.estimate is None else [_IROAS_NOTE])],
    )


def _level(result: UnpairedAnalysis) -> str:
    return f"{100 * result.effect.confidence_level:g}%"


def _conclusion(result: UnpairedAnalysis) -> str:
    total, lift, units = result.incremental_response, result.lift, result.units
    where = listing(result.treated) if len(result.treated) <= 3 else f"the {len(result.treated)} treated geos"
    change = f"{units.response(total.estimate)}, or {_share(lift.estimate)}"
    if result.interim:
        return (
            f"It is too early for a verdict: the test is planned to end on {result.planned_end}, and without "
            f"pairs its interval holds only then. So far the change in {units.name} in {where} is {change}."
        )
    if math.isinf(total.interval.high):
        return (
            f"This test cannot measure the effect: there are too few placebos to bound its {_level(result)} "
            f"interval, so the estimate of {change}, should not be used."
        )
    figure = f"{change} ({_level(result)} interval {interval_text(*lift.interval, _share)})"
    if total.interval.contains(0):
        finding = (
            f"The test found no clear effect on {units.name} in {where}. The change is estimated at {figure}."
        )
    elif result.spend is None or not result.spend.is_clear:
        finding = f"The treatment {_verb(total.estimate)} {units.name} in {where}: the change is {figure}."
    else:
        amount = result.spend.amount
        finding = (
            f"The ads {_verb(total.estimate / amount)} {units.name}: spending {units.spend(abs(amount))} "
            f"{'more' if amount > 0 else 'less'} in {where} made a change of {figure}."
        )
    return finding + _iroas_sentence(result) + _exact_sentence(result)


def _verb(change: float) -> str:
    return "raised" if change > 0 else "lowered"


def _iroas_sentence(result: UnpairedAnalysis) -> str:
    if (iroas := result.iroas_by(result.effect)) is None:
        return ""
    ends = interval_text(*iroas.interval, partial(number, digits=3))
    return f" The iROAS is {result.units.iroas(iroas.estimate)} ({ends})."


def _exact_sentence(result: UnpairedAnalysis) -> str:
    if (test := result.randomisation) is None:
        return ""
    if test.groups * (1 - result.effect.confidence_level) < 1 - 1e-9:
        return (
            f" The shortlist of {test.groups} is too short for the exact randomisation test to show anything."
        )
    return f" The exact randomisation test gives p = {number(test.p_value, 2)}."


def _plots(result: UnpairedAnalysis) -> list[Plot]:
    return [
        Plot(
            "Actual against counterfactual",
            partial(plots.around_test, result=result),
            "The treated geos' total, and what the control geos say that it would have been.",
        ),
        Plot(
            "Cumulative effect",
            partial(plots.cumulative_effect, result=result),
            f"The running total of the difference, with its {_level(result)} interval. Judge by its end "
            "alone.",
        ),
        Plot(
            "This test among the placebos",
            partial(plots.placebos, result=result),
            "What the same analysis finds in groups of untreated geos. A real effect stands apart from them.",
        ),
        Plot(
            "The fit before the test",
            partial(plots.earlier_fit, result=result),
            "As a share of the treated geos' mean. It should stay near zero, with no trend or late step.",
        ),
        Plot(
            "Weights of the control geos",
            partial(plots.weights, result=result),
            "The largest parts of the counterfactual. A negative weight offsets what the others have in "
            "excess.",
        ),
    ]


def _results(result: UnpairedAnalysis) -> Table:
    total, lift, window, units = result.incremental_response, result.lift, result.window, result.units
    rows: list[list[object]] = [
        [
            f"Incremental {units.noun}",
            units.response(total.estimate),
            interval_text(*total.interval, units.response),
        ],
        ["Lift", _share(lift.estimate), interval_text(*lift.interval, _share)],
    ]
    if result.spend is not None:
        rows.append(["Incremental spend", units.spend(result.spend.amount), ""])
    if (iroas := result.iroas_by(result.effect)) is not None:
        rows.append(["iROAS", iroas.estimate, interval_text(*iroas.interval)])
    if not result.interim:
        rows.append([f"p-value, by {len(result.effect.placebos):,} placebos", f"{result.p_value:.3f}", ""])
    if not result.interim and (test := result.randomisation) is not None:
        rows.append([f"Exact p-value, among {test.groups:,} shortlisted groups", f"{test.p_value:.3f}", ""])
    cooldown = f", with cooldown to {window.cooldown_end}" if window.cooldown_end else ""
    claim = "" if result.randomisation else " Hand-picked markets make a weaker claim than a lottery."
    note = (
        f"{METHOD_NAMES[result.method]} method, {window.test_start} to {window.test_end}{cooldown}. Treated: "
        f"{listing(result.treated, 15)}. {len(result.weights):,} control geos.{claim}"
    )
    return Table(
        "So far" if result.interim else "Results", ["", "Estimate", f"{_level(result)} interval"], rows, note
    )


def _cross_checks(result: UnpairedAnalysis) -> Table:
    def row(effect: GeoEffect) -> list[object]:
        lift = result.lift_by(effect)
        iroas = result.iroas_by(effect)
        cells = [
            METHOD_NAMES[effect.method],
            effect.estimate,
            _share(lift.estimate),
            interval_text(*lift.interval, _share),
        ]
        return cells if iroas is None else [*cells, iroas.estimate]

    rows = [row(effect) for effect in (result.effect, *result.cross_checks)]
    headings = ["Method", f"Incremental {result.units.noun}", "Lift", f"{_level(result)} interval", "iROAS"]
    note = "The first row is the result. To pick another after seeing these would overstate the effect."
    return Table("Cross-checks", headings[: len(rows[0])], rows, note)


def _checks(result: UnpairedAnalysis) -> Table:
    checks, calendar = result.checks, result.calendar
    rows = [
        [f"Miss in a usual {calendar.unit}, treated geos", percent(checks.misfit), ""],
        ["The same, median placebo", percent(checks.usual_misfit), ""],
        *(
            [f"A/A run on the last {calendar.count(one.periods)}", _share(one.gap), f"{one.p_value:.3f}"]
            for one in checks.backtests
        ),
    ]
    note = f"By the ridge method, on {calendar.count(result.effect.earlier)}. An A/A run should find nothing."
    return Table("Fit before the test", ["Check", "Value", "p"], rows, note)


def _weights(result: UnpairedAnalysis) -> Table:
    rows = [[name, f"{weight:z.3f}"] for name, weight in result.weights.items() if weight]
    note = "A weight of 0.1 means that 10% more in that geo adds 1% to the counterfactual."
    return Table("Control geos", ["Geo", "Weight"], rows, note, page_only=True)
