"""A flight of paced campaigns in the simulated market, with the real engine on a simulated clock.

Only the transports and the banker's two threads are left out: the store, pacing, notices and log are real.
"""

import random
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing

import msgspec
import polars as pl

from bidder.config import Config
from bidder.engine import Auction, Engine
from bidder.log import LogWriter
from bidder.model import ConstantFactor
from bidder.money import Banker, Settled, Settlement, open_store
from bidder.money.store.base import Store
from bidder.openrtb import decode_json
from bidder.tickets import Signer
from loadtest.market.requests import openrtb_request
from loadtest.market.rules import Faults, Offer, decide, notices_of

START = 1_767_268_800  # 2026-01-01T12:00:00Z
SECONDS = 400
_FAULTS = Faults()


class SteppedBanker(Banker):
    """Books and leases when told the time, where the server's does so in threads by the wall clock."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._waiting: list[tuple[Settlement, Future[Settled]]] = []

    def settle(self, settlement: Settlement) -> Future[Settled]:
        self._waiting.append((settlement, Future()))
        return self._waiting[-1][1]

    def step(self, now: float) -> None:
        waiting, self._waiting = self._waiting, []
        results = self._book([settlement for settlement, _ in waiting], now) if waiting else []
        for (_, future), result in zip(waiting, results, strict=True):
            future.set_result(result)
        # The first step reads the books, and the second asks for money.
        for _ in range(2):
            self._leaser.step(now)


def fly(config: Config, auctions: pl.DataFrame, seed: int) -> None:
    """Spread the auctions over `SECONDS` from `START`. The state folder then holds the books and the log."""
    rows, rng, late = auctions.to_dicts(), random.Random(seed), []
    with (
        closing(LogWriter(config.server.state_folder / "log", on_error=print)) as log,
        closing(SteppedBanker(open_store(config.server))) as banker,
    ):
        banker.configure(config)
        policy, signer = ConstantFactor(config.server.factor), Signer(b"benchmark", "http://127.0.0.1")
        engine = Engine(config, {}, policy, signer, banker, log, seed)
        for second in range(SECONDS + 1):
            now = START + second
            banker.step(now)
            offered = rows[second * len(rows) // SECONDS : (second + 1) * len(rows) // SECONDS]
            due, late = late, []
            for row, offer in _offers(engine, offered, now):
                at_once, later = _FAULTS.schedule(notices_of(row, offer, decide(row, offer.price)), rng)
                due += at_once
                late += later
            for notice in due:
                engine.notices.take(*notice.url.partition("?")[::2], now)
        banker.step(now)
        engine.tidy(now)


def _offers(engine: Engine, rows: list[dict], now: float) -> Iterator[tuple[dict, Offer]]:
    auctions = [Auction(decode_json(msgspec.json.encode(openrtb_request(row))), "demo") for row in rows]
    engine.decide(auctions, now)
    for row, auction in zip(rows, auctions, strict=True):
        for bid in auction.bids:
            yield row, Offer(bid.id, bid.price, nurl=bid.urls.win, lurl=bid.urls.loss, burl=bid.urls.bill)
