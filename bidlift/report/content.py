"""What a result says, apart from how it is shown. All strings are plain text, never markup."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Table:
    """Rows under headings. Numbers are formatted by `number`; None shows as a dash."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""
    page_only: bool = False
    """Too long or too detailed for the terminal."""

    def cells(self) -> list[list[str]]:
        return [[_cell(value) for value in row] for row in self.rows]

    def numeric_columns(self) -> list[bool]:
        """Which columns hold only figures, and so align right."""
        columns = zip(self.headings, *self.cells(), strict=True)
        return [all(_is_figure(cell) for cell in column[1:]) for column in columns]


@dataclass(frozen=True)
class Plot:
    """A plot that is drawn only if a page is written. Colours "C0" to "C5" suit colour-blind readers."""

    title: str
    draw: Callable[[Axes], object]
    caption: str = ""
    height: float = 3.3
    """In inches; the width is fixed so that labels stay legible in a narrow window."""


@dataclass(frozen=True)
class Page:
    """The conclusion in a sentence, then plots, then tables."""

    title: str
    conclusion: str
    warnings: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    """Assumptions and limits, a paragraph each."""
    sections: Sequence[Page] = ()
    """Whole pages bound into this one. The terminal leaves them out."""
    faults: Sequence[str] = ()
    """Reasons not to believe the conclusion. `Result` fills in these and the columns."""
    columns: Mapping[str, str] = field(default_factory=dict)

    @property
    def qualified_conclusion(self) -> str:
        if not self.faults:
            return self.conclusion
        mended = "that is" if len(self.faults) == 1 else "these are"
        return f"This result is unreliable until {mended} mended. As the data stand: {self.conclusion}"

    @property
    def headline(self) -> str:
        """The conclusion as a reader must get it: after any faults."""
        return " ".join([*self.faults, self.qualified_conclusion])

    @property
    def columns_used(self) -> str:
        roles = ", ".join(f"{role} = {name!r}" for role, name in self.columns.items())
        return f"Columns used: {roles}." if roles else ""


def number(value: float | None, digits: int = 4) -> str:
    """A figure to ``digits`` significant digits, keeping every digit before the point."""
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def money(value: float, currency: str | None) -> str:
    """An amount in the currency that its table named, if any: "-$4.20" or "1,250 EUR"."""
    if currency is None:
        return number(value)
    sign = "-" if value < 0 else ""
    size = abs(value)
    figure = f"{size:.2f}" if 0.1 <= size < 100 else number(size, 3)
    return f"{sign}{figure} {currency}" if currency[-1].isalpha() else f"{sign}{currency}{figure}"


def percent(share: float | None, decimals: int = 1, *, signed: bool = False) -> str:
    """A share of one, in per cent."""
    if share is None or not math.isfinite(share):
        return number(share)
    return f"{share:{'+' if signed else ''}z,.{decimals}%}"


def interval_text(low: float, high: float, show: Callable[[float], str] = number) -> str:
    return f"{show(low)} to {show(high)}"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if value is None or isinstance(value, float):
        return number(value)
    return str(value)


def _is_figure(cell: str) -> bool:
    return not cell.replace(" to ", "").strip("0123456789+-–∞.,%e ")
