"""Cells that read without a fault, but may not mean what a command takes them for."""

import math
from collections.abc import Callable, Sequence

import polars as pl

from bidlift.errors import InputError
from bidlift.tables.cells import quoted
from bidlift.tables.names import fold
from bidlift.tables.spec import ROW
from bidlift.tables.totals import ROUNDING, TOTAL_LABEL

_CURRENCY_NAMES = {"currency", "currencycode", "accountcurrency", "advertisercurrency"}
_MOST_LABELS = 10_000
_ROUNDED_ID = r"^\d[.,]\d{1,5}E\+\d\d$"
# Every doubtful cell holds one of these, which are far quicker to look for than the patterns.
_TRACES = r"otal|OTAL|E\+|Summe|Gesamt"


def currency_column(names: Sequence[str]) -> int | None:
    """Where an ad platform's export says which currency each row's amounts are in."""
    return next((index for index, name in enumerate(names) if fold(name) in _CURRENCY_NAMES), None)


class SuspectCells:
    """One pass over a table. Each doubt is told once for a column."""

    def __init__(self, places: dict[str, str], warn: Callable[[str], None]) -> None:
        self._places = places
        self._warn = warn
        self._labels: dict[str, pl.Series] = {}
        self._rounded: set[str] = set()
        # The row count and the sum of each column of numbers: of all rows, and of those named as totals.
        self._sums: dict[str, float] = {}
        self._named_sums: dict[str, dict[str, float]] = {}
        self._first_named: dict[str, tuple[str, int]] = {}

    def see(self, batch: pl.DataFrame) -> None:
        _add(self._sums, batch)
        for text in batch.select(pl.col(pl.String)):
            if not self._distinct(text).str.contains(_TRACES).any():
                continue
            if (named := batch.filter(text.str.contains(TOTAL_LABEL))).height:
                self._first_named.setdefault(text.name, (named[text.name][0], named[ROW][0]))
                _add(self._named_sums.setdefault(text.name, {}), named)
            if text.name not in self._rounded and (ids := text.filter(text.str.contains(_ROUNDED_ID))).len():
                self._rounded.add(text.name)
                self._warn(
                    f"{self._places[text.name]}: {quoted(ids[0])} looks like an identifier that a "
                    "spreadsheet has rounded, so that several may have become one. Export the column as text."
                )

    def _distinct(self, text: pl.Series) -> pl.Series:
        """The column's values, without repeats while it has few enough to be labels, which are noted."""
        labels = self._labels.get(text.name, text.clear())
        if labels.len() > _MOST_LABELS:
            return text
        distinct = text.unique().drop_nulls()
        # As a list, so that the labels do not keep the whole batch in memory.
        fresh = pl.Series(distinct.head(_MOST_LABELS + 1).to_list(), dtype=pl.String)
        self._labels[text.name] = pl.concat([labels, fresh]).unique()
        return distinct

    def finish(self) -> None:
        self._check_subtotals()
        for role, labels in self._labels.items():
            if labels.len() <= _MOST_LABELS:
                self._check_spellings(role, labels.sort())

    def _check_spellings(self, role: str, labels: pl.Series) -> None:
        plain = (
            labels.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_suffix(".")
        )
        if (repeated := plain.filter(plain.is_duplicated())).len():
            first, second = labels.filter(plain == repeated[0]).head(2)
            self._warn(
                f"{self._places[role]} has both {quoted(first)} and {quoted(second)}. "
                "If they mean the same, spell them alike."
            )

    def _check_subtotals(self) -> None:
        """Subtotals, wherever they stand, come to as much as all the other rows together."""
        for role, named in self._named_sums.items():
            label, row = self._first_named[role]
            halves = (
                total and math.isclose(2 * named[name], total, rel_tol=ROUNDING / 2)
                for name, total in self._sums.items()
                if name != ROW
            )
            if 3 * named[ROW] <= self._sums[ROW] and any(halves):
                raise InputError(
                    f"{self._places[role]}: the rows like {quoted(label)}, from row {row}, are subtotals of "
                    "the others, so everything would count twice. Remove them."
                )
            self._warn(
                f"{self._places[role]}: {quoted(label)} was read as data. "
                "Remove such rows if they are sums of other rows."
            )


def _add(sums: dict[str, float], batch: pl.DataFrame) -> None:
    amounts = {cells.name: float(cells.drop_nans().sum()) for cells in batch if cells.dtype == pl.Float64}
    for name, amount in {ROW: batch.height, **amounts}.items():
        sums[name] = sums.get(name, 0) + amount
