"""The CPU time of a request under learned rates, over its time under fixed ones.

Each request is decoded, decided and encoded in this process, with 1,000 campaigns and a price model. No
transport is counted, so a server's ratios are nearer to 1. The two bidders take turns, and each ratio is
the median over the turns.
"""

import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import bidlift
from benchmarks import serving_setup as setup
from benchmarks.measure import table
from bidder.engine import Auction
from bidder.openrtb import decode_json, encode_json
from bidder.registry import RateRegistry
from loadtest.market.requests import shade_features
from tests.bidder.conftest import Bidder
from tests.support import ROOT

CAMPAIGNS, REQUESTS, TURNS = 1000, 320, 60
MAX_CPM = 100


def train(folder: Path) -> Path:
    """On all thirteen features, for every campaign."""
    auctions = setup.MARKET.auctions(40_000, rng=1)
    log = pl.DataFrame([shade_features(row, "demo", time.time()) for row in auctions.iter_rows(named=True)])
    campaigns = [f"c{number}" for number in np.arange(auctions.height) % CAMPAIGNS]
    bidlift.train_rates(log.with_columns(auctions["clicks"], campaign=pl.Series(campaigns)), folder / "rates")
    return folder / "rates"


def bidder(folder: Path, rates: Path, rate: str) -> Bidder:
    config = setup.write_config(folder, ROOT / "tests" / "fixtures" / "model-v1-grid", campaigns=CAMPAIGNS)

    def by_the_click(found: re.Match[str]) -> str:
        goal = f"goal = 'cpc'\ngoal_value = {float(found[1]) / 20}\nexpected_rate = 0.02"
        return f"{goal}\nrate = '{rate}'\nmax_cpm = {MAX_CPM}"

    config.write_text(re.sub(r"value_cpm = (\S+)", by_the_click, config.read_text()))
    with RateRegistry(bidlift.load_config(config).server, "clicks") as registry:
        registry.publish(rates)
    return Bidder(folder, config.read_text())


def answer(one: Bidder, bodies: list[bytes], batch: int) -> tuple[float, list[bool]]:
    """Microseconds for each request, and which got a bid."""
    started, bids = time.thread_time(), []
    for first in range(0, len(bodies), batch):
        auctions = [Auction(decode_json(body), "demo") for body in bodies[first : first + batch]]
        one.service.engine.decide(auctions, time.time())
        bids += [bool(each.bids and encode_json(each.request, each.bids)) for each in auctions]
    return 1e6 * (time.thread_time() - started) / len(bodies), bids


def with_floor(floor: float) -> list[bytes]:
    return [
        re.sub(rb'"bidfloor":[\d.]+', b'"bidfloor":%g' % floor, body)
        for body in setup.openrtb_bodies(REQUESTS, 0)
    ]


def rows(bidders: list[Bidder]) -> Iterator[list[str]]:
    cases = {
        "A bid": (setup.openrtb_bodies(REQUESTS, 0), True),
        "No bid: blocked": (setup.openrtb_bodies(REQUESTS, 0, badv=["shoes.example"]), False),
        "No bid: the floor is over max_cpm": (with_floor(MAX_CPM + 1), False),
        "No bid: the floor is under max_cpm, and only the model can tell": (with_floor(30), False),
    }
    for name, (bodies, bids) in cases.items():
        endings = zip(bodies, *(answer(one, bodies, 16)[1] for one in bidders), strict=True)
        alike = [body for body, fixed, learned in endings if fixed == learned == bids]
        for batch in (16, 1):
            turns = [[answer(one, alike, batch)[0] for one in bidders] for _ in range(TURNS)]
            ratio = statistics.median(learned / fixed for fixed, learned in turns)
            yield [
                name,
                str(batch),
                *(f"{micros:.1f}" for micros in np.median(turns, axis=0)),
                f"{ratio:.2f}",
            ]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        rates = train(Path(name))
        fixed, learned = (bidder(Path(name, rate), rates, rate) for rate in ("fixed", "learned"))
        with fixed.resources, learned.resources:
            table(["Request", "Batch", "Fixed, µs", "Learned, µs", "Ratio"], rows([fixed, learned]))


if __name__ == "__main__":
    main()
