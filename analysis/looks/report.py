"""What the pages and the JSON of `geo analyze` and `ab` say about a look."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from analysis.looks.look import Look
from bidlift.report import Plot, Table, interval_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Scale = Callable[[float], float]


def data(look: Look, *, has_faults: bool) -> dict[str, object]:
    return {
        "number": look.number,
        "of": look.of,
        "confidence": look.confidence,
        "estimate": look.estimate,
        "interval": look.interval,
        "through": look.through,
        "next": look.next_look,
        "may_stop": may_stop(look, has_faults=has_faults),
    }


def may_stop(look: Look, *, has_faults: bool) -> bool:
    return look.is_last or (look.is_clear and not has_faults)


def level(look: Look) -> str:
    """With enough digits that an early look's level never shows as 100%."""
    digits = max(4, 2 - math.floor(math.log10(max(1 - look.confidence, 1e-12))))
    return f"{100 * look.confidence:.{digits}g}%"


def heading(look: Look) -> str:
    if not look.number:
        return f"It is too early for a verdict: the first look needs data through {look.next_look}."
    last = ", the last" if look.is_last else ""
    return f"Look {look.number} of {look.of}{last}, with data through {look.through}."


def advice(look: Look, *, is_clear: bool, has_faults: bool) -> str:
    """Whether the test may stop."""
    if look.is_last or not look.number:
        return ""
    if not is_clear:
        return f"Keep the test running; the next look needs data through {look.next_look}."
    if has_faults:
        return "Do not stop the test on this."
    return "The test may stop, though an estimate that stops a test early is too large on average."


def note(look: Look) -> str:
    return (
        f"The test has a look every seven days until {look.schedule.planned_end}. Each look's interval is "
        f"widened, so that all of them together hold with {100 * look.schedule.level:g}% confidence. The "
        "other intervals on this page are for a test that is read only once."
    )


def table(looks: Mapping[str, Look], what: str, show: Callable[[float], str]) -> Table:
    first = next(iter(looks.values()))
    rows = [
        [name, show(look.estimate), interval_text(*look.interval, show) if look.is_bounded else "–"]
        for name, look in looks.items()
    ]
    title = f"Look {first.number} of {first.of}" if first.number else "Before the first look"
    return Table(title, ["", what, f"{level(first)} interval"], rows, note(first))


def plots(look: Look, title: str, label: str, scale: Scale = float) -> list[Plot]:
    if look.measure is None or not look.number or look.of == 1:
        return []
    caption = (
        "Each look's own interval, from all the data up to its day. One that leaves out zero may stop the "
        "test. A dotted one is unbounded."
    )
    return [Plot(title, partial(_draw, look, label, scale), caption)]


def _draw(latest: Look, label: str, scale: Scale, axes: Axes) -> None:
    looks = latest.so_far()
    # The first intervals can be many times wider than the rest. They run off the plot.
    ends = [end for look in looks[len(looks) // 2 :] for end in look.interval]
    shown = [0.0, *(scale(one) for one in (*ends, *(look.estimate for look in looks)) if math.isfinite(one))]
    shown = list(filter(math.isfinite, shown))
    margin = 0.25 * (max(shown) - min(shown)) or 1.0
    bottom, top = min(shown) - margin, max(shown) + margin
    for look in looks:
        colour = "C1" if look is latest else "C0"
        low, high = (min(max(scale(end), bottom), top) for end in look.interval)
        style, width = ("-", 2.5) if look.is_bounded else (":", 1)
        axes.plot([look.number] * 2, [low, high], style, color=colour, lw=width)
        if math.isfinite(look.estimate):
            axes.plot(look.number, scale(look.estimate), "o", color=colour, ms=6)
    axes.axhline(0, color="black", lw=0.8)
    axes.set(xlabel="Look", ylabel=label, xlim=(0.5, latest.of + 0.5), ylim=(bottom, top))
    axes.locator_params(axis="x", integer=True)
