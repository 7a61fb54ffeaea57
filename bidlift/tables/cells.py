"""Cells of any stored type as text or as flags."""

import polars as pl

# A workbook's column: any cell may be text or a true number, whose digits need no interpreting.
SHEET_CELL = pl.Struct({"text": pl.String, "number": pl.Float64})

# Stands for a formula that was written by a program and never calculated. It has the shape of an error cell.
UNCALCULATED = "#UNCALCULATED!"

# What stands for "no value" in a column of numbers, flags or dates. In text, each is itself.
NAN = frozenset({"nan", "-nan", "+nan"})
MISSING = NAN | {"", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nat"}
MISSING |= {"null", "none", "\\n"}

_TRUE = ("1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "sí")
_FALSE = ("0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso")
FLAG_WORDS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)

_PADDING = " \t\n\r\0\u00a0\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


def quoted(cell: str) -> str:
    """A cell for a message: one short line, whatever it holds."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def as_text(cells: pl.Series) -> pl.Series:
    """Trimmed text, null where empty. Spellings that look the same on a screen become the same."""
    if cells.dtype == SHEET_CELL:
        cells = cells.struct.field("text")
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if cells.dtype.is_decimal():
        return cells.cast(pl.String).str.replace(r"(\.\d*[1-9])0+$|\.0+$", "$1")
    text = cells.cast(pl.String).str.strip_chars(_PADDING)
    lengths = text.str.len_bytes()
    if lengths.sum() != text.str.len_chars().sum():
        text = text.str.normalize("NFC").str.replace_all("\u00a0", " ", literal=True)
    return text.replace("", None) if lengths.min() == 0 else text


def is_missing(text: pl.Series, markers: frozenset[str] = MISSING) -> pl.Series:
    return text.str.to_lowercase().is_in(list(markers)).fill_null(True)


def as_flags(cells: pl.Series) -> pl.Series:
    """Booleans, null where a cell is neither yes nor no."""
    if cells.dtype == pl.Boolean:
        return cells
    if cells.dtype.is_numeric():
        number = cells.cast(pl.Float64)
        return pl.select(pl.when((number == 0) | (number == 1)).then(number == 1)).to_series()
    text = as_text(cells)
    spellings = text.drop_nulls().unique()
    words = spellings.str.to_lowercase().str.replace(r"^([01])[.,]0+$", "$1")
    flags = words.replace_strict(FLAG_WORDS, default=None, return_dtype=pl.Boolean)
    return text.replace_strict(spellings, flags, default=None, return_dtype=pl.Boolean)
