"""A table opened for reading."""

import functools
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import polars as pl
from msgspec import structs

from bidlift.errors import InputError, listing
from bidlift.tables import limits
from bidlift.tables.bad_cells import first_fault, marked
from bidlift.tables.cells import SHEET_CELL, as_text, is_missing, quoted
from bidlift.tables.context import Context
from bidlift.tables.frames import as_origin
from bidlift.tables.kinds import KindSurvey, Reader, reader_for
from bidlift.tables.names import Names, currency_in
from bidlift.tables.number_column import NumberColumn
from bidlift.tables.parquet import Parquet
from bidlift.tables.source import open_source
from bidlift.tables.spec import ROW, Column, InMemory, Kind, Origin, ReadOptions, TableLike
from bidlift.tables.suspect_cells import SuspectCells, currency_column

BATCH_ROWS = 250_000
_NEIGHBOUR_ROWS = 5_000


def open_table(
    path: Origin | TableLike, options: ReadOptions | None = None, *, roles: Collection[str] = ()
) -> "Table":
    """Open a CSV, TSV, gzip, Parquet or xlsx file, or a DataFrame, and find its header. No file stays open.

    A role in ``options.columns`` that the table is never asked for is a mistake, and is refused. ``roles``
    names those that the caller reads later, or from another table.
    """
    return Table(as_origin(path), options or ReadOptions(), roles)


class Table:
    """What is decided about a column, such as its decimal mark, is kept, so later passes only convert."""

    def __init__(self, path: Origin, options: ReadOptions, roles: Collection[str]) -> None:
        self.path = path
        self.warnings: list[str] = []
        # Those of the warnings that are reasons not to believe a result.
        self.faults: list[str] = []
        self._options = options
        self._roles = set(roles)
        self._source = open_source(path, options, self._warn)
        self.names = self._source.names
        # A workbook's sheets, where none was named.
        self.sheets: list[str] = getattr(self._source, "sheets", [])
        # A wrong sheet or header row shows as a missing column, so that message tells of them.
        choices = [warning.removeprefix(str(path)).lstrip(": ") for warning in self.warnings]
        choices = [choice for choice in choices if choice.startswith("the ")]
        self._names = Names(path, self.names, options.chosen(), self._warn, choices)
        self._currencies: set[str] = set()
        self._auto_kinds: dict[int, Kind] = {}
        self._readers: dict[tuple[int, Kind], Reader] = {}

    def find(self, column: Column) -> str | None:
        """The name in the header that ``column`` would be read from."""
        index = self._index(column)
        return None if index is None else self.names[index]

    def chosen(self, column: Column) -> list[str]:
        """Every name in the header that the user gave for this role. `find` refuses more than one."""
        return [self.names[index] for index in self._names.chosen(column)]

    def currency(self, column: Column) -> str | None:
        """The currency of a column that has been read, if its name, its cells or a column beside it says."""
        if (index := self._index(column)) is None:
            return None
        reader = self._readers.get((index, "number"))
        stated = (reader.currencies if isinstance(reader, NumberColumn) else None) or self._currencies
        return currency_in(self.names[index]) or (next(iter(stated)) if len(stated) == 1 else None)

    def require_different(self, columns: Sequence[Column]) -> None:
        """Refuse one column in two of these roles, which is what a slip in ``--column`` gives."""
        roles: dict[int, str] = {}
        for column in columns:
            index = self._index(column)
            if index is not None and (first := roles.setdefault(index, column.role)) != column.role:
                raise InputError(
                    f"{self._place(index)}, cannot be both {first} and {column.role}. "
                    "Give each its own column with --column ROLE=NAME."
                )

    def read(self, columns: Sequence[Column]) -> pl.DataFrame:
        """All rows. Columns are named by role, absent optional ones are left out, and ROW is added."""
        height = self._source.height if isinstance(self._source, Parquet) else 0
        self._require_room(height)
        batches = []
        height = 0
        for batch in self.batches(columns):
            height += batch.height
            self._require_room(height)
            batches.append(batch)
        return pl.concat(batches).rechunk()

    def batches(self, columns: Sequence[Column], rows: int = BATCH_ROWS) -> Iterator[pl.DataFrame]:
        """What ``read`` gives, at most ``rows`` at a time. Every call starts at the first row."""
        found = self._locate(columns)
        self._survey_kinds({index for column, index in found if column.kind == "auto"})
        return self._converted(found, rows)

    def raw_batches(self, rows: int = BATCH_ROWS) -> Iterator[pl.DataFrame]:
        """Every column as the file has it, row for row with ``batches``. Parquet and frames keep types."""
        self._names.require_distinct()
        for cells in self._cells(range(len(self.names)), rows):
            yield pl.DataFrame({name: _as_given(cells[str(index)]) for index, name in enumerate(self.names)})

    def text_batches(self, names: Collection[str]) -> Iterator[pl.DataFrame]:
        """Those of the named columns that can be shown as text, with ROW. Nothing is checked."""
        indices = {name: index for index, name in enumerate(self.names) if name in names}
        for cells in self._cells(indices.values() or [0]):
            columns = [cells[ROW]]
            for name, index in indices.items():
                with suppress(InputError):
                    columns.append(as_text(self._plain(cells, index)).alias(name))
            yield pl.DataFrame(columns)

    def read_headings(self, headings: list[str], column: Column) -> list[Any]:
        """Names from the header as values, such as the dates of a wide table."""
        header = open_table(
            InMemory(f"{self.path}, the header", {column.role: headings}),
            structs.replace(self._options, columns={}),
        )
        values = header.read([column])
        self.warnings += [one for one in header.warnings if one not in self.warnings]
        by_position = dict(zip(values[ROW], values[column.role], strict=True))
        return [by_position.get(at) for at in range(len(headings))]

    def refuse(self, columns: Sequence[Column], row: int) -> NoReturn:
        """Raise what a lenient column held back, now that its row turns out to be used."""
        found = self._locate([replace(column, lenient=False) for column in columns])
        for cells in self._cells({index for _, index in found}):
            for one in found if row in cells[ROW] else ():
                self._convert(cells.filter(pl.col(ROW) == row), *one)
        raise InputError(f"{self.path} changed while it was read. Run the command again.")

    def _converted(self, found: list[tuple[Column, int]], rows: int) -> Iterator[pl.DataFrame]:
        indices = {index for _, index in found}
        has_amounts = any(column.kind in ("number", "auto") for column, _ in found)
        currency = currency_column(self.names) if has_amounts else None
        suspect_cells = SuspectCells({column.role: self._place(index) for column, index in found}, self._warn)
        for cells in self._cells(indices if currency is None else indices | {currency}, rows):
            if currency is not None:
                self._see_currencies(currency, as_text(self._plain(cells, currency)))
            batch = pl.DataFrame([*(self._convert(cells, *one) for one in found), cells[ROW]])
            suspect_cells.see(batch)
            yield batch
        suspect_cells.finish()

    def _see_currencies(self, index: int, text: pl.Series) -> None:
        if len(self._currencies) > 1:
            return
        codes = text.unique()
        self._currencies.update(codes.filter(~is_missing(codes)).str.to_uppercase())
        if len(self._currencies) > 1:
            self.faults.append(
                f"{self._place(index)} has {listing(map(quoted, sorted(self._currencies)))}, and amounts "
                "were read as they are. Convert them to one currency."
            )
            self._warn(self.faults[-1])

    def _place(self, index: int, row: int | None = None) -> str:
        return f"{self.path}, {'' if row is None else f'row {row}, '}column {quoted(self.names[index])}"

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def _require_room(self, height: int) -> None:
        if height > limits.ROWS_IN_MEMORY:
            raise InputError(
                f"{self.path} has more than the limit of {limits.ROWS_IN_MEMORY:,} rows. "
                "Sum or sample it first."
            )

    def _index(self, column: Column) -> int | None:
        self._roles.add(column.role)
        return self._names.index(column)

    def _locate(self, columns: Sequence[Column]) -> list[tuple[Column, int]]:
        self._names.require_known_roles(self._roles | {column.role for column in columns})
        found = []
        for column in columns:
            if (index := self._index(column)) is not None:
                self._names.weigh_rivals(column, index)
                found.append((column, index))
            elif column.required:
                raise self._names.missing(column)
        return found

    def _cells(self, indices: Iterable[int], rows: int = BATCH_ROWS) -> Iterator[pl.DataFrame]:
        empty = True
        rows = min(rows, limits.BATCH_CELLS // max(len(self.names), 1))
        for batch in _in_batches(self._source.chunks(sorted(indices)), rows):
            empty = False
            yield batch
        if empty:
            raise InputError(f"{self.path} has a header but no rows. Export it again.")

    def _survey_kinds(self, indices: set[int]) -> None:
        """Decide all the undecided "auto" columns in one pass."""
        surveys = {
            index: KindSurvey(self._context(index)) for index in sorted(indices - set(self._auto_kinds))
        }
        for cells in self._cells(surveys) if surveys else ():
            for index, survey in surveys.items():
                survey.see(self._plain(cells, index))
            if all(survey.kind == "text" for survey in surveys.values()):
                break
        self._auto_kinds.update({index: survey.kind for index, survey in surveys.items()})

    def _context(self, index: int) -> Context:
        return Context(
            place=self._place(index),
            name=self.names[index],
            options=self._options,
            delimiter=self._source.delimiter,
            whole_column=lambda: (self._plain(cells, index) for cells in self._cells([index])),
            neighbours=lambda: [cells for other, cells in self._first_text.items() if other != index],
            warn=self._warn,
        )

    @functools.cached_property
    def _first_text(self) -> dict[int, pl.Series]:
        first = next(self._cells(range(len(self.names)), _NEIGHBOUR_ROWS)).drop(ROW)
        return {int(cells.name): cells for cells in first if cells.dtype in (pl.String, SHEET_CELL)}

    def _plain(self, batch: pl.DataFrame, index: int) -> pl.Series:
        """The column's cells, provided that each is a single value which can be shown as text."""
        cells = batch[str(index)]
        if cells.dtype in (pl.Binary, pl.Categorical, pl.Enum):
            with suppress(pl.exceptions.PolarsError):
                cells = cells.cast(pl.String)
        if cells.dtype in (pl.String, SHEET_CELL):
            self._limit_length(
                cells if cells.dtype == pl.String else cells.struct.field("text"), batch, index
            )
        elif cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Duration, pl.Object):
            raise InputError(
                f"{self._place(index)}, holds {cells.dtype.base_type()} values. "
                "Store it as text, numbers or dates, or leave it out."
            )
        return cells

    def _limit_length(self, text: pl.Series, batch: pl.DataFrame, index: int) -> None:
        if not (text.str.len_bytes() > limits.CELL_CHARACTERS).any():
            return
        if (long := (text.str.len_chars() > limits.CELL_CHARACTERS).arg_true()).len():
            raise InputError(
                f"{self._place(index, batch[ROW][long[0]])}: the cell is longer than the limit of "
                f"{limits.CELL_CHARACTERS:,} characters. Shorten it, or leave the column out."
            )

    def _convert(self, batch: pl.DataFrame, column: Column, index: int) -> pl.Series:
        kind = self._auto_kinds[index] if column.kind == "auto" else column.kind
        if (index, kind) not in self._readers:
            self._readers[index, kind] = reader_for(kind, self._context(index))
        reader = self._readers[index, kind]
        cells = self._plain(batch, index)
        values = reader.read(cells)
        if column.lenient:
            values = marked(cells, values, column)
        elif fault := first_fault(cells, values, column, reader):
            at, problem = fault
            raise InputError(f"{self._place(index, batch[ROW][at])}: {problem}")
        return values.alias(column.role)


def _as_given(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.Object:
        return pl.Series([None if one is None else str(one) for one in cells], dtype=pl.String)
    if cells.dtype != SHEET_CELL:
        return cells
    return as_text(cells.struct.field("number")).fill_null(cells.struct.field("text"))


def _in_batches(chunks: Iterator[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """The same rows in frames of exactly ``rows``, but for the last."""
    held: pl.DataFrame | None = None
    for chunk in chunks:
        held = chunk if held is None or held.is_empty() else pl.concat([held, chunk])
        while held.height >= rows:
            yield held.head(rows)
            held = held.slice(rows)
    if held is not None and held.height:
        yield held
