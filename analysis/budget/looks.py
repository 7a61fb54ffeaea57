"""The weekly look at a budget experiment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from itertools import pairwise

import polars as pl

from analysis.budget.campaigns import AMOUNTS
from analysis.budget.estimators import BudgetResult
from analysis.budget.table import CampaignTable, Period
from analysis.interval import Interval
from analysis.looks.look import Look, overrun, take_look
from analysis.looks.schedule import DAYS_BETWEEN_LOOKS, Schedule
from bidlift.errors import InputError

Estimator = Callable[..., BudgetResult]


class NoPeriodError(InputError):
    """Nothing says what days a table covers, so there is no telling which look it is."""


@dataclass(frozen=True)
class GoalLook:
    look: Look
    result: BudgetResult | None
    """From the look's days and at its level, if it could be made."""


def within(table: CampaignTable, start: date | None, through: date | None) -> CampaignTable:
    """The table with its period settled, and without the rows that are dated outside it."""
    period = _period(table, start, through)
    if period.through < period.start:
        raise InputError(f"The data end on {period.through}, before --start {period.start}. Check the dates.")
    if table.by_date is None:
        return replace(table, period=period)
    is_inside = pl.col("date").is_between(period.start, period.through)
    days = {goal: rows.filter(is_inside) for goal, rows in table.by_date.items()}
    goals = {goal: _totals(rows, period.through) for goal, rows in days.items()}
    return replace(table, period=period, by_date=days, goals=goals)


def _period(table: CampaignTable, start: date | None, through: date | None) -> Period:
    if (own := table.period or _dated_period(table)) is None:
        if start is None or through is None:
            raise NoPeriodError(
                "The table does not say what days it covers, so there is no telling which look this is. Give "
                "them with --start DATE and --through DATE, or export the table by day."
            )
        return Period(start, through)
    start = start or own.start
    through = min(through or own.through, own.through)
    if table.by_date is None and (own.start < start or through < own.through):
        raise InputError(
            f"The table covers {own.start} to {own.through}, and has no dates to cut it by. Leave out "
            f"--start and --through, or export it with --since {start} and --until {through}."
        )
    if own.start > start + timedelta(1):
        table.findings.warnings.append(f"The table begins on {own.start}, after --start {start}.")
    return Period(start, through, own.is_cut_short and through == own.through)


def look_at_goals(
    table: CampaignTable, goals: list[str], estimator: Estimator, planned_end: date, level: float
) -> dict[str, GoalLook]:
    """Each goal's latest look. What stands in its way goes into the table's findings."""
    assert table.period is not None
    period = table.period
    schedule = Schedule(period.start, planned_end, level)
    number = schedule.due(period.through - timedelta(period.is_cut_short))
    if table.by_date is None:
        if obstacle := _off_schedule(period, schedule, number):
            findings = table.findings
            (findings.faults if number == schedule.looks else findings.warnings).append(obstacle)
            return {goal: GoalLook(Look(schedule, number, obstacle=obstacle), None) for goal in goals}
    elif any((rows["date"] > planned_end).any() for rows in table.by_date.values()):
        table.findings.warnings.append(overrun(schedule))
    looks = {goal: _look((table.by_date or table.goals)[goal], estimator, schedule, number) for goal in goals}
    table.findings.warnings += [
        f"Look {number} has no estimate for {goal}. {one.look.obstacle}"
        for goal, one in looks.items()
        if one.look.obstacle
    ]
    return looks


def _off_schedule(period: Period, schedule: Schedule, number: int) -> str:
    """Totals cannot be cut back to a look's day, and a verdict on any other day would be one look more."""
    day = schedule.last_day(number)
    if not number or (period.through == day and not period.is_cut_short):
        return ""
    which = "the planned end" if number == schedule.looks else f"look {number}"
    return (
        f"The table runs {'into' if period.is_cut_short else 'through'} {period.through}, past {which} on "
        f"{day}, and has no dates to cut it back by, so it gives no verdict. Export it with --until {day}, "
        "or with --by-day."
    )


def _look(rows: pl.DataFrame, estimator: Estimator, schedule: Schedule, number: int) -> GoalLook:
    look = take_look(schedule, number, partial(_measure, rows, estimator))
    if look.through is None or look.obstacle:
        result = None
    else:
        result = _fit(rows, estimator, look.through, look.confidence)
    return GoalLook(look if "date" in rows else replace(look, measure=None), result)


def _measure(rows: pl.DataFrame, estimator: Estimator, through: date, level: float) -> tuple[float, Interval]:
    result = _fit(rows, estimator, through, level)
    return result.estimate, result.interval


def _fit(rows: pl.DataFrame, estimator: Estimator, through: date, level: float) -> BudgetResult:
    amounts = _totals(rows, through) if "date" in rows else rows
    return estimator(*amounts.to_numpy().T, confidence_level=level)


def _totals(rows: pl.DataFrame, through: date) -> pl.DataFrame:
    so_far = rows.filter(pl.col("date") <= through)
    return so_far.group_by("campaign", maintain_order=True).agg(pl.col(AMOUNTS).sum()).drop("campaign")


def _dated_period(table: CampaignTable) -> Period | None:
    """In a table by week or by month, the last row stands for the days that follow its date too."""
    if table.by_date is None:
        return None
    days = pl.concat(rows["date"] for rows in table.by_date.values()).unique().sort().to_list()
    step = min((later - earlier for earlier, later in pairwise(days)), default=timedelta())
    return Period(days[0], days[-1] + timedelta(step.days - 1 if step.days >= DAYS_BETWEEN_LOOKS else 0))
