"""A campaign table to a result for each goal."""

import math
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Literal

from analysis.budget.arms import Level
from analysis.budget.campaigns import check_test_share
from analysis.budget.estimators import (
    Bandwidth,
    BudgetResult,
    check_bandwidth,
    shared_budget_test,
    split_budget_test,
)
from analysis.budget.looks import GoalLook, look_at_goals, within
from analysis.budget.table import CampaignTable, read_campaigns
from analysis.budget.traffic import Traffic
from analysis.dates import as_date
from analysis.interval import check_confidence_level
from bidlift.errors import InputError
from bidlift.report import Result
from bidlift.tables import Origin, ReadOptions, TableLike, as_origin
from bidlift.wording import names_keywords

Design = Literal["shared", "split"]
_DESIGNS: dict[str, Design] = {"shared": "shared", "split": "split"}


@dataclass(frozen=True)
class BudgetAnalysis(Result):
    _report = "analysis.budget.report"

    design: Design
    experiment: str | None
    test_share: float
    confidence_level: float
    goals: dict[str, BudgetResult]
    skipped: dict[str, str]
    """The goals that have no estimate, and why."""
    traffic: Traffic | None
    missing: dict[str, int]
    warnings: tuple[str, ...]
    faults: tuple[str, ...]
    columns: dict[str, str]
    reward: str | None = None
    """What the table says the rewards are, such as "clicks"."""
    currency: str | None = None
    looks: dict[str, GoalLook] = field(default_factory=dict)
    """Each goal's weekly look, if a planned end was given."""


@names_keywords
def analyze_campaigns(
    table: TableLike,
    *,
    design: Design | None = None,
    bandwidth: Bandwidth = 0.1,
    propensity: bool = True,
    test_share: float | None = None,
    experiment: str | None = None,
    test: Level | None = None,
    control: Level | None = None,
    start: date | str | None = None,
    through: date | str | None = None,
    planned_end: date | str | None = None,
    confidence_level: float = 0.95,
    reading: ReadOptions | None = None,
) -> BudgetAnalysis:
    """Compare two bidders' costs for each goal in a table of campaigns, as ``bidlift ab``.

    Each goal goes through `shared_budget_test` or `split_budget_test`. An estimate is a log cost ratio, so
    a negative one means that the test arm is cheaper.

    Args:
        table: Spend and reward by campaign and arm. A path, a pandas or polars DataFrame, or a mapping of
            columns.
        design: Whether the arms "shared" each budget or "split" it. By default the table's column, else
            shared.
        bandwidth: Use the campaigns whose log spend ratio is within this of 0, or "auto" for a rule of thumb.
        propensity: Weigh up campaigns of the sizes that seldom fall inside the bandwidth.
        test_share: The test arm's share of the traffic. By default the table's column, else 0.5.
        experiment: Which experiment, if the table holds several.
        test: The test arm's name in the arm column, unless it is a usual one such as "treatment" or "Trial".
        control: The control arm's name.
        start: The experiment's first day, for a weekly look at a table that does not say.
        through: The last day that such a table covers.
        planned_end: The experiment's last day, as fixed before it began. The result then has weekly
            ``looks``.
        confidence_level: The level of the intervals, between 0 and 1.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> result = bidlift.analyze_campaigns("examples/budget-shared.csv")
    >>> result.goals["cpc"].estimate < 0
    True
    """
    check_confidence_level(confidence_level)
    check_bandwidth(bandwidth)
    path = as_origin(table)
    first, last, planned = _dates(start, through, planned_end)
    campaigns = read_campaigns(
        path, experiment, reading, test=test, control=control, with_period=bool(planned)
    )
    if planned is not None:
        campaigns = within(campaigns, first, last)
    design = _design(path, design, campaigns.design)
    share = _test_share(path, test_share, campaigns.test_share)
    shared = partial(shared_budget_test, bandwidth=bandwidth, propensity=propensity)
    estimator = partial(shared if design == "shared" else split_budget_test, test_share=share)
    traffic, faults, warnings = _check_traffic(campaigns, share)

    goals: dict[str, BudgetResult] = {}
    skipped: dict[str, str] = {}
    for goal, amounts in campaigns.goals.items():
        label = f"{goal}: " if len(campaigns.goals) > 1 else ""
        try:
            goals[goal] = estimator(*amounts.to_numpy().T, confidence_level=confidence_level)
        except InputError as error:
            skipped[goal] = str(error)
            warnings.append(f"{label}{error}")
        else:
            warnings += [label + warning for warning in goals[goal].warnings]
            faults += [label + fault for fault in goals[goal].faults]
    if not goals:
        raise InputError(" ".join([f"{path}:", *campaigns.findings.faults, *warnings[:5]]))
    looks = look_at_goals(campaigns, list(goals), estimator, planned, confidence_level) if planned else {}
    for goal, one in looks.items():
        if one.result is not None and not goals[goal].faults:
            faults += [f"At look {one.look.number}, for {goal}: {fault}" for fault in one.result.faults]
    return BudgetAnalysis(
        design=design,
        experiment=campaigns.experiment,
        test_share=share,
        confidence_level=confidence_level,
        goals=goals,
        skipped=skipped,
        traffic=traffic,
        missing=campaigns.missing,
        warnings=(*warnings, *campaigns.findings.warnings),
        faults=(*faults, *campaigns.findings.faults),
        columns=campaigns.findings.columns,
        reward=campaigns.reward,
        currency=campaigns.currency,
        looks=looks,
    )


def _dates(
    start: date | str | None, through: date | str | None, planned_end: date | str | None
) -> list[date | None]:
    if planned_end is None and (start, through) != (None, None):
        raise InputError("--start and --through are for a weekly look. Give --planned-end DATE too.")
    given = {"--start": start, "--through": through, "--planned-end": planned_end}
    return [None if day is None else as_date(day, flag) for flag, day in given.items()]


def _design(path: Origin, asked: Design | None, recorded: str | None) -> Design:
    if asked is not None and asked not in _DESIGNS:
        raise InputError(f"The design must be shared or split, not {asked!r}.")
    if recorded is None:
        return asked or "shared"
    if recorded.casefold() not in _DESIGNS:
        advice = (
            "Use `bidlift geo analyze`" if recorded.casefold() == "geo" else "Correct or rename the column"
        )
        raise InputError(f"{path} gives the design as {recorded!r}, not shared or split. {advice}.")
    design = _DESIGNS[recorded.casefold()]
    if asked not in (None, design):
        raise InputError(
            f"{path} says in its design column that the budgets were {design}, but the design asked for is "
            f"{asked}. Leave out --design to follow the table."
        )
    return design


def _test_share(path: Origin, asked: float | None, recorded: float | None) -> float:
    if asked is not None and recorded is not None and not math.isclose(asked, recorded, rel_tol=1e-4):
        raise InputError(
            f"{path} gives a test_share of {recorded:g}, but {asked:g} was asked for. Leave out --test-share "
            "to follow the table."
        )
    share = next(value for value in (recorded, asked, 0.5) if value is not None)
    check_test_share(share)
    return share


def _check_traffic(
    campaigns: CampaignTable, test_share: float
) -> tuple[Traffic | None, list[str], list[str]]:
    """The traffic, with its faults and warnings."""
    if campaigns.requests is None:
        return None, [], []
    if not any(campaigns.requests):
        return None, [], ["The table counts no requests, so the split of traffic could not be checked."]
    traffic = Traffic(*campaigns.requests, test_share)
    if not traffic.mismatch:
        return traffic, [], []
    fault = (
        f"Do not use this result. Traffic was not split as configured: {traffic.describe()}. Look for a "
        "share that was changed during the experiment, lost logs, or repeated request ids."
    )
    return traffic, [fault], ["SAMPLE RATIO MISMATCH: the arms may not be comparable."]
