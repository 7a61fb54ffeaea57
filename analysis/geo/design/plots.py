"""The plots of `geo design`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from analysis.geo.design.stored import Design
from analysis.geo.plots import legend_above, shade, short_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rmse(axes: Axes, design: Design) -> None:
    _against_pairs(axes, design, "rmse", 1, "RMSE of the iROAS")
    # The last few pairs are often many times worse, and would flatten the rest.
    if errors := [one.rmse for one in design.candidates if one.rmse]:
        top = min(max(errors), max(4 * float(np.median(errors)), 1.3 * (design.chosen.rmse or 0)))
        axes.set_ylim(0, 1.08 * top)


def budget_share(axes: Axes, design: Design) -> None:
    _against_pairs(axes, design, "budget_share", 100, "Budget share (%)")
    axes.set_ylim(0, 1.03 * axes.get_ylim()[1])


def _against_pairs(axes: Axes, design: Design, figure: str, scale: float, label: str) -> None:
    counts = [one.pairs for one in design.candidates]
    values = scale * np.array([getattr(one, figure) for one in design.candidates], dtype=np.float64)
    axes.plot(counts, values, marker="." if len(counts) < 45 else "")
    axes.plot(design.chosen.pairs, values[counts.index(design.chosen.pairs)], "o", color="C1", label="Chosen")
    axes.set(xlabel="Pairs", ylabel=label, xlim=(counts[0] - 1, counts[-1] + 1))
    axes.locator_params(axis="x", integer=True)
    legend_above(axes, 1)


def pairs(axes: Axes, design: Design) -> None:
    treatment, control = np.array([[geo.response for geo in pair] for pair in design.pairs()]).T
    ends = [min(treatment.min(), control.min()), max(treatment.max(), control.max())]
    axes.plot(ends, ends, color="C5", linewidth=0.8)
    axes.plot(control, treatment, "o", markersize=5 if len(control) < 200 else 2, alpha=0.75)
    axes.set(xlabel=f"Control geo's {design.units.noun}", ylabel=f"Treatment geo's {design.units.noun}")
    axes.locator_params(nbins=6)
    axes.xaxis.set_major_formatter(short_number)
    axes.yaxis.set_major_formatter(short_number)


def arms_over_time(axes: Axes, design: Design) -> None:
    history = design.history
    dates = np.array(history.dates, dtype="datetime64[D]")
    axes.plot(dates, history.treatment, linewidth=1, label="Treatment")
    axes.plot(dates, history.control, linewidth=1, label="Control", alpha=0.85)
    shade(axes, design.evaluation_start, design.evaluation_end, "Evaluation", "C2")
    axes.set_ylabel(f"{design.units.label} per {history.unit}")
    axes.yaxis.set_major_formatter(short_number)
    legend_above(axes, 3)
