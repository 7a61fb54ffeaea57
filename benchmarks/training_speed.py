"""The time and memory of `bidlift train` on Parquet shards of a simulated market with 50,000 sites.

Run as `python -m benchmarks.training_speed`. With --ten-million it needs 1.2 GB of temporary disk space.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import BIDLIFT, run, table
from benchmarks.surplus import share
from bidder.model import load_model
from loadtest.market.two_layer import TwoLayerMarket

MARKET = TwoLayerMarket(sites=50_000, popularity=1.0)
SHARD_ROWS = 500_000


def rows(sizes: list[int], family: str) -> Iterator[list[str]]:
    future, first = MARKET.auctions(10_000, seed=1_000), None
    with tempfile.TemporaryDirectory() as folder:
        shards, model = Path(folder, "shards"), Path(folder, "model")
        shards.mkdir()
        for size in sizes:
            for index in range(len(list(shards.iterdir())), size // SHARD_ROWS):
                log = MARKET.auctions(SHARD_ROWS, seed=index, start=index * SHARD_ROWS).log
                log.write_parquet(shards / f"{index:03}.parquet")
            result = run([*BIDLIFT, "train", shards, "--out", model, "--family", family])
            first = first or result.seconds
            figures = [f"{result.seconds:.0f}", f"{result.seconds / first:.1f}", f"{result.peak_mb:.0f}"]
            yield [f"{size:,}", *figures, share(load_model(model), future)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ten-million", action="store_true", help="Train on ten million rows as well.")
    parser.add_argument("--family", default="auto")
    options = parser.parse_args()
    sizes = [1_000_000, 10_000_000] if options.ten_million else [1_000_000]
    headings = ["Rows", "Seconds", "Times the first", "Peak MB", "Share of the best expected surplus"]
    table(headings, rows(sizes, options.family))


if __name__ == "__main__":
    main()
