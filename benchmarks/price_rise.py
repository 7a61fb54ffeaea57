"""A real server in the simulated market, whose rivals raise their bids by 30% while it runs.

Run as `python -m benchmarks.price_rise`. It takes about a minute. The share is of the best expected surplus,
that of a bidder who knows the true distributions.
"""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import bidlift
from benchmarks.measure import BIDLIFT, run, table
from loadtest.market.world import win_probability
from tests.bidder.running import RunningServer, campaign, settings
from tests.support import eventually

VALUE, RISE, HOLD_SECONDS = 4.0, 1.3, 2
MARKET = bidlift.Market()


def auctions(count: int, seed: int, level: float) -> pl.DataFrame:
    """Auctions of the one size that the campaign has."""
    rows = MARKET.auctions(2 * count, rng=seed).filter(size="300x250")
    return rows.with_columns(
        pl.col("rival", "header", "header_median", "spike") * level, pl.col("mu") + np.log(level)
    )


def expected_surplus(rows: pl.DataFrame, bids: np.ndarray) -> np.ndarray:
    return (VALUE - bids) * win_probability(rows, bids)


def stages(config: Path, server: RunningServer) -> Iterator[list[object]]:
    def trade(name: str, count: int, seed: int, level: float) -> list[object]:
        rows = auctions(count, seed, level)
        made = bidlift.run_market(bidlift.Target(server.http), rows, faults=bidlift.Faults(delay=0)).records
        bids = rows.join(made.select("request_id", "bid"), "request_id", "left", maintain_order="left")
        earned = expected_surplus(rows, bids["bid"].fill_null(0).to_numpy()).sum()
        tried = [rows["spike"].to_numpy(), *(np.full(len(rows), bid) for bid in np.arange(0.01, VALUE, 0.01))]
        best = np.max([expected_surplus(rows, bid) for bid in tried], axis=0).sum()
        time.sleep(HOLD_SECONDS + 1)
        return [name, f"{earned / best:.1%}"]

    def fit(command: str) -> list[object]:
        result = json.loads(run([*BIDLIFT, command, "--config", config, "--json"]).stdout)
        if result["published"]:
            eventually(lambda: result["candidate"] in server.client.get("/metrics").text)
        return [f"`{command}`: {result['outcome']}", ""]

    yield trade("The constant factor", 8_000, 1, 1)
    yield fit("retrain")
    yield trade("The model", 3_000, 2, 1)
    yield trade("Rivals bid 30% more", 3_000, 3, RISE)
    yield fit("recalibrate")
    yield trade("The same server, not restarted", 3_000, 4, RISE)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "bidder.toml")
        config.write_text(settings(exchange=f"hold_seconds = {HOLD_SECONDS}", rest=campaign(value=VALUE)))
        with RunningServer("--config", config) as server:
            rows = list(stages(config, server))
    table(["Stage", "Share of the best expected surplus"], rows)


if __name__ == "__main__":
    main()
