"""A reader for each kind of column, and the choice of kind for a column that could be any."""

from typing import Protocol

import polars as pl

from bidlift.tables import numerals
from bidlift.tables.cells import as_flags, as_text, is_missing, quoted
from bidlift.tables.context import Context
from bidlift.tables.date_column import DateColumn
from bidlift.tables.number_column import NumberColumn
from bidlift.tables.spec import Kind

_SHEET_ERROR = r"^#[A-Z/0]+[!?]$"


class Reader(Protocol):
    def read(self, cells: pl.Series) -> pl.Series:
        """The values, null where a cell is empty or is not of this kind."""

    def complaint(self, cell: str) -> str:
        """What is wrong with a cell that gave null, and what to do."""


class _TextColumn:
    def read(self, cells: pl.Series) -> pl.Series:
        return as_text(cells)

    def complaint(self, cell: str) -> str:
        return "is not text."


class _FlagColumn:
    def read(self, cells: pl.Series) -> pl.Series:
        return as_flags(cells)

    def complaint(self, cell: str) -> str:
        return "is not yes or no. Write yes, true or 1, or no, false or 0."


def reader_for(kind: Kind, context: Context) -> Reader:
    if kind == "number":
        return NumberColumn(context)
    if kind in ("date", "time"):
        return DateColumn(context, with_time=kind == "time")
    return _FlagColumn() if kind == "flag" else _TextColumn()


class KindSurvey:
    """Narrows down an "auto" column's kind as its cells go by."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._numbers = self._flags = True

    @property
    def kind(self) -> Kind:
        return "number" if self._numbers else "flag" if self._flags else "text"

    def see(self, cells: pl.Series) -> None:
        if cells.dtype == pl.Boolean:
            self._numbers = False
        if self.kind == "text" or cells.dtype == pl.Boolean or cells.dtype.is_numeric():
            return
        text = as_text(cells).drop_nulls()
        if self._numbers:
            self._numbers = self._are_numbers(text)
        if self._flags:
            distinct = text.unique()
            self._flags = (as_flags(distinct).is_not_null() | is_missing(distinct)).all()

    def _are_numbers(self, text: pl.Series) -> bool:
        # A leading zero marks an identifier, such as a postcode.
        if text.filter(text.str.starts_with("0")).str.contains(r"^0[0-9]+$").any():
            return False
        rest = text.filter(text.cast(pl.Float64, strict=False).is_null())
        distinct = rest.unique(maintain_order=True)
        # A spreadsheet's #DIV/0! is a number gone wrong, to be refused as one, and not a category.
        numeric = is_missing(distinct) | numerals.is_number(distinct) | distinct.str.contains(_SHEET_ERROR)
        words = distinct.filter(~numeric)
        if words.len() and rest.is_in(words.implode()).sum() <= 0.1 * text.len():
            self._context.warn(
                f"{self._context.place} is mostly numbers, but was read as text "
                f"because of {quoted(words[0])}."
            )
        return words.is_empty()
