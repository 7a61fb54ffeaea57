"""The plots of an unpaired geo test."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.forest import short_label
from analysis.geo.plots import legend_above, mark_test, short_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from analysis.geo.arrays import Floats
    from analysis.geo.unpaired.experiment import UnpairedAnalysis

WEIGHTS_SHOWN = 12


def actual_and_counterfactual(axes: Axes, dates: Any, actual: Any, counterfactual: Any) -> None:
    axes.plot(dates, actual, linewidth=1.4, label="Actual")
    axes.plot(dates, counterfactual, linewidth=1.2, linestyle="--", label="Counterfactual")
    axes.yaxis.set_major_formatter(short_number)


def around_test(axes: Axes, result: UnpairedAnalysis) -> None:
    measured = result.window.measured
    effect = result.effect
    shown = slice(max(0, measured.start - 3 * max(measured.stop - measured.start, 4)), measured.stop)
    lines = (_on_calendar(result, values)[shown] for values in (effect.actual, effect.counterfactual))
    actual_and_counterfactual(axes, result.calendar.middles[shown], *lines)
    mark_test(axes, result.calendar, result.window, result.units.label)


def cumulative_effect(axes: Axes, result: UnpairedAnalysis) -> None:
    calendar, effect = result.calendar, result.effect
    ends = np.append(
        calendar.starts[result.window.measured.start], calendar.ends[result.periods[effect.earlier :]] + 1
    )
    totals, margins = np.append(0, effect.cumulative), np.append(0, effect.margins)
    axes.plot(ends, totals, linewidth=1.6, label="Effect so far")
    if np.isfinite(margins).all():
        axes.fill_between(ends, totals - margins, totals + margins, alpha=0.2, linewidth=0, label="Interval")
    axes.axhline(0, color="C5", linewidth=0.8)
    mark_test(axes, calendar, result.window, result.units.label, each_period=False)


def placebos(axes: Axes, result: UnpairedAnalysis) -> None:
    totals = result.effect.placebos[:, -1]
    real = result.effect.estimate
    axes.hist(totals, bins=min(30, max(6, len(totals) // 3)), alpha=0.6, label="Placebos")
    axes.axvline(real, color="C1", linewidth=2.2, label="This test")
    axes.set(xlabel=f"Effect on {result.units.name}", ylabel="Placebos")
    axes.xaxis.set_major_formatter(short_number)
    axes.locator_params(axis="y", integer=True)
    legend_above(axes, 2)


def earlier_fit(axes: Axes, result: UnpairedAnalysis) -> None:
    effect = result.effect
    before = slice(result.periods[0], result.window.measured.start)
    gaps = 100 * (effect.actual - effect.counterfactual) / effect.actual[: effect.earlier].mean()
    axes.plot(result.calendar.middles[before], _on_calendar(result, gaps)[before], linewidth=1.1)
    axes.axhline(0, color="C5", linewidth=0.8)
    axes.set_ylabel("Actual less counterfactual (%)")


def weights(axes: Axes, result: UnpairedAnalysis) -> None:
    names, values = zip(*list(result.weights.items())[:WEIGHTS_SHOWN], strict=True)
    axes.barh(range(len(names)), values, color=["C0" if value >= 0 else "C1" for value in values])
    axes.set_yticks(range(len(names)), [short_label(name) for name in names])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel="Weight", ylim=(len(names) - 0.4, -0.6))


def _on_calendar(result: UnpairedAnalysis, values: Floats) -> Floats:
    """With the skipped periods left blank."""
    laid_out = np.full(len(result.calendar), np.nan)
    laid_out[result.periods] = values
    return laid_out
