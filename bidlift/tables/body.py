"""The rows below a header, without those that are not data: blanks, units, totals and footnotes."""

import re
from collections.abc import Callable, Iterator, Sequence

import polars as pl

from bidlift.tables import numerals
from bidlift.tables.cells import quoted
from bidlift.tables.header import is_value
from bidlift.tables.rows import RAGGED, SAMPLE_ROWS, Row, rows_of
from bidlift.tables.spec import Origin
from bidlift.tables.totals import REPORT_TOTAL, TotalsRowJudge

_EDGE_ROWS = 30
_LABEL_COLUMNS = 4
_NOTE = re.compile(r"[#*©]|```|\(\d+ rows?\b|[^\W\d][\w ]*: |(?:\S+ ){4}")
_UNIT = re.compile(
    rf"[-+]*-|%|\(\D+\)|\[\D+\]|(?:in )?(?:{numerals.CURRENCY})|units?|count|cpm", re.IGNORECASE
)


class Body:
    """Totals and notes are sought at the two ends, so a market named "Total" among the data stays."""

    def __init__(
        self,
        path: Origin,
        header: Sequence[str | None],
        read: Callable[[], Iterator[pl.DataFrame]],
        warn: Callable[[str], None],
    ) -> None:
        self._path = path
        self._read = read
        self._warn = warn
        self._header = {str(at): name.strip() for at, name in enumerate(header) if name and name.strip()}
        self._totals: TotalsRowJudge | None = None
        self._told: set[str] = set()

    def frames(self) -> Iterator[pl.DataFrame]:
        held: pl.DataFrame | None = None
        started = False
        for frame in self._candidates():
            held = frame if held is None else pl.concat([held, frame])
            if held.height > SAMPLE_ROWS + _EDGE_ROWS:
                if not started:
                    held, started = self._without_top(held), True
                yield self._checked(held.head(-_EDGE_ROWS))
                held = held.tail(_EDGE_ROWS)
        if held is not None:
            yield self._checked(self._without_bottom(held if started else self._without_top(held)))

    def _candidates(self) -> Iterator[pl.DataFrame]:
        for frame in self._read():
            yield self._without_report_totals(self._without_headers(_without_blank_rows(frame)))

    def _without_headers(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Files that were joined end to end have a header, and perhaps a byte-order mark, at each joint."""
        first, name = next(iter(self._header.items()))
        if len(self._header) < 2 or not frame[first].str.contains(name, literal=True).any():
            return frame
        same = (pl.col(at).str.strip_chars(' "\ufeff') == name for at, name in self._header.items())
        return self._without(frame, pl.all_horizontal(same), "repeats the header")

    def _without_report_totals(self, frame: pl.DataFrame) -> pl.DataFrame:
        labels = pl.col(frame.columns[:-2][:_LABEL_COLUMNS])
        starts = (labels.str.starts_with(start) for start in ("Total: ", "Grand "))
        if not frame.select(pl.any_horizontal(pl.any_horizontal(one) for one in starts).any()).item():
            return frame
        # With a number in it, which tells it from a mere name in a list of names.
        has_amount = pl.any_horizontal(pl.col(pl.String).str.contains(r"^\D{0,5}\d[\d.,\s]*\D{0,5}$"))
        is_total = pl.any_horizontal(labels.str.contains(REPORT_TOTAL)) & has_amount
        return self._without(frame, is_total, "is a totals row")

    def _without(self, frame: pl.DataFrame, condition: pl.Expr, what: str) -> pl.DataFrame:
        for row in rows_of(frame.filter(condition).head(1)):
            self._tell_once(what, row, f"{what}. It was left out, with any others like it.")
        return frame.filter(~condition.fill_null(False))

    def _checked(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A spreadsheet pads every row to the longest, which hides a row whose cells have shifted."""
        beyond = str(int(next(reversed(self._header))) + 1)
        if beyond in frame.columns:
            strays = frame.filter(pl.col(beyond).str.strip_chars() != "", pl.col(RAGGED).is_null())
            for row in rows_of(strays.head(1)) if 2 * strays.height < frame.height else ():
                self._tell_once("shift", row, "runs past the header. Check that its cells have not shifted.")
        return frame

    def _without_top(self, frame: pl.DataFrame) -> pl.DataFrame:
        self._totals = self._totals or TotalsRowJudge(rows_of(frame.head(SAMPLE_ROWS)), self._candidates)
        count = 0
        for row in rows_of(frame.head(max(0, min(_EDGE_ROWS, frame.height - 1)))):
            if count == 0 and _is_units(row):
                self._tell(row, "gives units, and was left out.")
            elif not self._is_total(row):
                break
            count += 1
        return frame.slice(count)

    def _without_bottom(self, frame: pl.DataFrame) -> pl.DataFrame:
        rows = rows_of(frame.tail(_EDGE_ROWS))
        count = 0
        while len(rows) > 1:
            if _ends_with_note(rows):
                self._tell(rows[-1], "is a footnote, and was left out.")
            elif not self._is_total(rows[-1]):
                break
            rows.pop()
            count += 1
        return frame.head(frame.height - count)

    def _is_total(self, row: Row) -> bool:
        verdict = self._totals.judge(row) if self._totals else "data"
        if verdict == "total":
            self._tell(row, "is a totals row, and was left out.")
        elif verdict == "sum":
            self._tell(
                row, "equals the sum of the other rows, but was read as data. Remove it if it is a total."
            )
        return verdict == "total"

    def _tell(self, row: Row, what: str) -> None:
        self._warn(f"{self._path}: row {row.number} ({quoted(row.label)}) {what}")

    def _tell_once(self, kind: str, row: Row, what: str) -> None:
        if kind not in self._told:
            self._told.add(kind)
            self._tell(row, what)


def _without_blank_rows(frame: pl.DataFrame) -> pl.DataFrame:
    if (frame["0"].str.strip_chars().str.len_bytes().fill_null(0) > 0).all():
        return frame
    filled = pl.any_horizontal(pl.col(pl.String).str.strip_chars() != "")
    return frame.filter(filled | pl.col(RAGGED).is_not_null())


def _is_units(row: Row) -> bool:
    """A row of units, or the line of dashes that a database shell prints under its header."""
    return len(row.cells) > 1 and all(_UNIT.fullmatch(cell) for cell in row.cells if cell)


def _ends_with_note(rows: list[Row]) -> bool:
    """Whether the last row is a line of prose: one that reads as such, or that a blank row sets apart."""

    def is_lone(row: Row) -> bool:
        return (
            len(row.cells) > 1 and list(filter(None, row.cells)) == [row.cells[0]] and not is_value(row.label)
        )

    last = rows[-1]
    if (is_lone(last) or last.ragged) and _NOTE.match(last.label) and not any(map(is_value, last.cells[1:])):
        return True
    above = next((index for index in reversed(range(len(rows))) if not is_lone(rows[index])), None)
    return is_lone(last) and above is not None and rows[above + 1].number > rows[above].number + 1
