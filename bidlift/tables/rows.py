"""A few rows of a table as plain text, for the judgements that look at whole rows."""

from typing import NamedTuple

import polars as pl

from bidlift.tables.cells import MISSING

# The number of cells in a row that has too many or too few, and null in any other row.
RAGGED = "__ragged__"
SAMPLE_ROWS = 200


class Row(NamedTuple):
    number: int
    cells: list[str]
    ragged: bool

    @property
    def filled(self) -> dict[int, str]:
        return {at: cell for at, cell in enumerate(self.cells) if cell.lower() not in MISSING}

    @property
    def label(self) -> str:
        return next(iter(self.filled.values()), "") or next(filter(None, self.cells), "")


def rows_of(frame: pl.DataFrame) -> list[Row]:
    """The rows of a frame whose columns are the cells, ROW and RAGGED."""
    return [
        Row(number, [(cell or "").strip() for cell in cells], ragged is not None)
        for *cells, number, ragged in frame.iter_rows()
    ]
