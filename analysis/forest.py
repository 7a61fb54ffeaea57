"""Estimates with their intervals, one under another."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Row(NamedTuple):
    label: str
    estimate: float
    low: float
    high: float
    colour: str = "C0"


def short_label(text: str, width: int = 24) -> str:
    """Users' names are cut, so that they cannot squeeze a plot out of its figure."""
    return textwrap.wrap(text, width - 1)[0] + "…" if len(text.strip()) > width else text


def forest_height(rows: int) -> float:
    return max(2.0, 0.9 + 0.32 * rows)


def draw_forest(axes: Axes, rows: Sequence[Row], label: str) -> None:
    """An unbounded interval runs off the edge."""
    finite = [0.0, *(x for row in rows for x in (row.estimate, row.low, row.high) if math.isfinite(x))]
    margin = 0.08 * (max(finite) - min(finite)) or 1.0
    left, right = min(finite) - margin, max(finite) + margin
    for place, row in enumerate(rows):
        axes.plot([max(row.low, left), min(row.high, right)], [place, place], color=row.colour, lw=2.5)
        axes.plot(min(row.estimate, right), place, "o", color=row.colour, ms=7)
    axes.axvline(0, color="black", lw=0.8)
    axes.set_yticks(range(len(rows)), [short_label(row.label) for row in rows])
    axes.set(xlim=(left, right), ylim=(len(rows) - 0.4, -0.6), xlabel=label)
    axes.locator_params(axis="x", nbins=6)
