"""Keeping text from running as a formula when a spreadsheet opens a CSV file."""

import polars as pl

# Apostrophes are skipped, so that text which already looks guarded gets one more and comes back whole.
_FORMULA = r"['\s]*[=+\-@＝＋－＠]"
_NEGATIVE_NUMBER = r"^-\d+(?:[.,]\d+)*(?:[eE][+-]?\d+)?$"


def guard(text: pl.Expr) -> pl.Expr:
    """Put an apostrophe before text that a spreadsheet would calculate."""
    risky = text.str.contains(f"^{_FORMULA}") & ~text.str.contains(_NEGATIVE_NUMBER)
    return pl.when(risky).then("'" + text).otherwise(text).name.keep()


def restore(text: pl.Expr) -> pl.Expr:
    """Undo ``guard``, and the ``="007"`` with which exports protect leading zeros."""
    return text.str.replace(r'^="([\d ]*)"$', "$1").str.replace(f"^'({_FORMULA})", "$1")
