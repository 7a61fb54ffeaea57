"""Is the test bidder cheaper than the control, across campaigns whose budgets both draw on?"""

from analysis.budget.analyze import analyze_campaigns
from analysis.budget.estimators import shared_budget_test, split_budget_test

__all__ = ["analyze_campaigns", "shared_budget_test", "split_budget_test"]
