"""The page and the JSON of `geo design`."""

from functools import partial

import msgspec
import numpy as np

from analysis.geo.design import plots
from analysis.geo.design.choice import DEFAULT_COVERAGE, DEFAULT_GEO_SHARE
from analysis.geo.design.stored import Design
from bidlift.errors import listing
from bidlift.report import Page, Plot, Table, number, percent
from bidlift.wording import with_flags

_ACTIONS = {
    "holdback": "Spend {budget} {where}, and nothing in their controls.",
    "heavy-up": "Spend {budget} more than usual {where}, and the usual in their controls.",
    "go-dark": "Withhold {budget} by stopping the ads {where}, and spend the usual in their controls.",
}
_BUDGETS = {"holdback": "Budget", "heavy-up": "Extra budget", "go-dark": "Spend withheld"}
_NOTES = (
    "The iROAS (incremental return on ad spend) is the extra response that one extra unit of spend causes. "
    "The RMSE is the typical error of its estimate, found by simulating the experiment on the evaluation "
    "period, which played no part in the pairing. It holds as far as the test period resembles that one.",
    "The minimum detectable iROAS comes from rehearsals of the whole experiment on past dates: pairing, "
    "balancing, and the exact test of `geo analyze`. It holds on average over periods like those. In a "
    "season when the geos move apart more than usual, the test has less power.",
    "Trimmed Match Design (Chen, Longfils and Remy) pairs the geos whose past response is most alike and "
    "leaves out those with no good match. The result then speaks for the paired geos. Do not swap or drop "
    "geos afterwards, or try seeds until the assignment pleases: the analysis relies on the coin tosses.",
)


def data(design: Design) -> dict[str, object]:
    fields: dict[str, object] = msgspec.to_builtins(design, enc_hook=with_flags)
    return {
        key: value
        for key, value in fields.items()
        if key not in ("format_version", "history", "units", "columns", "faults")
    }


def page(design: Design) -> Page:
    return Page(
        title="Geo experiment design",
        conclusion=_conclusion(design),
        warnings=design.warnings,
        plots=_plots(design),
        tables=[*_budgets(design), _summary(design), _balance(design), _pairs(design), _candidates(design)],
        notes=_NOTES,
    )


def _share(value: float) -> str:
    return f"{100 * value:g}%"


def _conclusion(design: Design) -> str:
    settings, chosen, target = design.settings, design.chosen, design.target
    where = f"over {settings.test_days} days in the {chosen.pairs} treatment geos"
    action = _ACTIONS[settings.kind].format(budget=design.units.spend(settings.budget), where=where)
    aim = f"with {_share(settings.power)} power at {_share(settings.confidence)} confidence"
    aim += ", by its last weekly look" if settings.weekly_looks else ""
    if chosen.minimum_detectable_iroas is None:
        return (
            f"This test can detect no iROAS {aim}: too often its interval would be unbounded. Use more "
            "pairs, a lower confidence, or a budget that stands out more from the usual spend."
        )
    text = (
        f"{action} The test can detect an iROAS of {number(chosen.minimum_detectable_iroas, 3)} or more, "
        f"{aim}."
    )
    if design.units.measure:
        text += f" That is {design.units.iroas(chosen.minimum_detectable_iroas)}."
    if target is None or target.budget_needed is None:
        return text
    return (
        f"{text} Detecting an iROAS of {target.iroas:g} takes a budget of {number(target.budget_needed, 3)}."
    )


def _plots(design: Design) -> list[Plot]:
    tracking = [
        Plot(
            "How alike the pairs are",
            partial(plots.pairs, design=design),
            "Each pair's response in the evaluation period. A perfect pair is on the line.",
        ),
        Plot(
            "Treatment against control over time",
            partial(plots.arms_over_time, design=design),
            "Total response of each arm before the test. The two should move together.",
        ),
    ]
    if len(design.candidates) == 1:
        return tracking
    return [
        Plot(
            "RMSE against pair count",
            partial(plots.rmse, design=design),
            "Fewer pairs match better. Counts that are far worse than the rest run off the top.",
        ),
        Plot(
            "Budget share against pair count",
            partial(plots.budget_share, design=design),
            "The budget over the treatment geos' response. Fewer pairs must absorb the same budget.",
        ),
        *tracking,
    ]


def _budgets(design: Design) -> list[Table]:
    """What the media buyer sets up. A design stored before budgets were has none."""
    settings = design.settings
    currency = design.units.spend_currency
    rows = [
        [
            one.geo,
            f"{one.budget:,.2f}",
            f"{one.budget / settings.test_days:,.2f}",
            percent(one.budget / settings.budget),
        ]
        for one in sorted(design.assignment, key=lambda one: one.geo)
        if one.budget is not None
    ]
    heading = _BUDGETS[settings.kind] + (f" ({currency})" if currency else "")
    basis = "past spend" if design.spend_proxy == "spend" else design.units.noun
    note = f"Shared out in proportion to {basis}. Change nothing in the other markets."
    if settings.kind == "holdback":
        note = f"Shared out in proportion to {basis}. The control markets must get none of these ads."
    table = Table(
        "Budget for each treated market", ["Market", heading, "A day", "Share"], rows, note, len(rows) > 60
    )
    return [table] if rows else []


def _summary(design: Design) -> Table:
    chosen, settings = design.chosen, design.settings
    rows: list[list[object]] = [
        ["Pairs", chosen.pairs],
        ["Geos excluded", len(design.assignment) - 2 * chosen.pairs],
        ["RMSE of the iROAS", number(chosen.rmse, 3)],
        ["Its Monte Carlo error", number(chosen.rmse_error, 2)],
        ["Minimum detectable iROAS", number(chosen.minimum_detectable_iroas, 3)],
        ["Power there, by simulation", percent(design.simulated_power, 0)],
        ["Budget over treatment response", percent(chosen.budget_share, 2)],
        ["Share of response covered", percent(chosen.coverage, 0)],
    ]
    if target := design.target:
        rows += [
            [f"Power at an iROAS of {target.iroas:g}", percent(target.simulated_power, 0)],
            [f"Budget for {_share(settings.power)} power there", number(target.budget_needed, 3)],
        ]
    note = (
        f"{_rule(design)} {settings.pairing.capitalize()} pairing, evaluated on {design.evaluation_start} to "
        f"{design.evaluation_end} with {settings.simulations:,} draws."
    )
    return Table("Chosen design", ["", "Value"], rows, note)


def _rule(design: Design) -> str:
    settings = design.settings
    if len(design.candidates) == 1:
        return "The only count tried."
    if (settings.max_budget_share, settings.min_coverage, settings.max_detectable_iroas) != (None,) * 3:
        return f"The best of {len(design.candidates)} candidates within the limits set."
    return (
        f"The least RMSE among designs with {_share(DEFAULT_COVERAGE)} of the response or "
        f"{_share(DEFAULT_GEO_SHARE)} of the geos; --min-coverage changes that."
    )


def _balance(design: Design) -> Table:
    balance, history = design.balance, design.history
    arms = np.array([history.treatment, history.control])
    correlation = float(np.corrcoef(arms)[0, 1]) if np.ptp(arms, axis=1).all() else None
    rows: list[list[object]] = [
        ["Pairs where treatment was lately larger", balance.treatment_larger],
        ["Pairs where control was lately larger", balance.control_larger],
        ["Simulated iROAS, latest dates", number(balance.latest_iroas, 3)],
        ["Simulated iROAS, evaluation period", number(balance.evaluation_iroas, 3)],
        [f"Correlation of the arms by {history.unit}", correlation],
    ]
    note = (
        f"Draw {balance.draws} with seed {design.settings.seed} was the first to pass the checks. "
        "The true iROAS in these simulations is 0."
    )
    return Table("Balance", ["Check", "Value"], rows, note)


def _pairs(design: Design) -> Table:
    rows = [
        [treatment.pair, treatment.geo, control.geo, treatment.response, control.response]
        for treatment, control in design.pairs()
    ]
    excluded = listing((one.geo for one in design.assignment if one.pair is None), 100)
    noun = design.units.noun
    note = f"The {noun} of the evaluation period. Excluded: {excluded or 'none'}."
    headings = ["Pair", "Treatment", "Control", f"Treatment {noun}", f"Control {noun}"]
    return Table("Assignment", headings, rows, note, page_only=True)


def _candidates(design: Design) -> Table:
    rows = [
        [
            one.pairs,
            number(one.rmse, 3),
            number(one.minimum_detectable_iroas, 3),
            percent(one.budget_share, 2),
            percent(one.coverage, 0),
            "chosen" if one == design.chosen else "",
        ]
        for one in design.candidates
    ]
    headings = ["Pairs", "RMSE", "Detectable iROAS", "Budget share", "Coverage", ""]
    note = "Only the chosen design's detectable iROAS is promised. The others are scaled by their RMSE."
    return Table("Candidates", headings, rows, note, page_only=True)
