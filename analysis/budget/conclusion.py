"""A budget experiment's finding, in words."""

import math
from collections.abc import Iterator

from analysis.budget.analyze import BudgetAnalysis
from analysis.budget.chasing import chasing_risk
from analysis.budget.estimators import BudgetResult, SharedBudgetResult, SplitBudgetResult
from analysis.budget.plots import cost_change
from analysis.budget.table import ONLY_GOAL
from analysis.interval import Interval
from analysis.looks import report as looks
from bidlift.report import interval_text, percent


def change(log_ratio: float) -> str:
    return "–" if math.isnan(log_ratio) else percent(cost_change(log_ratio), 2, signed=True)


def changes(interval: Interval) -> str:
    return interval_text(*interval, show=change)


def verdicts(result: BudgetAnalysis) -> dict[str, BudgetResult]:
    """The estimates that the conclusion rests on: those of the look, if there is one."""
    if not result.looks:
        return result.goals
    return {goal: one.result for goal, one in result.looks.items() if one.result is not None}


def verdict_level(result: BudgetAnalysis) -> str:
    levels = (looks.level(one.look) for one in result.looks.values())
    return f"{next(levels, f'{100 * result.confidence_level:g}%')} interval"


def conclusion(result: BudgetAnalysis) -> str:
    if not result.looks:
        return _findings(result)
    every = [one.look for one in result.looks.values()]
    look = every[0]
    if not look.number:
        return looks.heading(look)
    if not verdicts(result):
        return (
            f"This table gives no verdict at look {look.number} of {look.of}, which ends on {look.through}."
        )
    advice = looks.advice(look, is_clear=all(one.is_clear for one in every), has_faults=bool(result.faults))
    return f"{looks.heading(look)} {_findings(result)} {advice}".rstrip()


def _findings(result: BudgetAnalysis) -> str:
    goals = verdicts(result)
    findings = [_finding(goal, one, verdict_level(result)) for goal, one in goals.items()]
    findings += [f"{goal} has no estimate" for goal in (*result.goals, *result.skipped) if goal not in goals]
    if any(isinstance(one, SplitBudgetResult) and not one.balanced for one in goals.values()):
        opening = "With spends unbalanced, which biases the comparison"
    else:
        opening = "At equal spend"
    measure = f" The cost is that of {result.reward}." if result.reward else ""
    return " ".join([f"{opening}, {'; '.join(findings)}.{measure}", *_chasing(goals)])


def _on(goal: str) -> str:
    return "" if goal == ONLY_GOAL else f" on {goal}"


def _finding(goal: str, result: BudgetResult, level: str) -> str:
    if result.interval.contains(0):
        span = f"{level} {changes(result.interval)}"
        return f"there is no clear difference in cost{_on(goal)} ({change(result.estimate)}, {span})"
    size = percent(abs(cost_change(result.estimate)), 2)
    low, high = sorted(abs(cost_change(end)) for end in result.interval)
    span = f"{level} {percent(low, 2)} to {percent(high, 2)}"
    return f"the test arm is {size} {'cheaper' if result.estimate < 0 else 'dearer'}{_on(goal)} ({span})"


def _chasing(goals: dict[str, BudgetResult]) -> Iterator[str]:
    """Only the verdicts that the bias could have made. The table has the rest."""
    risks = {goal: chasing_risk(one) for goal, one in goals.items() if isinstance(one, SharedBudgetResult)}
    undone = [
        f"{percent(abs(cost_change(risk.bias_to_undo)), 2)}{_on(goal)}"
        for goal, risk in risks.items()
        if risk.bias_to_undo is not None
    ]
    if undone:
        yield (
            "The cheaper arm also spent less, so it is flattered if pacing moved money to each campaign's "
            f"better arm: a bias of {', or '.join(undone)} would undo the verdict."
        )
