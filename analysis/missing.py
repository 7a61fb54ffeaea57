"""Rows with missing values: dropped, and counted by column."""

from collections import Counter
from collections.abc import Mapping

import polars as pl

from bidlift.errors import listing


class MissingRows:
    """Drops incomplete rows from each batch of a table, and keeps the tally."""

    def __init__(self, names: Mapping[str, str]) -> None:
        """``names`` maps each frame column that must be filled to the name that the user knows it by."""
        self._names = names
        self.by_column: Counter[str] = Counter()
        self.dropped = 0
        self.seen = 0

    def drop(self, frame: pl.DataFrame) -> pl.DataFrame:
        self.seen += frame.height
        gaps = [column for column in self._names if frame[column].has_nulls()]
        if not gaps:
            return frame
        self.by_column.update({self._names[column]: frame[column].null_count() for column in gaps})
        complete = frame.drop_nulls(gaps)
        self.dropped += frame.height - complete.height
        return complete

    def warnings(self) -> list[str]:
        if not self.dropped:
            return []
        counts = listing((f"{count:,} in {name!r}" for name, count in self.by_column.most_common()), most=10)
        return [f"Dropped {self.dropped:,} of {self.seen:,} rows for missing values: {counts}."]
