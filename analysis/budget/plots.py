"""The plots of a budget experiment."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from analysis.budget.estimators import BudgetResult, SharedBudgetResult
from analysis.forest import Row, draw_forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More points than this make a heavy page and no clearer a picture.
MOST_POINTS = 500


def cost_change(log_ratio: float) -> float:
    """A log CPX ratio as a share by which cost changed. Past 20,000-fold it is as good as unbounded."""
    return float(np.expm1(log_ratio)) if log_ratio < 10 else np.inf


def draw_changes(goals: Mapping[str, BudgetResult], axes: Axes) -> None:
    rows = []
    for goal, result in goals.items():
        estimate, low, high = (100 * cost_change(value) for value in (result.estimate, *result.interval))
        rows.append(Row(goal, estimate, low, high))
    draw_forest(axes, rows, "Change in cost, % (negative is cheaper)")


def draw_campaigns(result: BudgetResult, axes: Axes) -> None:
    campaigns = result.campaigns
    shown = np.zeros(len(campaigns), dtype=bool)
    shown[np.argsort(campaigns.spend)[-MOST_POINTS:]] = True
    z, y = campaigns.log_spend_ratio, campaigns.log_cost_ratio
    better = campaigns.better()
    worse = campaigns.worse()
    for chosen, label, colour, marker in (
        (better, "test better", "C2", "o"),
        (worse, "test worse", "C1", "s"),
        (~better & ~worse, "undecided", "C5", "."),
    ):
        picked = chosen & shown
        axes.plot(z[picked], y[picked], marker, color=colour, ms=3.5, mew=0, alpha=0.55, label=label)
    axes.axhline(0, color="black", lw=0.6)
    axes.axvline(0, color="black", lw=0.6)
    if isinstance(result, SharedBudgetResult):
        ends = np.array([-1, 1]) * min(result.bandwidth, np.abs(z).max())
        axes.axvspan(*ends, color="C0", alpha=0.08, lw=0)
        axes.plot(ends, result.estimate + result.chosen.line.slope * ends, color="C0", lw=2.5, label="fit")
    else:
        axes.axhline(result.estimate, color="C0", lw=2, label="mean")
    axes.set(xlabel="log spend ratio (0 is balance)", ylabel="log CPX ratio, test over control")
    axes.legend(
        ncols=4,
        loc="lower center",
        bbox_to_anchor=(0.45, 1),
        columnspacing=0.8,
        handletextpad=0.3,
        markerscale=1.6,
    )
