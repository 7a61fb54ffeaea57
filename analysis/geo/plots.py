"""What the plots of all geo pages share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from analysis.geo.panels.periods import Calendar
    from analysis.geo.panels.window import Window

_SUFFIXES = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


def short_number(value: float, _position: object = None) -> str:
    """A tick label: 1.5M for 1,500,000."""
    size, suffix = next(((size, suffix) for size, suffix in _SUFFIXES if abs(value) >= size), (1, ""))
    return f"{value / size:.5g}{suffix}"


def shade(axes: Axes, first: Any, last: Any, label: str, colour: str) -> None:
    """Mark a stretch of dates."""
    axes.axvspan(first, last, color=colour, alpha=0.13, linewidth=0, label=label)


def legend_above(axes: Axes, columns: int) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, columnspacing=1, handlelength=1.4)


def mark_test(axes: Axes, calendar: Calendar, window: Window, what: str, *, each_period: bool = True) -> None:
    """Shade the test and its cooldown, and label a plot of ``what`` over time."""
    test_end = calendar.ends[window.test.stop - 1] + 1
    shade(axes, calendar.starts[window.test.start], test_end, "Test", "C2")
    if window.measured != window.test:
        shade(axes, test_end, calendar.ends[window.measured.stop - 1] + 1, "Cooldown", "C4")
    axes.set_ylabel(f"{what} per {calendar.unit}" if each_period else what)
    axes.yaxis.set_major_formatter(short_number)
    legend_above(axes, 4)
