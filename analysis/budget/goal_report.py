"""One estimate from arrays, shown as `ab` would show a table with a single goal."""

from analysis.budget import report
from analysis.budget.analyze import BudgetAnalysis
from analysis.budget.estimators import BudgetResult, SharedBudgetResult
from analysis.budget.table import ONLY_GOAL
from bidlift.report import Page


def page(result: BudgetResult) -> Page:
    return BudgetAnalysis(
        design="shared" if isinstance(result, SharedBudgetResult) else "split",
        experiment=None,
        test_share=result.test_share,
        confidence_level=result.confidence_level,
        goals={ONLY_GOAL: result},
        skipped={},
        traffic=None,
        missing={},
        warnings=result.warnings,
        faults=result.faults,
        columns={},
    ).page()


def data(result: BudgetResult) -> dict[str, object]:
    return report.goal_data(ONLY_GOAL, result)
