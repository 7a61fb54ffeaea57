"""Shorthand for reading a table. Columns are given as "geo:text spend:number"; "?" allows blanks."""

import csv
import io

import pytest

from bidlift.errors import InputError
from bidlift.tables import ROW, Column, ReadOptions, open_table


def columns(spec):
    return [Column(*word.rstrip("?").split(":"), allow_empty=word.endswith("?")) for word in spec.split()]


def read(path, spec, **options):
    """The rows, or the values if there is one column, and the warnings as one text."""
    table = open_table(path, ReadOptions(**options))
    frame = table.read(columns(spec)).drop(ROW)
    return frame.rows() if frame.width > 1 else frame.to_series().to_list(), "\n".join(table.warnings)


def refusal(path, spec, **options):
    with pytest.raises(InputError) as raised:
        read(path, spec, **options)
    assert "\n" not in str(raised.value)
    return str(raised.value)


def column_of(cells, delimiter=",", name="x"):
    """A table with these cells beside a column of names."""
    text = io.StringIO()
    rows = [("name", name), *((f"n{index}", cell) for index, cell in enumerate(cells))]
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()
