"""A table opened for reading."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from bidlift.errors import InputError, suggestion
from bidlift.tables.spec import ROW, Column, ReadOptions

_FLAGS = {
    "1": True,
    "1.0": True,
    "true": True,
    "yes": True,
    "0": False,
    "0.0": False,
    "false": False,
    "no": False,
}


def _key(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())


class Table:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.warnings: list[str] = []
        try:
            parquet = path.suffix == ".parquet"
            self._frame = pl.read_parquet(path) if parquet else pl.read_csv(path, infer_schema=False)
        except (OSError, pl.exceptions.PolarsError) as error:
            raise InputError(f"Cannot read {path}: {error}") from error
        self.names = self._frame.columns

    def find(self, column: Column) -> str | None:
        named = column.name or self.options.columns.get(column.role)
        for wanted in [named] if named else [column.role, *column.synonyms]:
            for name in self.names:
                if _key(name) == _key(wanted):
                    return name
        return None

    def read(self, columns: Sequence[Column]) -> pl.DataFrame:
        found = []
        for column in columns:
            if name := self.find(column):
                found.append(self._convert(self._frame[name], column).alias(column.role))
            elif column.required:
                wanted = column.name or column.role
                raise InputError(f"{self.path} has no column {wanted!r}.{suggestion(wanted, self.names)}")
        return pl.DataFrame([*found, pl.int_range(2, self._frame.height + 2, eager=True).alias(ROW)])

    def batches(self, columns: Sequence[Column], rows: int = 250_000) -> Iterator[pl.DataFrame]:
        return self.read(columns).iter_slices(rows)

    def raw_batches(self, rows: int = 250_000) -> Iterator[pl.DataFrame]:
        return self._frame.iter_slices(rows)

    def _convert(self, cells: pl.Series, column: Column) -> pl.Series:
        text = cells.cast(pl.String).str.strip_chars().replace("", None)
        number = text.cast(pl.Float64, strict=False)
        flag = text.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
        if column.kind in ("date", "time"):
            values = text.str.to_datetime(strict=False, time_zone="UTC", time_unit="us")
            values = values.dt.date() if column.kind == "date" else values
        elif column.kind == "auto":
            values = next(v for v in (number, flag, text) if v.null_count() == text.null_count())
        else:
            values = {"text": text, "number": number, "flag": flag}[column.kind]
        bad = values.is_null() & (text.is_not_null() | (not column.allow_empty))
        if values.dtype == pl.Float64:
            bad |= (~values.is_finite() | ((values < 0) & column.non_negative)).fill_null(False)
        if bad.any():
            at = bad.arg_true()[0]
            raise InputError(f"{self.path}, row {at + 2}, column {cells.name!r}: bad value {text[at]!r}.")
        return values


def open_table(path: Path | str, options: ReadOptions | None = None) -> Table:
    return Table(Path(path), options or ReadOptions())
