"""The whole design procedure (section 4.4), from a panel to an assignment."""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cache, partial
from typing import get_args

import numpy as np

from analysis.dates import as_date
from analysis.geo import limits
from analysis.geo.arrays import Flags, Floats, Integers, Seed, fixed_seed
from analysis.geo.design.balance import assign
from analysis.geo.design.candidates import draws_for, evaluate_candidates
from analysis.geo.design.choice import choose_by_power
from analysis.geo.design.power import Power
from analysis.geo.design.pretest import Pretest, split_panel
from analysis.geo.design.simulation import PlannedExperiment, rmse
from analysis.geo.design.stored import (
    AssignedGeo,
    Candidate,
    Design,
    Kind,
    Pairing,
    PairingPeriod,
    PretestResponse,
    Settings,
    Target,
)
from analysis.geo.panels.experiment import read_history
from analysis.geo.panels.panel import Panel
from analysis.interval import check_confidence_level
from bidlift.designs import FORMAT_VERSIONS
from bidlift.errors import InputError, listing
from bidlift.report import number, percent
from bidlift.tables import ReadOptions, TableLike
from bidlift.wording import names_keywords


@names_keywords
def design_experiment(
    panel: TableLike,
    *,
    budget: float,
    test_days: int,
    spend: TableLike | Sequence[TableLike] | None = None,
    kind: Kind = "holdback",
    pairs: int | None = None,
    pairing: Pairing = "optimal",
    pairing_period: PairingPeriod = "week",
    simulations: int = 1000,
    evaluation_start: date | str | None = None,
    exclude: Sequence[str] = (),
    max_budget_share: float | None = None,
    min_coverage: float | None = None,
    max_detectable_iroas: float | None = None,
    target_iroas: float | None = None,
    power: float = 0.8,
    weekly_looks: bool = False,
    confidence_level: float = 0.9,
    week_ending: bool = False,
    rng: Seed = 0,
    reading: ReadOptions | None = None,
) -> Design:
    """Pair the geos, choose how many pairs to use, and assign them, as ``bidlift geo design``.

    The method is Trimmed Match Design (Chen, Longfils and Remy). `save_design` writes the result.

    Args:
        panel: Past response by geo and date. A path, a pandas or polars DataFrame, or a mapping of columns.
        budget: The extra spend over the test, or in a go-dark test the saving.
        test_days: How long the test will run.
        spend: A table of past spend by geo, or a list of them to add up, unless the panel has spend.
        kind: Whether treatment starts the spend ("holdback"), raises it ("heavy-up") or stops it ("go-dark").
        pairs: Evaluate and choose this number of pairs alone.
        pairing: The best matching ("optimal"), or neighbours in size ("rank").
        pairing_period: Compare geos by their totals for each "day", "week" or "month".
        simulations: Draws for each candidate design.
        evaluation_start: Where the evaluation period begins. By default, the oldest date.
        exclude: Geos to leave out.
        max_budget_share: The most that the budget may be of the treatment geos' response, such as 0.02.
        min_coverage: The least share of all response in paired geos, such as 0.5.
        max_detectable_iroas: The test must be able to detect this iROAS.
        target_iroas: Also find the budget that would detect this iROAS.
        power: The chance of detection to plan for.
        weekly_looks: The test will be read every week, with ``planned_end``, so plan for its last look.
        confidence_level: The level of the intervals, between 0 and 1.
        week_ending: A weekly row's date is the last day of its week, not the first.
        rng: A seed, or a NumPy generator.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> past = "examples/geo-pretest.csv"
    >>> design = bidlift.design_experiment(past, budget=60_000, test_days=28, pairs=20)
    >>> len(design.pairs())
    20
    """
    settings = Settings(
        budget=float(budget),
        test_days=operator.index(test_days),
        kind=kind,
        pairs=None if pairs is None else operator.index(pairs),
        pairing=pairing,
        pairing_period=pairing_period,
        simulations=operator.index(simulations),
        exclude=(exclude,) if isinstance(exclude, str) else tuple(map(str, exclude)),
        max_budget_share=_plain(max_budget_share),
        min_coverage=_plain(min_coverage),
        max_detectable_iroas=_plain(max_detectable_iroas),
        target_iroas=_plain(target_iroas),
        power=float(power),
        confidence=float(confidence_level),
        seed=fixed_seed(rng),
        weekly_looks=bool(weekly_looks),
    )
    _check(settings)
    start = None if evaluation_start is None else as_date(evaluation_start, "--evaluation-start")
    past = read_history(panel, spend=spend, week_ending=week_ending, reading=reading)
    return _design(past, split_panel(past, settings, start), settings)


def _plain(value: float | None) -> float | None:
    """NumPy's numbers cannot be stored as JSON."""
    return None if value is None else float(value)


def _check(settings: Settings) -> None:
    check_confidence_level(settings.confidence)
    ranges = {
        "pairs": (limits.MIN_PAIRS, math.inf, f"at least {limits.MIN_PAIRS}"),
        "simulations": (*limits.SIMULATIONS, "from {:,} to {:,}".format(*limits.SIMULATIONS)),
        "max_budget_share": limits.AMOUNTS,
        "min_coverage": (0, 1, "a share from 0 to 1, such as 0.5"),
        "max_detectable_iroas": limits.AMOUNTS,
    }
    limits.check_ranges(settings, limits.PLAN_RANGES | ranges)
    for name, words in (("kind", Kind), ("pairing", Pairing), ("pairing_period", PairingPeriod)):
        if (value := getattr(settings, name)) not in get_args(words):
            raise InputError(f"{name} must be one of {', '.join(get_args(words))}, not {value!r}.")


def _design(panel: Panel, pretest: Pretest, settings: Settings) -> Design:
    evaluated = evaluate_candidates(pretest, settings)
    power_with = cache(partial(Power, pretest, settings=settings))
    candidates, chosen, choice_warnings = choose_by_power(
        list(evaluated),
        settings,
        lambda one: power_with(one.pairs).detectable_iroas(one.minimum_detectable_iroas or 1.0),
    )
    pairs = next(pairs for one, pairs in evaluated.items() if one.pairs == chosen.pairs)
    power = power_with(chosen.pairs)
    planned = pretest.planned(pairs, settings)
    latest = replace(planned, response=pretest.latest[pairs])
    draws = draws_for(planned, settings)
    first_treated, balance = assign(planned, latest, np.random.default_rng([settings.seed, chosen.pairs, 1]))
    arms = pretest.geos[np.where(first_treated, pairs, pairs[::-1])]
    start, end = panel.calendar.span(pretest.evaluation)
    return Design(
        format_version=FORMAT_VERSIONS["paired"],
        settings=settings,
        evaluation_start=start,
        evaluation_end=end,
        spend_proxy="response" if pretest.spend is None else "spend",
        candidates=tuple(candidates),
        chosen=chosen,
        simulated_power=power.at(chosen.minimum_detectable_iroas or 0.0),
        target=_target(power, chosen, settings),
        balance=balance,
        assignment=_assignment(panel, pretest.evaluation, arms, _budgets(planned, first_treated)),
        history=_history(panel, arms),
        faults=pretest.faults,
        columns=panel.findings.columns,
        units=panel.units,
        warnings=(
            *pretest.warnings,
            *choice_warnings,
            *_size_warnings(chosen, settings),
            *_unfunded_warnings(panel, pretest.geos[pairs], planned),
            *_precision_warnings(chosen, rmse(latest.estimates(draws))[0]),
        ),
    )


def _target(power: Power, chosen: Candidate, settings: Settings) -> Target | None:
    if (iroas := settings.target_iroas) is None:
        return None
    guess = settings.budget * (chosen.minimum_detectable_iroas or iroas) / iroas
    return Target(iroas, power.at(iroas), power.budget_needed(iroas, guess))


def _budgets(planned: PlannedExperiment, first_treated: Flags) -> Floats:
    """The budget, shared out among the treated geos as the simulation does it."""
    shares = np.where(first_treated, planned.spend[0], planned.spend[1])
    return np.asarray(planned.budget * shares / (shares.sum() or 1))


def _assignment(panel: Panel, evaluation: slice, arms: Integers, budgets: Floats) -> tuple[AssignedGeo, ...]:
    response = panel.response[:, evaluation].sum(axis=1).tolist()
    assigned = []
    for pair, (treatment, control) in enumerate(arms.T.tolist(), 1):
        budget = float(budgets[pair - 1])
        assigned.append(AssignedGeo(panel.geos[treatment], pair, "treatment", response[treatment], budget))
        assigned.append(AssignedGeo(panel.geos[control], pair, "control", response[control]))
    others = np.setdiff1d(np.arange(len(panel.geos)), arms)
    return (*assigned, *(AssignedGeo(panel.geos[at], None, "excluded", response[at]) for at in others))


def _history(panel: Panel, arms: Integers) -> PretestResponse:
    observed = panel.observed
    treatment, control = panel.response[arms].sum(axis=1)[:, observed].tolist()
    dates = panel.calendar.dates[observed].tolist()
    return PretestResponse(panel.calendar.unit, tuple(dates), tuple(treatment), tuple(control))


def _size_warnings(chosen: Candidate, settings: Settings) -> list[str]:
    found = []
    if chosen.pairs < limits.ADVISED_PAIRS:
        found.append(
            f"There are only {chosen.pairs} pairs. With under {limits.ADVISED_PAIRS} the analysis has less "
            "power than the RMSE suggests. Use smaller markets if you can."
        )
    if settings.max_budget_share is None and (chosen.budget_share or 0) > 0.2:
        found.append(
            f"The budget is {percent(chosen.budget_share, 0)} of the treatment geos' response. If that is "
            "revenue, they may not absorb it at their usual return; --max-budget-share sets a limit."
        )
    usual = chosen.usual_spend
    if settings.kind == "go-dark" and usual and not 0.95 < usual / settings.budget < 1.25:
        detectable = (chosen.minimum_detectable_iroas or 0) * settings.budget / usual
        found.append(
            f"The figures assume that going dark withholds the budget, {number(settings.budget)}, but the "
            f"treatment geos usually spend about {number(usual)} in that time. At that spend the minimum "
            f"detectable iROAS is {number(detectable, 3)}."
        )
    return found


def _unfunded_warnings(panel: Panel, geos: Integers, planned: PlannedExperiment) -> list[str]:
    """Pairs that get none of the budget measure nothing, so the test is smaller than its pair count."""
    idle = geos[planned.spend == 0]
    if len(idle) <= 0.2 * geos.size:
        return []
    return [
        f"{len(idle):,} of the {geos.size:,} paired geos have nothing to share the budget out by in the "
        f"evaluation period, so the figures assume that they get none of it: "
        f"{listing(repr(panel.geos[at]) for at in idle)}. Exclude them, choose another --evaluation-start, "
        "or leave out the spend column."
    ]


def _precision_warnings(chosen: Candidate, latest_rmse: float) -> list[str]:
    if not chosen.rmse:
        return [
            "The pairs match perfectly in the evaluation period, so the RMSE of 0 says nothing about a real "
            "test. Check for geos that are copies of each other, or for a response that is mostly zero."
        ]
    found = []
    if latest_rmse > 1.5 * chosen.rmse:
        found.append(
            f"On the panel's latest dates the same pairs have an RMSE of {number(latest_rmse, 3)}, against "
            f"{number(chosen.rmse, 3)} in the evaluation period, so expect a less precise test. "
            "Drop the oldest history, or choose a later --evaluation-start."
        )
    if (chosen.rmse_error or 0) > 0.1 * chosen.rmse:
        found.append(
            f"The RMSE is itself uncertain, by {percent((chosen.rmse_error or 0) / chosen.rmse, 0)}. Raise "
            "--simulations; if that does not help, the budget is too small to stand out from the usual spend."
        )
    return found
