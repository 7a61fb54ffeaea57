"""The rows below a header, without those that are not data: blanks, units, totals and footnotes."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from bidlift.tables import numerals
from bidlift.tables.cells import MISSING, quoted
from bidlift.tables.days import parse_day
from bidlift.tables.header import is_value
from bidlift.tables.spec import ROW

# The number of cells in a row that has too many or too few, and null in any other row.
RAGGED = "__ragged__"

_EDGE_ROWS = 30
_SAMPLE_ROWS = 200
_TOTAL = (
    r"(?:grand |sub-?)?totals?(?: g[ée]n[ée]ral| geral)?|sum|summe|gesamt(?:summe|ergebnis)?|totale|totaal"
    r"|итого|всего|合計|合计|总计|総計|합계"
)
_TOTAL_WORD = re.compile(rf"(?:{_TOTAL})\b", re.IGNORECASE)
_TOTAL_LABEL = re.compile(rf"(?:{_TOTAL})(?: ?:.*| \(.*\))?", re.IGNORECASE)
_SURELY_TOTAL = re.compile(r"grand total|total: ", re.IGNORECASE)
_NOTE = re.compile(r"[#*©]|```|\(\d+ rows?\b|[^\W\d][\w ]*: |(?:\S+ ){4}")
_UNIT = re.compile(rf"-+|%|\(\D+\)|\[\D+\]|(?:in )?(?:{numerals.CURRENCY})|units?|count|cpm", re.IGNORECASE)


class _Row(NamedTuple):
    number: int
    cells: list[str]
    ragged: bool

    @property
    def filled(self) -> dict[int, str]:
        return {at: cell for at, cell in enumerate(self.cells) if cell.lower() not in MISSING}

    @property
    def label(self) -> str:
        return next(filter(None, self.cells), "")


class Body:
    """Only the first and last rows can be dropped, so a market named "Total" among the data stays."""

    def __init__(
        self, path: Path, read: Callable[[], Iterator[pl.DataFrame]], warn: Callable[[str], None]
    ) -> None:
        self._path, self._read, self._warn = path, read, warn
        self._sample: list[_Row] = []
        self._totals: dict[int, bool] = {}

    def frames(self) -> Iterator[pl.DataFrame]:
        held: pl.DataFrame | None = None
        started = False
        for frame in map(_without_blank_rows, self._read()):
            held = frame if held is None else pl.concat([held, frame])
            if held.height > _SAMPLE_ROWS + _EDGE_ROWS:
                if not started:
                    held, started = self._without_top(held), True
                yield held.head(-_EDGE_ROWS)
                held = held.tail(_EDGE_ROWS)
        if held is not None:
            yield self._without_bottom(held if started else self._without_top(held))

    def _without_top(self, frame: pl.DataFrame) -> pl.DataFrame:
        self._sample = self._sample or _rows(frame.head(_SAMPLE_ROWS))
        count = 0
        for row in self._sample[: min(_EDGE_ROWS, frame.height - 1)]:
            if count == 0 and _is_units(row):
                self._report(row, "gives units")
            elif self._is_total(row):
                self._report(row, "is a totals row")
            else:
                break
            count += 1
        return frame.slice(count)

    def _without_bottom(self, frame: pl.DataFrame) -> pl.DataFrame:
        rows = _rows(frame.tail(_EDGE_ROWS))
        count = 0
        while len(rows) > 1:
            if _ends_with_note(rows):
                self._report(rows.pop(), "is a footnote")
            elif self._is_total(rows[-1]):
                self._report(rows.pop(), "is a totals row")
            else:
                break
            count += 1
        return frame.head(frame.height - count)

    def _report(self, row: _Row, what: str) -> None:
        self._warn(f"{self._path}: row {row.number} ({quoted(row.label)}) {what}, and was left out.")

    def _is_total(self, row: _Row) -> bool:
        if row.number not in self._totals:
            self._totals[row.number] = self._judge_total(row)
        return self._totals[row.number]

    def _judge_total(self, row: _Row) -> bool:
        """A label alone proves nothing: the row must also be unlike the data, or be their sum."""
        labelled = _TOTAL_WORD.match(row.label) is not None
        if not labelled and row.cells[0]:
            return False
        amounts = {at: c for at, c in row.filled.items() if not _TOTAL_WORD.match(c) and c.lower() != "all"}
        if not amounts or not numerals.is_number(pl.Series(list(amounts.values()))).all():
            return False
        data = [other for other in self._sample if other != row and not _TOTAL_WORD.match(other.label)]
        full = {
            at: cells
            for at, cells in enumerate(zip(*(other.cells for other in data), strict=True))
            if sum(map(bool, cells)) > 0.9 * len(cells)
        }
        if not labelled:
            return 0 in full and self._adds_up(row, amounts)
        if _are_values(full.get(row.cells.index(row.label), ())):
            return True
        if not _TOTAL_LABEL.fullmatch(row.label) or any(
            other.label == row.label for other in self._others(row)
        ):
            return False
        lacks_text = any(
            at not in row.filled and not numerals.is_number(pl.Series(cells)).any()
            for at, cells in full.items()
        )
        return lacks_text or _SURELY_TOTAL.match(row.label) is not None or self._adds_up(row, amounts)

    def _others(self, row: _Row) -> list[_Row]:
        """Sample rows that are surely in the midst of the data."""
        return [other for other in self._sample[1:-1] if other != row]

    def _adds_up(self, row: _Row, amounts: dict[int, str]) -> bool:
        """Whether at least half of the amounts are their column's sum, to within rounding."""
        sums = dict.fromkeys(((at, mark) for at in amounts for mark in numerals.MARKS), 0.0)
        count = 0
        for frame in map(_without_blank_rows, self._read()):
            first = pl.col("0").fill_null("")
            others = frame.filter(
                pl.col(ROW) != row.number, ~first.str.contains(rf"(?i)^\s*(?:{_TOTAL})(?:$|:)")
            )
            count += others.height
            for at, mark in sums:
                sums[at, mark] += float(numerals.to_numbers(others[str(at)], mark).sum())
        matching = set()
        for (at, mark), total in sums.items():
            stated = numerals.to_numbers(pl.Series([amounts[at]]), mark).item()
            if stated and math.isclose(stated, total, rel_tol=2e-3):
                matching.add(at)
        return count > 1 and 2 * len(matching) >= len(amounts)


def _rows(frame: pl.DataFrame) -> list[_Row]:
    return [
        _Row(number, [(cell or "").strip() for cell in cells], ragged is not None)
        for *cells, number, ragged in frame.iter_rows()
    ]


def _without_blank_rows(frame: pl.DataFrame) -> pl.DataFrame:
    if (frame["0"].str.strip_chars().str.len_bytes().fill_null(0) > 0).all():
        return frame
    filled = pl.any_horizontal(pl.col(pl.String).str.strip_chars() != "")
    return frame.filter(filled | pl.col(RAGGED).is_not_null())


def _are_values(cells: tuple[str, ...]) -> bool:
    return bool(cells) and sum(is_value(c) or parse_day(c, "dmy") is not None for c in cells) > 0.8 * len(
        cells
    )


def _is_units(row: _Row) -> bool:
    return len(row.cells) > 1 and all(_UNIT.fullmatch(cell) for cell in row.cells if cell)


def _ends_with_note(rows: list[_Row]) -> bool:
    """Whether the last row is a line of prose: one that reads as such, or that a blank row sets apart."""

    def is_lone(row: _Row) -> bool:
        return (
            len(row.cells) > 1 and list(filter(None, row.cells)) == [row.cells[0]] and not is_value(row.label)
        )

    last = rows[-1]
    if (is_lone(last) or last.ragged) and _NOTE.match(last.label) and not any(map(is_value, last.cells[1:])):
        return True
    above = next((index for index in reversed(range(len(rows))) if not is_lone(rows[index])), None)
    return is_lone(last) and above is not None and rows[above + 1].number > rows[above].number + 1
