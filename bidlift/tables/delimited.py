"""CSV and its relatives, as frames of text.

The file is cut into blocks here, because polars maps or unpacks a whole file and fills short rows with
nulls. A regular block goes to polars; any other goes to the csv module, which can say what is wrong where.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import polars as pl

from bidlift.errors import InputError
from bidlift.tables import formulas, limits
from bidlift.tables.body import Body
from bidlift.tables.header import HEAD_ROWS, find_header, is_value, require_few_columns
from bidlift.tables.rows import RAGGED
from bidlift.tables.spec import ROW, ReadOptions
from bidlift.tables.text_file import TextFile, row_too_long

# In order of preference: a comma inside cells is far likelier than any of the others.
_DELIMITERS = "\t;|,"
_HEAD_BYTES = limits.MB
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
# The line that psql prints under its header.
_RULE = re.compile(r"-+(?:\+-+)+")
_QUOTED = re.compile(rb'"[^"]*"')

csv.field_size_limit(max(csv.field_size_limit(), limits.ROW_BYTES))


class Delimited:
    def __init__(self, path: Path, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._path = path
        self._warn = warn
        self._file = TextFile(path, options.encoding, warn)
        head = self._head()
        hint = _EXCEL_HINT.match(head)
        if hint and hint[1] in _DELIMITERS:
            self.delimiter, head = hint[1], "\n" + head[hint.end() :]
        else:
            self.delimiter = _choose_delimiter(head)
        records = list(_first_records(head, self.delimiter))
        rows = [row for row, _ in records]
        require_few_columns(path, max(map(len, rows), default=0))
        header = find_header(path, rows, warn)
        self.names = header.names
        self._header_row = header.row
        self._header_lines = records[header.row - 1][1]
        self._width, self._lengths = _row_lengths(rows[header.row - 1], rows[header.row :])
        self._schema = {str(position): pl.String for position in range(self._width)}
        self._positions = header.positions
        self._swallowed = False
        self._named_width = len(rows[header.row - 1])
        self._body = Body(path, rows[header.row - 1], self._frames, warn)

    def chunks(self, indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        wanted = [pl.col(str(self._positions[index])).alias(str(index)) for index in indices]
        for frame in self._body.frames():
            if frame[RAGGED].null_count() < frame.height:
                row, cells = frame.select(ROW, RAGGED).drop_nulls().row(0)
                usual = f"the header has {self._named_width}"
                if cells == self._named_width:
                    usual = f"the other rows have {min(self._lengths - {cells}, default=cells)}"
                raise InputError(
                    f"{self._path}, row {row}: found {cells} cell{'s' * (cells != 1)} where {usual}. "
                    f"Complete the row, and put quotation marks around any cell with {self.delimiter!r}."
                )
            yield frame.select(*wanted, ROW)

    def _head(self) -> str:
        head = b""
        for block in self._file.blocks():
            head += block
            if len(head) > _HEAD_BYTES:
                break
        head = head[: head.find(b"\n", _HEAD_BYTES) + 1 or None]
        if re.match(rb'\s*(?:\[\s*)?\{\s*"|\s*<(?:\?xml|!doctype|html|table)|%PDF', head, re.IGNORECASE):
            raise InputError(f"{self._path} is JSON or a document. Save it as CSV, TSV, Parquet or xlsx.")
        return head.decode()

    def _frames(self) -> Iterator[pl.DataFrame]:
        """Every row below the header, blank ones aside."""
        row = self._header_row
        skip = self._header_lines
        rest = b""
        for block in self._file.blocks():
            if skip:
                *skipped, block = block.split(b"\n", skip)
                skip -= len(skipped)
            if not (block := rest + block):
                continue
            frame = self._parse_regular(block, row)
            if frame is None:
                frame, row, rest = self._parse_irregular(block, row)
            else:
                row, rest = row + frame.height, b""
            if len(rest) > limits.ROW_BYTES:
                break
            if b'"' in block and block.count(b"\n") > frame.height:
                self._check_long_cells(frame)
            if b"'" in block or (b"=" in block and b'="' in block):
                frame = frame.with_columns(formulas.restore(pl.col(pl.String)))
            yield self._without_overflow(frame)
        if rest:
            raise InputError(f"{self._path}, row {row + 1}: a quotation mark is never closed. Close it.")

    def _parse_regular(self, block: bytes, row: int) -> pl.DataFrame | None:
        height = _regular_height(block, self.delimiter.encode(), self._width)
        if height is None:
            return None
        try:
            # A header of our own, or polars would take a first cell such as "x^2" for a zlib signature.
            header = self.delimiter.join(self._schema).encode() + b"\n"
            frame = pl.read_csv(header + block, separator=self.delimiter, schema=self._schema)
        except pl.exceptions.PolarsError:
            return None
        if frame.height != height:
            return None
        numbers = pl.int_range(row + 1, row + 1 + height).alias(ROW)
        return frame.with_columns(numbers, pl.lit(None, pl.Int64).alias(RAGGED))

    def _parse_irregular(self, block: bytes, row: int) -> tuple[pl.DataFrame, int, bytes]:
        """The rows, the number of the last, and the start of any row that goes on in the next block."""
        lines = io.StringIO(block.decode(), newline="\n").readlines()
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        rows = []
        done = 0
        ragged = 0
        while done < len(lines):
            try:
                cells = next(reader)
            except csv.Error as error:
                if "end of data" in str(error):
                    break
                if "field limit" in str(error):
                    raise row_too_long(self._path) from error
                cells = self._parse_leniently(lines[done : reader.line_num], row + 1)
            row, done = row + 1, reader.line_num
            if not "".join(cells).strip() or (len(cells) == 1 and _RULE.fullmatch(cells[0])):
                continue
            regular = len(cells) in self._lengths
            ragged += not regular
            padded = cells[: self._width] + [""] * (self._width - len(cells))
            rows.append((*padded, row, None if regular else len(cells)))
            if ragged > HEAD_ROWS:
                # No footer is this long, so the first of them is about to be reported.
                done = len(lines)
        frame = pl.DataFrame(rows, {**self._schema, ROW: pl.Int64, RAGGED: pl.Int64}, orient="row")
        return frame, row, "".join(lines[done:]).encode()

    def _parse_leniently(self, lines: list[str], row: int) -> list[str]:
        """One line whose quotation marks are escaped with backslashes, or close before the cell ends."""
        escape = "\\" if '\\"' in lines[0] else None
        cells = next(
            csv.reader(lines[:1], delimiter=self.delimiter, skipinitialspace=True, escapechar=escape)
        )
        if len(lines) > 1 or len(cells) not in self._lengths or "\n" in cells[-1]:
            raise InputError(
                f"{self._path}, row {row}: a quotation mark is out of place. "
                "Put the whole cell in quotation marks, and double any inside it."
            )
        return cells

    def _check_long_cells(self, frame: pl.DataFrame) -> None:
        """Two stray quotation marks make one cell of all the rows between them."""
        for name in self._schema:
            cell = pl.col(name)
            breaks, delimiters = (
                cell.str.count_matches(sign, literal=True) for sign in ("\n", self.delimiter)
            )
            suspects = frame.filter(breaks > 0, delimiters == breaks * (self._width - 1))
            if self._width > 2 and suspects.height and not self._swallowed:
                self._swallowed = True
                self._warn(
                    f"{self._path}, row {suspects[ROW][0]}: a quoted cell seems to hold whole rows. "
                    "Check for a stray quotation mark."
                )

    def _without_overflow(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Rows may run on past the header, but only with empty cells."""
        beyond = list(self._schema)[self._named_width :]
        if not beyond:
            return frame
        overflows = pl.any_horizontal(pl.col(beyond).str.strip_chars() != "")
        return frame.with_columns(pl.coalesce(RAGGED, pl.when(overflows).then(self._width))).drop(beyond)


def _regular_height(block: bytes, delimiter: bytes, width: int) -> int | None:
    """The number of rows, if each has ``width`` cells and its quotation marks are plainly paired."""
    outline = block.translate(None, bytes(set(range(256)) - set(delimiter + b'"\n')))
    if b'"' in outline:
        if not _is_plainly_quoted(block, delimiter.decode()):
            return None
        outline = _QUOTED.sub(b"", outline.replace(b'""', b""))
    height = len(outline) // width
    return height if outline == (delimiter * (width - 1) + b"\n") * height else None


def _is_plainly_quoted(block: bytes, delimiter: str) -> bool:
    """Whether each cell is quoted whole, or has its quotation marks in pairs after its start."""
    other = f'[^"\\n{delimiter}]'
    cell = f'"(?:[^"]|"")*"| *(?:[^ "\\n{delimiter}]{other}*(?:"{other}*"{other}*)*)?'
    return bool(pl.Series([block.decode()]).str.contains(f"^(?:(?:{cell})[\\n{delimiter}])*$").item())


def _first_records(head: str, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """The first rows, each with the number of lines up to its end."""
    escape = "\\" if re.search(r'\\"\w', head) else None
    lines = io.StringIO(head, newline="\n")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, escapechar=escape)
    try:
        for row in itertools.islice(reader, HEAD_ROWS):
            yield row, reader.line_num
    except csv.Error:
        # Reading the rows meets the same fault, and reports it with its place.
        return


def _choose_delimiter(head: str) -> str:
    """Of the delimiters that cut the first rows about evenly, the one that gives names above numbers."""
    fits = {}
    for delimiter in _DELIMITERS:
        rows = [row for row, _ in _first_records(head, delimiter) if row]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        count, width = max(((n, width) for width, n in widths.items()), default=(0, 0))
        if count * 4 > len(rows):
            # Cutting at thousands separators gives numbers too, but leaves the true delimiter in the cells.
            clean = [row for row in rows if len(row) == width and not re.search("[\t;|]", "".join(row))]
            values = [sum(map(is_value, row)) for row in clean]
            fits[delimiter] = 0 in values, sum(values), count, width
    most = max((fit[2] for fit in fits.values()), default=0)
    return max((one for one in fits if fits[one][2] >= 0.6 * most), key=fits.__getitem__, default=",")


def _row_lengths(header: list[str], rows: list[list[str]]) -> tuple[int, set[int]]:
    """The usual number of cells in a row, and all the numbers allowed.

    Some programs end each row with a delimiter, the header included or not. Any other difference may
    mean that cells have shifted.
    """
    named = max(position for position, name in enumerate(header) if name.strip()) + 1
    usual = Counter(len(row) for row in rows if row).most_common(1)
    width = usual[0][0] if usual and usual[0][0] >= named else len(header)
    return (width, {width}) if width > len(header) else (len(header), {width, named})
