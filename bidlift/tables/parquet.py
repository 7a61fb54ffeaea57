"""Parquet files, a slice at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from bidlift.errors import InputError
from bidlift.tables import limits
from bidlift.tables.cells import quoted
from bidlift.tables.header import is_index_name, require_few_columns
from bidlift.tables.parquet_footer import unpacked_size
from bidlift.tables.spec import ROW

_SLICE_ROWS = 500_000
_FARTHEST_DAY = 90_000_000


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
        self._limit_size(unpacked_size(path))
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
        step = min(_SLICE_ROWS, 2 * limits.BATCH_CELLS // max(len(indices), 1))
        for start in range(0, self.height, step):
            stop = min(start + step, self.height)
            with self._errors():
                columns = scan.slice(start, step).collect().get_columns()
                frame = pl.DataFrame([*columns, pl.int_range(start + 1, stop + 1, eager=True).alias(ROW)])
            # Until it is worked on, a text that many rows share takes memory only once.
            self._limit_size(sum(map(_text_bytes, frame)))
            self._require_real_dates(frame)
            yield frame

    def _limit_size(self, size: int) -> None:
        if size > max(limits.PARQUET_RATIO_FROM_BYTES, limits.UNPACKED_RATIO * self._path.stat().st_size):
            raise InputError(
                f"{self._path} unpacks to more than the limit of {limits.UNPACKED_RATIO} times its size. "
                "Leave out its columns of long text."
            )

    def _require_real_dates(self, frame: pl.DataFrame) -> None:
        """Polars panics when it has to show a date that is hundreds of thousands of years away."""
        for cells in frame:
            if cells.dtype in (pl.Date, pl.Datetime):
                days = cells.cast(pl.Date, strict=False).to_physical()
                if (far := (~days.is_between(-_FARTHEST_DAY, _FARTHEST_DAY)).arg_true()).len():
                    name = quoted(self.names[int(cells.name)])
                    raise InputError(
                        f"{self._path}, row {frame[ROW][far[0]]}, column {name}: "
                        "the date is outside the calendar. Correct it or remove the row."
                    )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as error:
            raise InputError(
                f"{self._path} is a damaged or incomplete Parquet file. Copy it again."
            ) from error


def _text_bytes(cells: pl.Series) -> int:
    if cells.dtype == pl.Binary:
        sizes = cells.bin.size()
    elif cells.dtype == pl.String:
        sizes = cells.str.len_bytes()
    elif cells.dtype in (pl.Categorical, pl.Enum):
        sizes = cells.cat.len_bytes()
    else:
        return 0
    return int(sizes.cast(pl.Int64).sum())
