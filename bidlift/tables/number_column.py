"""Reading a column of numbers, and deciding its decimal mark."""

import polars as pl

from bidlift.errors import InputError
from bidlift.tables import numerals
from bidlift.tables.cells import SHEET_CELL, as_text, is_missing, quoted
from bidlift.tables.context import Context
from bidlift.tables.spec import DECIMAL_MARKS, DecimalMark

_NAMES = {".": "point", ",": "comma"}
# The only digits that are a number under both marks, and a different one.
_AMBIGUOUS = r"^[1-9]\d{0,2}[.,]\d{3}$"
_POINT_CURRENCIES = {"$", "US$", "£", "¥", "₹"}


class NumberColumn:
    """One cell that fits only one mark decides for the whole column, and a cell that disagrees is refused.

    The file is therefore read ahead only when a batch has a cell like 1,234 and nothing yet has decided.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._mark = DECIMAL_MARKS.get(context.options.decimal or "")
        self.currencies: set[str] = set()

    def read(self, cells: pl.Series) -> pl.Series:
        """Float64, null where a cell is not a finite number."""
        if cells.dtype == pl.Float32:
            # By way of its shortest digits, so that 0.1 does not become 0.10000000149.
            numbers = cells.cast(pl.String).cast(pl.Float64)
        elif cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
            numbers = cells.cast(pl.Float64)
        elif cells.dtype == SHEET_CELL:
            numbers = cells.struct.field("number").fill_null(self._from_text(_written(cells)))
        else:
            numbers = self._from_text(cells.cast(pl.String))
        finite = numbers.is_finite()
        return numbers if finite.all() else numbers.set(~finite, None)

    def complaint(self, cell: str) -> str:
        text = pl.Series([cell])
        if text.cast(pl.Float64, strict=False).is_finite().not_().any():
            return "is not a finite number. Correct it or remove the row."
        if self._mark and numerals.is_number(text).all():
            return (
                f"does not fit the decimal {_NAMES[self._mark]} with which this column is read. "
                "Write all its numbers one way, or check --decimal."
            )
        return "is not a number. Correct it or remove the row."

    def _from_text(self, text: pl.Series) -> pl.Series:
        if self._mark is None:
            self._decide(text)
        if self._mark == ",":
            return self._from_formatted(text)
        numbers = text.cast(pl.Float64, strict=False)
        if numbers.null_count() == text.null_count():
            return numbers
        rest = (numbers.is_null() & text.is_not_null()).arg_true()
        return numbers.scatter(rest, self._from_formatted(text.gather(rest)))

    def _from_formatted(self, text: pl.Series) -> pl.Series:
        parts = numerals.split(as_text(text))
        self.currencies.update(parts["currency"].drop_nulls().unique())
        if len(self.currencies) > 1:
            mixed = " and ".join(sorted(self.currencies))
            raise InputError(f"{self._context.place} mixes {mixed}. Convert it to one currency.")
        return numerals.evaluate(parts, self._mark or ".")

    def _decide(self, text: pl.Series) -> None:
        marked = _marked(text)
        # The first few cells nearly always settle it, which spares a clean file the patterns.
        self._mark = _proven_mark(marked.head(200)) or _proven_mark(marked)
        if self._mark is None and (digits := _ambiguous(marked)).len():
            self._mark = self._decide_from_whole_column(digits[0])

    def _decide_from_whole_column(self, example: str) -> DecimalMark:
        signs: set[str] = set()
        has_whole = has_hundreds = has_last_zero = False
        for cells in self._context.whole_column():
            text = as_text(_written(cells))
            if mark := _proven_mark(_marked(text)):
                return mark
            parts = numerals.split(text)
            digits = parts["digits"].drop_nulls()
            signs.update(parts["currency"].drop_nulls().unique(), digits.str.extract("([.,])").drop_nulls())
            has_whole |= digits.str.contains(r"^[1-9]\d{0,2}$").any()
            has_hundreds |= digits.str.contains(r"^[1-9]\d\d$").any()
            has_last_zero |= digits.str.contains(r"[.,]\d\d0$").any()
        # No format writes both 250 and 2.500 as fractions: it would be 250.000, or 2.5.
        grouped = has_whole and has_last_zero
        return self._decide_from_file(example, signs, grouped=grouped, maybe_grouped=grouped or has_hundreds)

    def _decide_from_file(
        self, example: str, signs: set[str], *, grouped: bool, maybe_grouped: bool
    ) -> DecimalMark:
        """Every marked cell is like 1,234, so the evidence has to come from around them."""
        delimiter = self._context.delimiter
        around = self._neighbours_mark()
        sign: DecimalMark = "." if "." in example else ","
        other: DecimalMark = "," if sign == "." else "."
        # A program that separates cells with commas writes fractions with points.
        points_expected = delimiter == "," or (delimiter is None and sign == ".")
        # Euros are written both ways, and an amount of money seldom has three decimals.
        if {".", ","} <= signs or (sign == "." and "€" in signs and not around and not grouped):
            raise self._ambiguity(example)
        if around == sign or (points_expected and around == "."):
            return around
        if sign == "." and points_expected:
            if around is None:
                doubtful = grouped or signs - {".", *_POINT_CURRENCIES}
                return self._assumed(".", example) if doubtful else "."
            if not maybe_grouped:
                raise self._ambiguity(example)
        if around or grouped:
            return self._assumed(other, example)
        if signs & _POINT_CURRENCIES and delimiter != ";":
            return self._assumed(".", example)
        if (sign == "," and points_expected) or (sign == "." and delimiter != ";" and not maybe_grouped):
            return self._assumed(".", example)
        raise self._ambiguity(example)

    def _neighbours_mark(self) -> DecimalMark | None:
        marks = set()
        for cells in self._context.neighbours():
            if cells.dtype in (pl.String, SHEET_CELL):
                text = as_text(_written(cells))
                if (numerals.is_number(text) | is_missing(text)).all():
                    marks.add(_proven_mark(_marked(text)))
        marks.discard(None)
        return marks.pop() if len(marks) == 1 else None

    def _assumed(self, mark: DecimalMark, example: str) -> DecimalMark:
        value = numerals.to_numbers(pl.Series([example]), mark).item()
        self._context.warn(
            f"{self._context.place}: {quoted(example)} was read as {value:g}. "
            f"If that is wrong, pass --decimal {'comma' if mark == '.' else 'point'}."
        )
        return mark

    def _ambiguity(self, example: str) -> InputError:
        by_point, by_comma = (numerals.to_numbers(pl.Series([example]), m).item() for m in numerals.MARKS)
        return InputError(
            f"{self._context.place} is ambiguous: {quoted(example)} is {by_point:g} with --decimal point "
            f"and {by_comma:g} with --decimal comma. Pass one of them."
        )


def _written(cells: pl.Series) -> pl.Series:
    """The cells that are stored as text."""
    if cells.dtype != SHEET_CELL:
        return cells.cast(pl.String)
    return cells.struct.field("text").set(cells.struct.field("number").is_not_null(), None)


def _marked(text: pl.Series) -> pl.Series:
    return text.filter(text.str.contains_any([".", ",", "．", "，"]))


def _ambiguous(marked: pl.Series) -> pl.Series:
    if marked.is_empty():
        return marked
    digits = numerals.split(as_text(marked))["digits"]
    return digits.filter(digits.str.contains(_AMBIGUOUS))


def _proven_mark(marked: pl.Series) -> DecimalMark | None:
    """The mark that most of the cells which fit only one agree on."""
    if marked.is_empty():
        return None
    digits = numerals.split(as_text(marked))["digits"]
    point, comma = (numerals.fits(digits, mark) for mark in numerals.MARKS)
    for_point, for_comma = int((point & ~comma).sum()), int((comma & ~point).sum())
    if not for_point and not for_comma:
        return None
    return "." if for_point >= for_comma else ","
