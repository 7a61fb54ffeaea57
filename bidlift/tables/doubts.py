"""Warnings about cells that read without a fault, but may not mean what a command takes them for."""

from collections.abc import Callable, Sequence

import polars as pl

from bidlift.errors import listing
from bidlift.tables.cells import is_missing, quoted
from bidlift.tables.names import fold
from bidlift.tables.totals import TOTAL_LABEL

_CURRENCY_NAMES = {"currency", "currencycode", "accountcurrency", "advertisercurrency"}
_TEXT_DOUBTS = {
    TOTAL_LABEL: "was read as data. Remove such rows if they are sums of other rows.",
    r"^\d[.,]\d{1,5}E\+\d\d$": (
        "looks like an identifier that a spreadsheet has rounded, so that several may have become one. "
        "Export the column as text."
    ),
}
# Every doubtful cell holds one of these, which are far quicker to look for than the patterns.
_TRACES = "otal|OTAL|E\\+|Summe|Gesamt"


def currency_column(names: Sequence[str]) -> int | None:
    """Where an ad platform's export says which currency each row's amounts are in."""
    return next((index for index, name in enumerate(names) if fold(name) in _CURRENCY_NAMES), None)


class Doubts:
    """Each doubt is told once for a column."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._told: set[tuple[str, str]] = set()
        self._currencies: set[str] = set()

    def see_text(self, place: str, text: pl.Series) -> None:
        suspects = text.filter(text.str.contains(_TRACES))
        for pattern, doubt in _TEXT_DOUBTS.items() if suspects.len() else ():
            found = suspects.filter(suspects.str.contains(pattern))
            if found.len() and (place, pattern) not in self._told:
                self._told.add((place, pattern))
                self._warn(f"{place}: {quoted(found[0])} {doubt}")

    def see_currencies(self, place: str, text: pl.Series) -> None:
        if len(self._currencies) > 1:
            return
        codes = text.unique()
        self._currencies.update(codes.filter(~is_missing(codes)).str.to_uppercase())
        if len(self._currencies) > 1:
            found = listing(map(quoted, sorted(self._currencies)))
            self._warn(
                f"{place} has {found}, and amounts were read as they are. Convert them to one currency."
            )
