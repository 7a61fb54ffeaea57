"""Whether `bidlift retrain` publishes the right models, judged by a simulated market's known truth.

python -m benchmarks.retrain_study [SEEDS]

A bidder starts on the best constant factor, and then bids, logs and retrains for a few rounds. The serving
policy is scored, before and after each round, by their true expected surplus on fresh auctions.
"""

import random
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from benchmarks.measure import table
from bidder.config import load_config
from bidder.export.auctions import FEATURES
from bidder.log import BidRecord, NoticeRecord, Record
from bidder.model import ConstantFactor, Policy
from bidder.registry import open_registry
from loadtest.market.two_layer import Auctions, TwoLayerMarket
from tests.bidder.log.records import DirectWriter
from training.retrain import retrain_model

ROUNDS = 3


class Decision(NamedTuple):
    published: bool
    before: float
    after: float


def quoted(policy: Policy, auctions: Auctions) -> np.ndarray:
    log = auctions.log
    return policy.quote(log.select(FEATURES).to_dicts(), log["value"].to_list(), log["floor"].to_list())[:, 0]


def records(policy: Policy, auctions: Auctions, start: float, prices: bool, seed: int) -> Iterator[Record]:
    """What a bidder on this policy would log."""
    rng = random.Random(seed)
    rows = zip(auctions.log.iter_rows(named=True), quoted(policy, auctions), auctions.alpha, strict=True)
    for index, (row, quote, alpha) in enumerate(rows):
        if not (bid := policy.explore(float(quote), row["value"], row["floor"], rng)):
            continue
        same = {"time": start + index, "bid_id": f"{start}-{index}", "campaign": "shoes"}
        offer = {"value": row["value"], "floor": row["floor"], "bid": bid}
        features = {name: row[name] for name in FEATURES}
        yield BidRecord(**same, **offer, exchange=row["exchange"], hold=1, features=features)
        passed, minimum = bid >= row["min_to_win"], row["min_to_win"] if prices else None
        yield NoticeRecord(
            **same, bid_time=same["time"], kind="win" if passed else "loss", min_to_win=minimum
        )
        if passed and rng.random() < expit(alpha + auctions.beta * np.log(bid)):
            yield NoticeRecord(**same, bid_time=same["time"], kind="bill")


def rounds(folder: Path, rows: int, prices: bool, seed: int) -> Iterator[Decision]:
    market = TwoLayerMarket(sites=200, seed=seed)
    fresh, began = market.auctions(5000, seed=1000), round(time.time()) - 5 * 86_400
    factors = [ConstantFactor(percent / 100) for percent in range(30, 80, 5)]
    best = max(factors, key=lambda factor: fresh.expected_surplus(quoted(factor, fresh)).sum())
    (folder / "bidder.toml").write_text(f"[server]\nfactor = {best.factor}\n")
    config = load_config(folder / "bidder.toml")
    policy: Policy = best
    for number in range(ROUNDS):
        log = DirectWriter(config.server.state_folder / "log", sys.exit)
        log.write_now(
            records(policy, market.auctions(rows, seed=number), began + number * rows, prices, number)
        )
        log.close()
        before, result = fresh.share_of_best(quoted(policy, fresh)), retrain_model(config)
        if result.published and result.candidate:
            with open_registry(config.server) as registry:
                policy = registry.load(result.candidate)
        yield Decision(result.published, before, fresh.share_of_best(quoted(policy, fresh)))


def summary(rows: int, prices: bool, seeds: int) -> list[str]:
    runs = []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            runs.append(list(rounds(Path(folder), rows, prices, seed)))
    changes = [one.after - one.before for run in runs for one in run if one.published]
    return [
        "yes" if prices else "no",
        f"{rows:,}",
        f"{len(changes)} of {seeds * ROUNDS}",
        str(sum(change < 0 for change in changes)),
        f"{100 * min(changes):+.1f}" if changes else "–",
        f"{np.mean([run[0].before for run in runs]):.1%}",
        f"{np.mean([run[-1].after for run in runs]):.1%}",
    ]


def main() -> None:
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    headings = ["min_to_win reported", "Auctions a round", "Published", "Truly worse", "Worst change, points"]
    table(
        [*headings, "Best factor's share", "At the end"],
        (summary(rows, prices, seeds) for prices in (True, False) for rows in (700, 5000)),
    )


if __name__ == "__main__":
    main()
