"""What learned click rates are worth: on iPinYou's clicks, where there is nothing to learn, and in a market.

Run as `python -m benchmarks.click_rates [replay] [gate] [market]`.
"""

import json
import math
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import bidlift
from benchmarks.measure import BIDLIFT, data, run, table
from bidder.model import Model
from bidder.model.maximise import Floats
from loadtest.demo.settings import CLICK_RATE, advertisers_in, bidder_toml
from tests.bidder.running import ANY_PORTS, RunningServer
from tests.support import eventually
from tests.training.retrain.impressions import click_settings, log_impressions

FEATURES = ["exchange", "domain", "placement", "size", "position", "format", "os", "region", "hour"]
REPLAYED_FROM = "2013-06-09"
BUDGET_SHARE = 1 / 8
GATE_RUNS, GATE_ROWS = 40, 20_000
MARKET_RUNS, MARKET_AUCTIONS = 3, 20_000


def clicks_bought(prices: Model, rows: pl.DataFrame, rates: Floats) -> float:
    """One campaign's, at the multiplier on its rates that spends its budget, found in hindsight.

    Under a constant rate the spend jumps where many bids reach a common price at once. The multipliers on
    either side are then mixed, as pacing would mix them, so that the whole budget is spent.
    """
    features = rows.select(prices.features).to_dicts()
    floors, rivals, weights, clicks = (
        rows[name].to_numpy() for name in ("floor", "min_to_win", "weight", "clicks")
    )

    def spend_and_clicks(value: float) -> tuple[float, float]:
        bids = prices.quote(features, (value * rates / rates.mean()).tolist(), floors.tolist())[:, 0]
        wins = (bids > 0) & (bids >= rivals)
        return weights @ (bids * wins), clicks @ wins

    budget, low, high = BUDGET_SHARE * weights @ rivals, 1.0, 10_000.0
    for _ in range(16):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if spend_and_clicks(middle)[0] <= budget else (low, middle)
    return float(np.interp(budget, *zip(spend_and_clicks(low), spend_and_clicks(high), strict=True)))


def replay_rows(folder: Path) -> Iterator[list[object]]:
    log = pl.read_csv(data("auctions/ipinyou_clicks.csv.gz"), infer_schema=False).with_columns(
        pl.col("floor", "min_to_win", "weight", "clicks").cast(float)
    )
    early, late = log.filter(pl.col("time") < REPLAYED_FROM), log.filter(pl.col("time") >= REPLAYED_FROM)
    bidlift.train_model(early.filter(clicks=0), folder / "prices", features=FEATURES)
    prices = bidlift.load_model(folder / "prices")

    def bought(rated: pl.DataFrame) -> float:
        campaigns = rated.partition_by("campaign")
        return sum(clicks_bought(prices, rows, rows["rate"].to_numpy()) for rows in campaigns)

    constant = bought(late.with_columns(rate=1.0))
    yield ["Constant", round(constant), "", "", ""]
    for name, features in {
        "Learned, on the bidder's features": FEATURES,
        "Learned, on all columns": None,
    }.items():
        bidlift.train_rates(early, folder / "rates", features=features)
        bidlift.predict_rates(folder / "rates", late, folder / "rated.parquet")
        score = bidlift.evaluate_rates(folder / "rates", late).overall
        clicks = bought(pl.read_parquet(folder / "rated.parquet"))
        predicted = f"{score.predicted:.0f} of {score.events:.0f} ({score.predicted / score.events - 1:+.1%})"
        yield [name, round(clicks), f"{clicks / constant:.2f}", f"{score.auc:.3f}", predicted]


def gate_rows(folder: Path) -> Iterator[list[object]]:
    """Each run is a first `retrain` on a new log of about 400 clicks."""
    cases = {
        "Do not depend on the request": (False, 1),
        "Do not, and expected_rate is a third of the truth": (False, 3),
        "Depend on it as in the simulated market": (True, 1),
    }
    for name, (varying, too_low) in cases.items():
        published = 0
        for seed in range(GATE_RUNS):
            with tempfile.TemporaryDirectory(dir=folder) as node:
                auctions = bidlift.Market(rng=seed).auctions(GATE_ROWS, rng=seed + GATE_RUNS)
                if not varying:
                    auctions = auctions.with_columns(
                        clicks=np.random.default_rng(seed).random(GATE_ROWS) < 0.02
                    )
                log_impressions(Path(node), auctions)
                config = bidlift.load_config(click_settings(Path(node), 0.02 / too_low))
                published += bidlift.retrain_model(config, only="rates").rates[0].published
        yield [name, f"{published} of {GATE_RUNS}"]


def market_row(folder: Path, seed: int) -> list[object]:
    """A real server learns both models from one round, and tests learned rates against fixed in the next."""
    folder.mkdir()
    config = folder / "bidder.toml"
    config.write_text(bidder_toml(advertisers_in(bidlift.Market()), by_the_click=True))

    def command(*words: object) -> dict:
        return json.loads(run([*BIDLIFT, *words, "--json"]).stdout)

    with RunningServer("--config", config, *ANY_PORTS) as server:
        trade = [
            "market",
            "--address",
            server.http,
            "--auctions",
            MARKET_AUCTIONS,
            "--click-rate",
            CLICK_RATE,
        ]
        command(*trade, "--seed", 2 * seed)
        time.sleep(5)
        retrained = command("retrain", "--config", config)
        eventually(lambda: all(one["candidate"] in server.log() for one in (retrained, *retrained["rates"])))
        since = time.time()
        command(*trade, "--seed", 2 * seed + 1)
        server.stop()
    bidlift.export_campaigns(bidlift.load_config(config), out := folder / "campaigns.csv", since=since)
    [goal] = command("ab", out, "--bandwidth", 0.5)["goals"]
    totals = pl.read_csv(out).select(pl.col("^(spend|reward)_.*$").sum()).row(0, named=True)
    arms = [f"{totals[f'reward_{arm}']} for {totals[f'spend_{arm}']:.2f}" for arm in ("control", "test")]
    low, high = goal["cost_change_interval"]
    return [seed, *arms, f"{goal['cost_change']:+.0%}", f"{low:+.0%} to {high:+.0%}"]


def main(parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "replay" in parts:
            table(
                ["Rate", "Clicks bought", "Times the constant", "AUC", "Predicted clicks"],
                replay_rows(folder),
            )
        if "gate" in parts:
            table(["Clicks", "Published"], gate_rows(folder))
        if "market" in parts:
            headings = ["Seed", "Fixed: clicks for USD", "Learned", "Cost of a click", "95% interval"]
            table(headings, (market_row(folder / str(seed), seed) for seed in range(MARKET_RUNS)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["replay", "gate", "market"])
