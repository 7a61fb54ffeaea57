"""The exported bids, and their division into rows to fit and later rows to judge by."""

import math
from pathlib import Path

import polars as pl

MIN_HELD_OUT = 100
_SAMPLE_ROWS = 200_000


class Window:
    """A table of bids or impressions in time order, perhaps larger than memory. Times are Unix seconds."""

    def __init__(self, path: Path) -> None:
        self._rows = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        self.rows = self.count(-math.inf, math.inf)

    def cut(self, holdout_share: float) -> float:
        """The time after which the latest share of the rows lies. Bids made together are not parted."""
        held_out = max(round(self.rows * holdout_share), MIN_HELD_OUT)
        first = self._rows.slice(self.rows - held_out, 1).select(pl.col("time").dt.epoch("us"))
        return (int(first.collect().item()) - 1) / 1e6

    def count(self, after: float, until: float) -> int:
        return int(self._between(after, until).select(pl.len()).collect(engine="streaming").item())

    def total(self, column: str, after: float, until: float) -> int:
        return int(
            self._between(after, until).select(pl.col(column).sum()).collect(engine="streaming").item()
        )

    def write(self, after: float, until: float, out: Path) -> Path:
        self._between(after, until).sink_parquet(out, compression="lz4")
        return out

    def sample(self, after: float, until: float) -> pl.DataFrame:
        """A random part of the period's rows, small enough to hold."""
        one_in = max(1, math.ceil(self.count(after, until) / _SAMPLE_ROWS))
        chosen = self._between(after, until).filter(pl.col("bid_id").hash(0) % one_in == 0)
        return chosen.drop("bid_id", "request_id").collect(engine="streaming")

    def _between(self, after: float, until: float) -> pl.LazyFrame:
        low, high = (round(min(max(moment, 0), 1e12) * 1e6) for moment in (after, until))
        return self._rows.filter(pl.col("time").dt.epoch("us").is_between(low, high, closed="right"))
