"""Parquet files, a slice at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from bidlift.errors import InputError
from bidlift.tables.header import is_index_name, require_few_columns
from bidlift.tables.spec import ROW

_SLICE_ROWS = 500_000


class Parquet:
    delimiter = None

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._errors():
            # An absolute path, so that polars cannot take it for a URL.
            self._scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
            schema = self._scan.collect_schema()
            self.height: int = self._scan.select(pl.len()).collect().item()
        require_few_columns(path, len(schema))
        kept = [
            (position, name)
            for position, (name, dtype) in enumerate(schema.items())
            if not (is_index_name(name) and dtype.is_integer())
        ]
        self._positions = [position for position, _ in kept]
        self.names = [name.strip() or f"column {position + 1}" for position, name in kept]

    def chunks(self, indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        # Slices, because polars's own batches are read ahead of a slow consumer.
        scan = self._scan.select(pl.nth(self._positions[index]).alias(str(index)) for index in indices)
        for start in range(0, self.height, _SLICE_ROWS):
            stop = min(start + _SLICE_ROWS, self.height)
            with self._errors():
                columns = scan.slice(start, _SLICE_ROWS).collect().get_columns()
                frame = pl.DataFrame([*columns, pl.int_range(start + 1, stop + 1, eager=True).alias(ROW)])
            yield frame

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as error:
            raise InputError(
                f"{self._path} is a damaged or incomplete Parquet file. Copy it again."
            ) from error
