"""Telling a totals row from data. A label alone proves nothing: a campaign may be called Total."""

import re
from collections.abc import Callable, Iterator
from typing import Literal

import polars as pl

from bidlift.tables import numerals
from bidlift.tables.days import parse_day
from bidlift.tables.header import is_value
from bidlift.tables.rows import SAMPLE_ROWS, Row
from bidlift.tables.spec import ROW

_TOTAL = (
    r"(?:grand |sub-?)?totals?(?: g[ée]n[ée]ral| geral)?|sum|summe|gesamt(?:summe|ergebnis)?|totale|totaal"
    r"|итого|всего|合計|合计|总计|総計|합계"
)
_AVERAGE = r"average|avg\.?|mean"
TOTAL_LABEL = rf"(?i)^(?:(?:{_TOTAL})(?: ?:.*| \(.*\))?|.+ total)$"
# Google Ads repeats these for every day of a report, so they are taken out wherever they stand.
REPORT_TOTAL = (
    r"(?i)^(?:grand total|total: (?:account|campaigns?|ad groups|locations?|experiments|search|display|video"
    r"|shopping|app|smart|performance max|demand gen|(?:filtered|all|other) .*))$"
)
_ANY_LABEL = rf"(?i)^(?:(?:{_TOTAL}|{_AVERAGE}|all|overall|summary|combined)\b.*|.+ total)$"
_SUMMARY_LABEL = rf"{TOTAL_LABEL}|^(?:{_AVERAGE})$"
ROUNDING = 2e-3

# "sum" is a row with an ordinary name that equals the sum of the others, such as a country among its regions.
Verdict = Literal["data", "total", "sum"]


class TotalsRowJudge:
    def __init__(self, sample: list[Row], read: Callable[[], Iterator[pl.DataFrame]]) -> None:
        self._sample = sample
        self._read = read
        self._verdicts: dict[int, Verdict] = {}

    def judge(self, row: Row) -> Verdict:
        """What a row at the top or the bottom of the table is."""
        if row.number not in self._verdicts:
            self._verdicts[row.number] = self._judge(row)
        return self._verdicts[row.number]

    def _judge(self, row: Row) -> Verdict:
        filled = row.filled
        numeric = numerals.is_number(pl.Series(list(filled.values()), dtype=pl.String))
        amounts = {at: filled[at] for at, is_number in zip(filled, numeric, strict=True) if is_number}
        data = [other for other in self._sample if other != row and not re.match(_SUMMARY_LABEL, other.label)]
        if not amounts or not data:
            return "data"
        columns = list(zip(*(other.cells for other in data), strict=True))
        # A currency code or an account's name stands in every row, totals included.
        words = [at for at in filled if at not in amounts and set(columns[at]) != {filled[at]}]
        labels = [at for at in words if re.match(_ANY_LABEL, filled[at])]
        if any(self._recurs(row, at) for at in labels):
            return "data"
        if labels and labels == words and _is_out_of_place(row, labels[0], columns):
            return "total"
        if len(words) > max(len(labels), 1) or len(data) < 2:
            return "data"
        return self._weigh(row, amounts, words, columns)

    def _recurs(self, row: Row, at: int) -> bool:
        """Whether the same label also stands in the midst of the data."""
        return any(other != row and other.cells[at] == row.cells[at] for other in self._sample[1:-1])

    def _weigh(
        self, row: Row, amounts: dict[int, str], words: list[int], columns: list[tuple[str, ...]]
    ) -> Verdict:
        label = row.cells[words[0]] if words else ""
        is_average = re.fullmatch(_AVERAGE, label, re.IGNORECASE) is not None
        is_named = re.match(TOTAL_LABEL, label) is not None
        if not (is_average or is_named or _stands_out(amounts, columns)):
            return "data"
        count, ratios = self._ratios_to_sums(row, amounts, words[0] if words else 0)
        scale = count if is_average else 1
        equal = sum(any(abs(ratio * scale - 1) <= ROUNDING for ratio in pair) for pair in ratios)
        if is_named:
            # Rates do not add up, and a filtered report's total also covers the rows that it hides.
            above = sum(bool(pair) and min(pair) >= 1 for pair in ratios)
            return "total" if equal or 2 * above >= len(amounts) else "data"
        if 2 * equal < len(amounts):
            return "data"
        lacks_a_cell = any(_is_full(cells) for at, cells in enumerate(columns) if at not in row.filled)
        if re.match(_ANY_LABEL, label) if label else lacks_a_cell:
            return "total"
        return "sum" if count >= 4 else "data"

    def _ratios_to_sums(
        self, row: Row, amounts: dict[int, str], label_at: int
    ) -> tuple[int, list[list[float]]]:
        """The number of other rows, and each amount over their sum, for each decimal mark that it fits."""
        sums = dict.fromkeys(((at, mark) for at in amounts for mark in numerals.MARKS), 0.0)
        count = 0
        label = pl.col(str(label_at)).fill_null("").str.strip_chars()
        for frame in self._read():
            others = frame.filter(pl.col(ROW) != row.number, ~label.str.contains(_SUMMARY_LABEL))
            count += others.height
            for at in amounts:
                parts = numerals.split(others[str(at)].str.strip_chars())
                for mark in numerals.MARKS:
                    numbers = numerals.evaluate(parts, mark)
                    fits = numbers.count() >= 0.9 * parts["digits"].count()
                    sums[at, mark] += float(numbers.sum()) if fits else float("nan")
        ratios: dict[int, list[float]] = {at: [] for at in amounts}
        for (at, mark), total in sums.items():
            stated = numerals.to_numbers(pl.Series([amounts[at]]), mark).item()
            if stated and abs(total) > 0:
                ratios[at].append(stated / total)
        return count, list(ratios.values())


def _is_full(cells: tuple[str, ...]) -> bool:
    return sum(map(bool, cells)) > 0.9 * len(cells)


def _is_out_of_place(row: Row, label_at: int, columns: list[tuple[str, ...]]) -> bool:
    """Whether the label stands among dates or numbers, or the row lacks a name that all others have."""
    cells = columns[label_at]
    is_named = re.match(_SUMMARY_LABEL, row.cells[label_at]) is not None
    if _is_full(cells) and sum(is_value(c) or parse_day(c, "dmy") is not None for c in cells) > 0.8 * len(
        cells
    ):
        return is_named or not numerals.is_number(pl.Series(cells)).all()
    filled = row.filled
    return is_named and any(
        at not in filled and _is_full(cells) and not numerals.is_number(pl.Series(cells)).any()
        for at, cells in enumerate(columns)
    )


def _stands_out(amounts: dict[int, str], columns: list[tuple[str, ...]]) -> bool:
    """Whether half of the amounts dwarf those of the first rows. If not, no pass over the file is needed."""
    if len(columns[0]) < SAMPLE_ROWS // 10:
        return True
    cells = pl.Series([cell for at, amount in amounts.items() for cell in (amount, *columns[at])])
    parts = numerals.split(cells)
    sizes = (
        numerals.evaluate(parts, ".").fill_null(numerals.evaluate(parts, ",")).abs().fill_null(0).to_list()
    )
    step = len(columns[0]) + 1
    above = sum(sizes[at] > 0.2 * sum(sizes[at + 1 : at + step]) for at in range(0, len(sizes), step))
    return 2 * above >= len(amounts)
