"""The columns of a study, in typed batches, from a file or from memory."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from bidlift.errors import InputError, suggestion
from bidlift.tables import Column, ReadOptions, open_table

Columns = Mapping[str, ArrayLike] | pl.DataFrame


class StudyColumns(Protocol):
    """As much of a table as a study needs."""

    @property
    def warnings(self) -> list[str]: ...

    def find(self, column: Column) -> str | None: ...

    def batches(self, columns: Sequence[Column], rows: int = ...) -> Iterator[pl.DataFrame]: ...


def open_source(table: Path | str | Columns, reading: ReadOptions | None) -> StudyColumns:
    if isinstance(table, Path | str):
        if reading is not None and reading.columns:
            raise InputError(
                "Name a study's columns with --outcome, --treatment and --covariates, not --column."
            )
        return open_table(table, reading)
    return _InMemory(table)


class _InMemory:
    def __init__(self, columns: Columns) -> None:
        self._columns = columns.to_dict() if isinstance(columns, pl.DataFrame) else columns
        self.warnings: list[str] = []

    def find(self, column: Column) -> str | None:
        return column.name if column.name in self._columns else None

    def batches(self, columns: Sequence[Column], rows: int = 250_000) -> Iterator[pl.DataFrame]:
        series = [self._series(column) for column in columns]
        if len({len(cells) for cells in series}) > 1:
            raise InputError("The columns differ in length. Give one value for each row in every column.")
        return pl.DataFrame(series).iter_slices(rows)

    def _series(self, column: Column) -> pl.Series:
        name = column.name or column.role
        if name not in self._columns:
            raise InputError(f"There is no column {name!r}.{suggestion(name, map(str, self._columns))}")
        cells = _as_series(name, self._columns[name]).alias(column.role)
        if cells.dtype.is_numeric():
            cells = cells.fill_nan(None) if cells.dtype.is_float() else cells
            return cells.cast(pl.String if column.kind == "text" else pl.Float64)
        if column.kind == "number":
            raise InputError(f"The column {name!r} must hold numbers.")
        return cells if cells.dtype == pl.Boolean else cells.cast(pl.String)


def _as_series(name: str, values: object) -> pl.Series:
    if isinstance(values, pl.Series):
        return values
    array = np.array(values, dtype=object) if isinstance(values, list | tuple) else np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"The column {name!r} must be a flat list of values.")
    if array.dtype != object:
        return pl.Series(array)
    cells = pl.Series([None if _is_missing(value) else value for value in array], strict=False)
    if cells.dtype == pl.Object or cells.dtype.is_nested():
        raise InputError(f"The column {name!r} must hold numbers, text, or True and False.")
    return cells


def _is_missing(value: object) -> bool:
    """Among text and flags, pandas marks a gap with NaN or with its own NA."""
    return (isinstance(value, float) and math.isnan(value)) or type(value).__name__ == "NAType"
