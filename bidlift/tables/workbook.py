"""One sheet of an xlsx workbook."""

import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import ParseError

import fastexcel
import polars as pl

from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import formulas
from bidlift.tables.body import Body
from bidlift.tables.header import HEAD_ROWS, find_header, require_few_columns
from bidlift.tables.names import fold
from bidlift.tables.rows import RAGGED
from bidlift.tables.spec import ROW, ReadOptions
from bidlift.tables.workbook_parts import check_archive, check_sheet

_DAMAGE = (
    *(fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, ParseError),
    *(EOFError, LookupError, OSError, RuntimeError, ValueError),
)


class Workbook:
    delimiter = None

    def __init__(self, path: Path, options: ReadOptions, warn: Callable[[str], None]) -> None:
        try:
            with zipfile.ZipFile(path) as archive:
                sheet = _choose_sheet(path, archive, options.sheet, warn)
                self._numbers = sheet.numbers()
                self.sheets = sheet.book.sheet_names if options.sheet is None else []
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{path} is a damaged or incomplete workbook. Save it again.") from error
        header = find_header(path, sheet.text.head(HEAD_ROWS).rows(), warn)
        self.names, self._positions = header.names, header.positions
        rows = sheet.text.with_columns(
            formulas.restore(pl.all()),
            pl.int_range(1, sheet.text.height + 1).alias(ROW),
            pl.lit(None, pl.Int64).alias(RAGGED),
        ).slice(header.row)
        self._text = pl.concat(
            Body(path, sheet.text.row(header.row - 1), lambda: iter([rows]), warn).frames()
        )

    def chunks(self, indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        numbers = self._numbers[self._text[ROW] - 1]
        columns = {str(index): str(self._positions[index]) for index in indices}
        cells = (pl.struct(text=pl.col(at), number=numbers[at]).alias(name) for name, at in columns.items())
        yield self._text.select(*cells, ROW)


class _Sheet:
    def __init__(self, path: Path, archive: zipfile.ZipFile, book: fastexcel.ExcelReader, name: str) -> None:
        self.book = book
        self._name = name
        shown = check_sheet(path, archive, name)
        loaded = self._load("string")
        require_few_columns(path, loaded.width)
        self.visible = loaded.visible == "visible"
        columns = _by_position(loaded).get_columns()
        for index, column in enumerate(loaded.selected_columns):
            if cells := shown.get(column.absolute_index):
                cells = {row: text for row, text in cells.items() if row < loaded.height}
                columns[index] = columns[index].scatter(list(cells), list(cells.values()))
        self.text = pl.DataFrame(columns)

    def numbers(self) -> pl.DataFrame:
        """The cells that are stored as numbers, with all their digits; their text has only nine decimals."""
        # As floats, the text "1.234" is a number too. As booleans, only true numbers have a value.
        floats, typed = _by_position(self._load("float")), _by_position(self._load("boolean"))
        return self.text.select(
            pl.when(typed[at].is_not_null(), pl.col(at).cast(pl.Float64, strict=False).is_not_null())
            .then(floats[at])
            .alias(at)
            for at in self.text.columns
        )

    def _load(self, dtype: Literal["string", "float", "boolean"]) -> fastexcel.ExcelSheet:
        return self.book.load_sheet(self._name, header_row=None, skip_rows=0, dtypes=dtype)


def _by_position(sheet: fastexcel.ExcelSheet) -> pl.DataFrame:
    columns = sheet.to_polars().get_columns() if sheet.width else []
    return pl.DataFrame({str(position): cells for position, cells in enumerate(columns)})


def _choose_sheet(
    path: Path, archive: zipfile.ZipFile, wanted: str | int | None, warn: Callable[[str], None]
) -> _Sheet:
    """The sheet named, or else the first visible one that holds a table."""
    check_archive(path, archive)
    book = fastexcel.read_excel(path.read_bytes())
    names = book.sheet_names
    if wanted is not None:
        return _Sheet(path, archive, book, _named(path, str(wanted), names))
    for name in names if len(names) > 1 else ():
        sheet = _Sheet(path, archive, book, name)
        if sheet.visible and min(sheet.text.shape) > 1:
            others = listing(repr(other) for other in names if other != name)
            warn(f"{path}: the sheet {name!r} was read. --sheet chooses another: {others}.")
            return sheet
    return _Sheet(path, archive, book, names[0])


def _named(path: Path, wanted: str, names: list[str]) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    found = wanted if wanted in names else (numbered | {fold(name): name for name in names}).get(fold(wanted))
    if found is None:
        raise InputError(
            f"{path} has no sheet {wanted!r}.{suggestion(wanted, names)} "
            f"--sheet takes one of {listing(map(repr, names), 12)}."
        )
    return found
