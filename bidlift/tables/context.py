"""What a column's reader may consult when the cells at hand leave a choice open."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import polars as pl

from bidlift.tables.spec import ReadOptions


@dataclass(frozen=True)
class Context:
    # The file and the column, to begin a message.
    place: str
    name: str
    options: ReadOptions
    # None for Parquet, workbooks and frames.
    delimiter: str | None
    # All of this column, from its first row. Each call reads the file again.
    whole_column: Callable[[], Iterator[pl.Series]]
    # The first rows of each other column.
    neighbours: Callable[[], list[pl.Series]]
    warn: Callable[[str], None]
