"""Tables written for other programs and for spreadsheets."""

import gzip
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, cast

import polars as pl

from bidlift.errors import InputError
from bidlift.files import atomic_file
from bidlift.tables import formulas

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
# Several times faster than gzip's usual level, for files about a fifth larger.
_GZIP_LEVEL = 2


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
            _write_parquet(frames, file, path.parent)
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


def _write_parquet(frames: Iterable[pl.DataFrame], file: IO[bytes], folder: Path) -> None:
    # Polars cannot append to a Parquet file, so the frames wait on disk and are then streamed into one.
    with tempfile.TemporaryDirectory(prefix=".", suffix=".tmp", dir=folder) as scratch:
        parts: list[Path] = []
        for frame in frames:
            parts.append(Path(scratch).absolute() / str(len(parts)))
            frame.write_parquet(parts[-1], compression="lz4", statistics=False)
        whole = pl.scan_parquet(parts, glob=False, hive_partitioning=False) if parts else pl.LazyFrame()
        whole.sink_parquet(file)
