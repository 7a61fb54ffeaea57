"""Cells that gave no value, or one that their column does not allow."""

import math

import polars as pl

from bidlift.tables.cells import MISSING, NAN, UNCALCULATED, as_text, is_missing, quoted
from bidlift.tables.kinds import Reader
from bidlift.tables.spec import Column


def first_fault(
    cells: pl.Series, values: pl.Series, column: Column, reader: Reader
) -> tuple[int, str] | None:
    if values.null_count():
        unread, text, empty = _unread(cells, values, column)
        if not (column.allow_empty and empty.all()):
            at = (~empty).arg_true()[0] if column.allow_empty else 0
            if column.if_empty and empty[at]:
                held = "is empty" if text[at] is None else f"holds only {quoted(text[at])}"
                return unread[at], f"the cell {held}. {column.if_empty}"
            if text[at] is None:
                return unread[at], "the cell is empty. Fill it in or remove the row."
            if text[at] == UNCALCULATED:
                return unread[at], "the formula has no stored result. Open the workbook and save it again."
            return unread[at], f"{quoted(text[at])} {reader.complaint(text[at])}"
    if column.non_negative and values.dtype == pl.Float64 and (values < 0).any():
        at = (values < 0).arg_true()[0]
        return at, f"{quoted(as_text(cells[at : at + 1]).item())} is negative. It must be zero or more."
    return None


def marked(cells: pl.Series, values: pl.Series, column: Column) -> pl.Series:
    """Numbers with NaN for each bad cell, which leaves null to mean an empty one."""
    if values.dtype != pl.Float64:
        return values
    if column.non_negative and (values < 0).any():
        values = values.set((values < 0).fill_null(False), math.nan)
    if values.null_count():
        unread, _, empty = _unread(cells, values, column)
        values = values.clone().scatter(unread.filter(~empty), math.nan)
    return values


def _unread(cells: pl.Series, values: pl.Series, column: Column) -> tuple[pl.Series, pl.Series, pl.Series]:
    """Where there is no value, what those cells say, and which of them are merely empty."""
    unread = values.is_null().arg_true()
    # A float's NaN keeps its name here, so that it can be told from an empty cell.
    shown = cells.gather(unread)
    text = shown.cast(pl.String) if shown.dtype.is_float() and values.dtype != pl.String else as_text(shown)
    return unread, text, is_missing(text, MISSING if column.nan_is_empty else MISSING - NAN)
