"""Tables written for other programs and for spreadsheets."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from bidlift.files import atomic_file


def write_table(frames: pl.DataFrame | Iterable[pl.DataFrame], path: Path | str) -> None:
    path = Path(path)
    frame = frames if isinstance(frames, pl.DataFrame) else pl.concat(frames)
    with atomic_file(path) as scratch:
        if path.suffix == ".parquet":
            frame.write_parquet(scratch)
        else:
            frame.write_csv(
                scratch,
                separator="\t" if ".tsv" in path.suffixes else ",",
                compression="gzip" if path.suffix == ".gz" else "uncompressed",
                check_extension=False,
            )
