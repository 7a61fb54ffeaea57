"""Time and memory of the table reader and writer, at one size and at ten times that.

python -m benchmarks.tables_speed [ROWS]
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import run, table
from bidlift.tables import Column, open_table, write_table

COLUMNS = [
    Column("time", "time"),
    *(Column(name, "text") for name in ("exchange", "domain", "size")),
    *(Column(name, "number", non_negative=True) for name in ("floor", "value", "bid")),
    Column("min_to_win", "number", allow_empty=True),
    Column("won", "flag"),
]
FILES = ("log.csv", "log.csv.gz", "log.parquet")


def auctions(rows: int) -> Iterator[pl.DataFrame]:
    rng = np.random.default_rng(0)
    for start in range(0, rows, 250_000):
        n = min(250_000, rows - start)
        prices = {name: rng.lognormal(size=n).round(4) for name in ("floor", "value", "bid", "min_to_win")}
        yield pl.DataFrame({"site": rng.integers(50_000, size=n), **prices}).select(
            time=pl.from_epoch(1_800_000_000_000 + 7 * pl.int_range(start, start + n), "ms"),
            exchange=pl.format("exchange-{}", pl.col("site") % 5),
            domain=pl.format("www.site-{}.example", "site"),
            size=pl.format("{}x250", 300 + pl.col("site") % 9),
            floor="floor",
            value="value",
            bid="bid",
            min_to_win=pl.when(pl.col("site") % 10 > 0).then("min_to_win"),
            won=pl.col("bid") >= pl.col("min_to_win"),
        )


def job(name: str, path: Path, rows: int) -> None:
    """One measurement, in a process of its own so that its memory is its own. Prints its seconds."""
    started = time.perf_counter()
    if name == "write":
        write_table(auctions(rows), path)
    elif name == "batches":
        assert sum(batch.height for batch in open_table(path).batches(COLUMNS)) == rows
    elif path.suffix == ".parquet":
        assert pl.read_parquet(path).height == rows
    else:
        assert pl.read_csv(path, try_parse_dates=True).height == rows
    print(time.perf_counter() - started)


def measure(name: str, path: Path, rows: int) -> tuple[float, float]:
    result = run([sys.executable, "-m", "benchmarks.tables_speed", name, path, rows])
    return float(result.stdout), result.peak_mb


def compare(folder: Path, rows: int) -> Iterator[list[str]]:
    jobs = {"write": "simulate and write", "batches": "read in batches", "polars": "polars alone, read whole"}
    for file in FILES:
        for name, label in jobs.items():
            small, large = (measure(name, folder / f"{n}-{file}", n) for n in (rows, 10 * rows))
            times = [f"{small[0]:.2f}", f"{large[0]:.2f}", f"{large[0] / small[0]:.1f}"]
            yield [file, label, *times, f"{small[1]:.0f}", f"{large[1]:.0f}"]


def main(rows: int) -> None:
    print(f"An auction log of {rows:,} rows, and one of ten times as many.")
    headings = ["File", "Job", "Seconds", "Seconds at 10x", "Ratio", "Peak MB", "Peak MB at 10x"]
    with tempfile.TemporaryDirectory() as folder:
        table(headings, compare(Path(folder), rows))


if __name__ == "__main__":
    if len(sys.argv) == 4:
        job(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
