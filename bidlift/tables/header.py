"""Finding the header among a sheet's first rows."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from bidlift.errors import InputError
from bidlift.tables import formulas, limits
from bidlift.tables.cells import MISSING, as_text, quoted
from bidlift.tables.days import parse_day
from bidlift.tables.numerals import CURRENCY
from bidlift.tables.spec import ROW, Origin

HEAD_ROWS = 200
_TITLE_ROWS = 50

_VALUE = re.compile(r"[\W_]*\d[\W\deETZ]*")
_DATE = re.compile(
    r"(?:\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d\d(?:\d\d)?|[A-Za-z]{3} \d\d?, \d{4}"
    r"|\d\d?[- ][A-Za-z]{3}[- ]\d+)(?:[ T]00:00:00)?"
)
_INDEX_NAME = re.compile(rf"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|{ROW}")


class Header(NamedTuple):
    row: int
    names: list[str]
    positions: list[int]


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date in figures, and so not like a name."""
    return len(cell) < 60 and _VALUE.fullmatch(cell) is not None


def is_index_name(name: str) -> bool:
    """Whether this is what pandas or R calls the row numbers that it saves as a column."""
    return _INDEX_NAME.fullmatch(name) is not None


def require_few_columns(path: Origin, count: int) -> None:
    if count > limits.COLUMNS:
        raise InputError(
            f"{path} has {count:,} columns; the limit is {limits.COLUMNS:,}. Keep those you need."
        )


def find_header(path: Path, head: Sequence[Sequence[str | None]], warn: Callable[[str], None]) -> Header:
    """The first row with the most names in it. A wrong choice shows as a missing column, never in silence."""
    rows = [[(cell or "").strip() for cell in row] for row in head]
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError(f"{path} is empty. Export it again.")
    usual = max(Counter(len(rows[index]) for index in filled).items(), key=lambda item: item[::-1])[0]
    at = max(filled[:_TITLE_ROWS], key=lambda index: _likeness(rows, index, usual))
    at = rows.index(rows[at])
    if _is_first_of_data(rows, at):
        at -= 1
    if at != filled[0]:
        title = next(filter(None, rows[filled[0]]))
        warn(f"{path}: the header is in row {at + 1}. The rows above it, from {quoted(title)}, were skipped.")
    names = as_text(pl.select(formulas.restore(pl.lit(pl.Series(rows[at], dtype=pl.String)))).to_series())
    kept = {
        position: name or f"column {position + 1}"
        for position, name in enumerate(names.fill_null(""))
        if not is_index_name(name) or _holds_data(rows[at + 1 :], position)
    }
    if not kept:
        raise InputError(f"{path} has no names in its header, row {at + 1}. Name the columns.")
    return Header(at + 1, list(kept.values()), list(kept))


def _likeness(rows: list[list[str]], index: int, usual_length: int) -> tuple[int, ...]:
    cells = [cell for cell in rows[index] if cell]
    names = sum(not _is_datum(cell) and cell.lower() not in MISSING for cell in cells)
    names += _dates_as_names(cells)
    is_remark = _is_remark(cells[0])
    starts_block = index == 0 or not any(rows[index - 1])
    values_follow = index + 1 < len(rows) and any(map(_is_datum, rows[index + 1]))
    # A title with commas in it can have more cells than the table has columns.
    is_prose = len(cells) > usual_length and index + 1 < len(rows) and (is_remark or not values_follow)
    below = sum(1 for _ in itertools.takewhile(any, rows[index:])) if starts_block and values_follow else 0
    return not is_prose, min(names, usual_length), len(cells) > 1, not is_remark, below


def _dates_as_names(cells: list[str]) -> int:
    """A table with a column for each date has dates for nearly all its names."""
    dates = set(filter(_DATE.fullmatch, cells))
    return len(dates) if len(dates) >= max(6, 0.7 * len(cells)) else 0


def _is_first_of_data(rows: list[list[str]], index: int) -> bool:
    """Data can have more words than its header, if that has years for names or leaves the first one out."""
    if not 0 < index < len(rows) - 1:
        return False
    above, row, below = rows[index - 1 : index + 2]
    is_full = len(above) == len(row) > 1 and all(above[1:]) and not _is_remark(above[0])
    return is_full and list(map(_is_datum, row)) == list(map(_is_datum, below))


def _is_remark(cell: str) -> bool:
    return cell.startswith("#") or cell.endswith(":")


def _is_datum(cell: str) -> bool:
    """Whether a cell is a number or a date, be it with a currency's code or a month's name."""
    return len(cell) < 60 and (is_value(re.sub(CURRENCY, "", cell)) or parse_day(cell, "dmy") is not None)


def _holds_data(rows: list[list[str]], position: int) -> bool:
    """Whether a nameless column has more in it than row numbers."""
    cells = [row[position] for row in rows if position < len(row) and row[position]]
    return not all(cell.isdigit() or "total" in cell.lower() for cell in cells)
