"""The plots of a sales-lift study."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from analysis.forest import Row, draw_forest, short_label
from analysis.lift.effect import Effect
from analysis.lift.overlap import BALANCED, LOG_ODDS_EDGES, CovariateBalance, Histogram
from analysis.lift.terms import ARM_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BALANCE_ROWS = 15
_BARS = 40


def draw_methods(effects: Iterable[Effect], outcome: str, axes: Axes) -> None:
    rows = [
        Row(one.method, one.estimate, *one.interval, colour="C0" if one.method in ("aipw", "ipw") else "C5")
        for one in effects
    ]
    draw_forest(axes, rows, f"Lift in {short_label(outcome, 40)}")


def draw_overlap(histograms: Sequence[Histogram], axes: Axes) -> None:
    filled = np.flatnonzero(np.sum([histogram.counts for histogram in histograms], axis=0))
    span = filled[-1] + 1 - filled[0]
    starts = np.arange(filled[0], filled[-1] + 1, -(-span // _BARS))
    edges = LOG_ODDS_EDGES[[*starts, filled[-1] + 1]]
    for name, histogram, colour in zip(ARM_NAMES, histograms, ("C0", "C1"), strict=True):
        shares = 100 * np.add.reduceat(histogram.counts, starts) / histogram.counts.sum()
        axes.stairs(shares, edges, fill=True, alpha=0.5, color=colour, label=name)
    ticks = np.linspace(edges[0], edges[-1], 5)
    axes.set_xticks(ticks, [_chance(tick) for tick in ticks])
    axes.set(xlabel="Chance of treatment (log-odds scale)", ylabel="Share of the arm, %")
    axes.legend()


def draw_balance(balance: Sequence[CovariateBalance], axes: Axes, *, weighted: bool) -> None:
    worst = sorted(balance, key=lambda one: -max(abs(one.before), abs(one.after)))[:MOST_BALANCE_ROWS]
    places = range(len(worst))
    axes.axvspan(-BALANCED, BALANCED, color="C2", alpha=0.1, lw=0)
    axes.axvline(0, color="black", lw=0.8)
    axes.plot([one.after for one in worst], places, "o", color="C0", label="after", zorder=3)
    if weighted:
        axes.plot([one.before for one in worst], places, "o", mfc="white", color="C1", label="before")
        axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), reverse=True)
    axes.set_yticks(places, [short_label(one.covariate) for one in worst])
    axes.set(ylim=(len(worst) - 0.4, -0.6), xlabel="Standardised difference")
    axes.locator_params(axis="x", nbins=5)


def _chance(log_odds: float) -> str:
    """With as many decimals as it takes to tell the chance from 0 and from 1."""
    decimals = max(3, 1 - int(np.floor(np.log10(expit(-abs(log_odds))))))
    return f"{expit(log_odds):.{decimals}f}"
