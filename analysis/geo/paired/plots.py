"""The plots of `geo analyze`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.geo.plots import legend_above, mark_test, short_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from analysis.geo.paired.estimator import TrimmedMatch
    from analysis.geo.paired.experiment import GeoAnalysis


def trims(axes: Axes, fit: TrimmedMatch) -> None:
    rates = np.array([100 * one.trimmed_per_tail / fit.pairs for one in fit.candidates])
    estimates = np.array([one.estimate for one in fit.candidates])
    ends = np.array([one.interval for one in fit.candidates])
    # One wild interval must not flatten the rest: it runs off the plot instead.
    width = fit.interval.high - fit.interval.low
    shown = np.append(ends[np.abs(ends - fit.estimate) <= 2.5 * width], [0, *estimates])
    shown = shown[np.isfinite(shown)]
    margin = 0.08 * np.ptp(shown) or 1
    bottom, top = shown.min() - margin, shown.max() + margin
    axes.fill_between(rates, *ends.clip(bottom - margin, top + margin).T, alpha=0.18, linewidth=0)
    axes.plot(rates, estimates, marker="." if len(rates) < 40 else "")
    axes.plot(100 * fit.trim_rate, fit.estimate, "o", color="C1", label="Trim used")
    axes.axhline(0, color="C5", linewidth=0.8)
    axes.set(xlabel="Pairs trimmed from each tail (%)", ylabel="iROAS", ylim=(bottom, top))
    legend_above(axes, 1)


def pairs(axes: Axes, fit: TrimmedMatch) -> None:
    x, y = fit.spend_differences, fit.response_differences
    trimmed = np.isin(np.arange(fit.pairs), fit.trimmed_pairs)
    size = 5 if fit.pairs < 200 else 2
    axes.plot(x[~trimmed], y[~trimmed], "o", markersize=size, alpha=0.75, label="Kept")
    if trimmed.any():
        axes.plot(x[trimmed], y[trimmed], "x", markersize=size + 1, color="C1", label="Trimmed")
    reach = np.array([min(x.min(), 0), max(x.max(), 0)])
    axes.plot(reach, fit.estimate * reach, color="C5", linewidth=1)
    axes.set(xlabel="Spend difference", ylabel="Response difference")
    axes.xaxis.set_major_formatter(short_number)
    axes.yaxis.set_major_formatter(short_number)
    legend_above(axes, 2)


def arms_over_time(axes: Axes, result: GeoAnalysis) -> None:
    dates, (treatment, control) = _around_test(result)
    axes.plot(dates, treatment, linewidth=1.3, label="Treatment")
    axes.plot(dates, control, linewidth=1.3, label="Control")
    mark_test(axes, result.calendar, result.window, result.units.label)


def gap_over_time(axes: Axes, result: GeoAnalysis) -> None:
    dates, (treatment, control) = _around_test(result)
    axes.plot(dates, treatment - control, linewidth=1.3, marker="." if len(dates) < 40 else "")
    axes.axhline(0, color="C5", linewidth=0.8)
    mark_test(axes, result.calendar, result.window, "Treatment less control")


def _around_test(result: GeoAnalysis) -> tuple[Any, Any]:
    """The middle of each period near the test, and the arms' totals, with gaps left blank."""
    calendar = result.calendar
    measured = result.window.measured
    length = max(measured.stop - measured.start, 4)
    shown = slice(max(0, measured.start - 3 * length), measured.stop + length)
    totals = result.response_by_arm[:, shown]
    return calendar.middles[shown], np.where(totals.any(axis=0), totals, np.nan)
