"""Telling a table's format from its first bytes, whatever the file is called."""

import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import polars as pl
from msgspec.structs import replace

from bidlift.errors import InputError, suggestion
from bidlift.tables.delimited import Delimited
from bidlift.tables.frames import Frame
from bidlift.tables.parquet import Parquet
from bidlift.tables.spec import InMemory, Origin, ReadOptions
from bidlift.tables.text_file import cannot_read

_ZIP = b"PK\x03\x04"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file. Save it as plain xlsx",
    b"\x28\xb5\x2f\xfd": "is packed with zstd. Unpack it, or use gzip",
    b"\xfd7zXZ": "is packed with xz. Unpack it, or use gzip",
    **{b"BZh%d1AY" % level: "is packed with bzip2. Unpack it, or use gzip" for level in range(1, 10)},
    b"version https://git-lfs": "is a Git LFS pointer, not the data. Fetch the file with git lfs pull",
}


class FileFormat(Protocol):
    names: list[str]

    @property
    def delimiter(self) -> str | None: ...

    def chunks(self, indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        """The data rows from the start: the cells of these columns, each named by its index, and ROW."""


def open_source(path: Origin, options: ReadOptions, warn: Callable[[str], None]) -> FileFormat:
    if isinstance(path, InMemory):
        return Frame(path, warn)
    path, options = _with_sheet(path, options)
    start = _first_bytes(path)
    for signature, fault in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"{path} {fault}.")
    if start.startswith(b"PAR1") and not start[4:5].decode("latin-1").isprintable():
        return Parquet(path)
    if start.startswith(_ZIP):
        from bidlift.tables.workbook import Workbook

        return Workbook(path, options, warn)
    return Delimited(path, options, warn)


def _with_sheet(path: Path, options: ReadOptions) -> tuple[Path, ReadOptions]:
    """``book.xlsx#Spend`` is that sheet of the workbook, unless a file has that very name."""
    for at in (at for at, letter in enumerate(path.name) if letter == "#" and at):
        book = path.with_name(path.name[:at])
        with suppress(OSError):
            if not path.exists() and book.is_file() and _first_bytes(book).startswith(_ZIP):
                return book, replace(options, sheet=path.name[at + 1 :])
    return path, options


def _first_bytes(path: Path) -> bytes:
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{path} is a folder. Name a table in it.")
        if not stat.S_ISREG(mode):
            raise InputError(
                f"{path} is a pipe or a device, and a table is read more than once. Save it first."
            )
        with path.open("rb") as file:
            return file.read(32)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        raise InputError(
            f"{path} does not exist.{suggestion(path.name, beside) or ' Check the path.'}"
        ) from None
    except OSError as error:
        raise cannot_read(path, error) from error
