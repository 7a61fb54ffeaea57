"""Tables that are already in memory: DataFrames, and mappings of columns."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, time
from pathlib import Path
from typing import Any

import polars as pl

from bidlift.errors import InputError
from bidlift.tables import limits
from bidlift.tables.body import Body
from bidlift.tables.cells import SHEET_CELL, quoted
from bidlift.tables.header import is_index_name, require_few_columns
from bidlift.tables.rows import RAGGED
from bidlift.tables.series import as_series, is_pandas
from bidlift.tables.spec import ROW, InMemory, Origin


def is_table(given: object) -> bool:
    """Whether this is one table, as against a list of them."""
    kinds = (str, os.PathLike, InMemory, Mapping, pl.DataFrame, pl.LazyFrame)
    return isinstance(given, kinds) or is_pandas(given) or hasattr(given, "__arrow_c_stream__")


def as_origin(given: object, keyword: str = "table") -> Origin:
    """What a caller gave for a table. Messages call one that is in memory by its ``keyword``."""
    if not is_table(given):
        raise InputError(
            f"`{keyword}` takes a path, a DataFrame or a mapping of columns, not {type(given).__name__}."
        )
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if isinstance(given, InMemory):
        return given
    return InMemory(f"`{keyword}`", given.collect() if isinstance(given, pl.LazyFrame) else given)


def as_origins(given: Any, keyword: str) -> list[Origin]:
    """What a caller gave for one table or several."""
    if is_table(given) or not hasattr(given, "__iter__"):
        return [as_origin(given, keyword)]
    return [as_origin(one, f"{keyword}[{at}]") for at, one in enumerate(given)]


class Frame:
    """Types are kept, as in Parquet, and totals and notes are left out, as in CSV. Rows count from 0."""

    delimiter = None

    def __init__(self, origin: InMemory, warn: Callable[[str], None]) -> None:
        self._origin = origin
        self._warn = warn
        given = _columns(origin)
        require_few_columns(origin, len(given))
        named = [(_name(label), values) for label, values in given]
        columns = [(name, as_series(values, f"{origin}, column {quoted(name)}")) for name, values in named]
        columns = [one for one in columns if not (is_index_name(one[0]) and one[1].dtype.is_integer())]
        if len({cells.len() for _, cells in columns}) > 1:
            raise InputError(f"The columns of {origin} differ in length. Give each a value for every row.")
        if not columns or columns[0][1].is_empty():
            raise InputError(f"{origin} has no {'rows' if columns else 'columns'}.")
        self.names = [name or f"column {at + 1}" for at, (name, _) in enumerate(columns)]
        cells = pl.DataFrame({str(at): cells for at, (_, cells) in enumerate(columns)})
        self._cells = self._data_rows(cells.with_columns(pl.int_range(pl.len()).alias(ROW)))

    def chunks(self, indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        yield self._cells.select(*map(str, indices), ROW)

    def _data_rows(self, cells: pl.DataFrame) -> pl.DataFrame:
        if all(dtype.is_numeric() or dtype == pl.Boolean for dtype in cells.dtypes):
            return cells  # with no labels, nothing marks a row as other than data

        def text() -> Iterator[pl.DataFrame]:
            for part in cells.iter_slices(limits.BATCH_CELLS // cells.width):
                shown = pl.DataFrame([*map(_shown, part.drop(ROW)), part[ROW]])
                yield shown.with_columns(pl.lit(None, pl.Int64).alias(RAGGED))

        kept = pl.concat([part[ROW] for part in Body(self._origin, self.names, text, self._warn).frames()])
        return cells if kept.len() == cells.height else cells[kept]


def _shown(cells: pl.Series) -> pl.Series:
    if cells.dtype == SHEET_CELL:
        return cells.struct.field("text").alias(cells.name)
    with suppress(pl.exceptions.PolarsError):
        if cells.dtype != pl.Object:
            return cells.cast(pl.String)
    return pl.repeat(None, cells.len(), dtype=pl.String, eager=True).alias(cells.name)


def _columns(origin: InMemory) -> list[tuple[object, object]]:
    table: Any = origin.table
    if is_pandas(table):
        return _pandas_columns(table.to_frame() if table.ndim == 1 else table)
    if not isinstance(table, Mapping):
        return [(cells.name, cells) for cells in pl.DataFrame(table)]
    indexes = [values.index for values in table.values() if is_pandas(values) and hasattr(values, "index")]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(f"The Series in {origin} have different indexes. Join them into one DataFrame.")
    return list(table.items())


def _pandas_columns(frame: Any) -> list[tuple[object, object]]:
    """The index comes first, where it holds more than row numbers."""
    columns = [(label, frame.iloc[:, at]) for at, label in enumerate(frame.columns)]
    taken = {_name(label).casefold() for label, _ in columns}
    levels = []
    for at, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(at)
        if label is None and values.dtype.kind in "iu":
            continue
        is_dated = values.inferred_type in ("datetime64", "datetime", "date", "period")
        name = ("date" if is_dated else "index") if label is None else _name(label)
        if name.casefold() not in taken:
            taken.add(name.casefold())
            levels.append((name, values))
    return [*levels, *columns]


def _name(label: object) -> str:
    if isinstance(label, tuple):
        return " ".join(filter(None, map(_name, label)))
    if isinstance(label, datetime) and label.time() == time():
        return label.date().isoformat()
    return "" if label is None else str(label).strip()
