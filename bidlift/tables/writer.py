"""Tables written for other programs and for spreadsheets."""

import gzip
import os
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
from pathlib import Path
from queue import Full, Queue
from typing import IO, cast

import polars as pl
from polars.io.plugins import register_io_source

from bidlift.errors import InputError
from bidlift.files import atomic_file
from bidlift.tables import formulas

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
# Several times faster than gzip's usual level, for files about a fifth larger.
_GZIP_LEVEL = 2
# Parquet is then written in little over half the time of the usual level, and is about a tenth larger.
_ZSTD_LEVEL = 2


def write_table(frames: pl.DataFrame | Iterable[pl.DataFrame], path: Path | str) -> None:
    """Write one frame, or a stream of frames with the same columns, whole or not at all.

    The name chooses the format: .csv or .tsv, with or without .gz, or .parquet. In CSV and TSV, text that
    a spreadsheet would run as a formula gets a leading apostrophe, which ``open_table`` takes off again.
    """
    path = Path(path)
    frames = [frames] if isinstance(frames, pl.DataFrame) else frames
    name = path.name.lower()
    delimiter = _DELIMITERS.get(name.removesuffix(".gz")[-4:])
    if delimiter is None and not name.endswith(".parquet"):
        raise InputError(f"Cannot write {path}: end its name in .csv, .tsv, .csv.gz, .tsv.gz or .parquet.")
    with atomic_file(path) as scratch, scratch.open("wb") as file:
        if delimiter is None:
            _write_parquet(frames, file)
        elif name.endswith(".gz"):
            # No name or time inside, so that the same table gives the same bytes.
            with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as packed:
                _write_delimited(frames, cast(IO[bytes], packed), delimiter, path)
        else:
            _write_delimited(frames, file, delimiter, path)


def _write_delimited(frames: Iterable[pl.DataFrame], file: IO[bytes], delimiter: str, path: Path) -> None:
    for index, frame in enumerate(frames):
        for name, dtype in frame.schema.items():
            if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
                raise InputError(f"Cannot write {path}: its column {name!r} fits only in a .parquet file.")
        safe = frame.with_columns(
            _guarded(cells) for cells in frame if cells.dtype in (pl.String, pl.Categorical, pl.Enum)
        )
        safe.columns = _guarded(pl.Series(frame.columns, dtype=pl.String)).to_list()
        for start in range(0, max(frame.height, 1), 100_000):
            text = safe.slice(start, 100_000).write_csv(
                separator=delimiter, include_header=index == start == 0
            )
            file.write(text.encode())


def _guarded(cells: pl.Series) -> pl.Series:
    return (
        cells.cast(pl.String)
        .to_frame("text")
        .select(formulas.guard(pl.col("text")))
        .to_series()
        .alias(cells.name)
    )


def _write_parquet(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> None:
    """Polars cannot append to a Parquet file, so a second thread pulls the frames into one as they come."""
    rest = iter(frames)
    first = next(rest, pl.DataFrame())
    handed: Queue[pl.DataFrame | None] = Queue(maxsize=1)

    def pulled(*_: object) -> Iterator[pl.DataFrame]:
        while (frame := handed.get()) is not None:
            yield frame

    def hand(frame: pl.DataFrame | None) -> None:
        while not writing.done():
            with suppress(Full):
                handed.put(frame, timeout=0.05)
                return
        # The writer has failed. Its reader may still be waiting for a frame.
        with suppress(Full):
            handed.put_nowait(None)
        writing.result()

    if (second := next(rest, None)) is None:
        _sink(first.lazy(), file)
        return
    source = register_io_source(pulled, schema=first.schema, validate_schema=True)
    with ThreadPoolExecutor(1) as thread:
        writing = thread.submit(_sink, source, file)
        try:
            for frame in chain([first, second], rest):
                hand(frame)
        finally:
            hand(None)
        writing.result()


def _sink(table: pl.LazyFrame, file: IO[bytes]) -> None:
    try:
        table.sink_parquet(file, compression_level=_ZSTD_LEVEL)
    except pl.exceptions.ComputeError as error:
        # This is how polars reports a full disk.
        if code := re.search(r"\(os error (\d+)\)", str(error)):
            raise OSError(int(code[1]), os.strerror(int(code[1]))) from error
        raise
