"""Which bid requests get a no-bid without being read, so that the others are answered in time."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from bidder import metrics
from bidder.config import Exchange
from bidder.engine import Auction
from bidder.openrtb import BidRequest

# Of the requests that are waiting, a worker always takes so many, and never more than so many.
ALWAYS_TAKEN = 16
MOST_TAKEN = 256
# Larger batches save no more time, and the first request in one waits for the last.
MAX_BATCH = 64
# Between those, it takes the ones that have queued for under this share of their exchange's latest tmax.
_PATIENCE = 1 / 4
# A request without tmax still has someone waiting for it.
_DEFAULT_TMAX_MS = 2000
# Left for the rest of the batch and for writing the answer.
_ANSWER_MS = 2


class Waiting(Protocol):
    exchange: str
    arrival: float


W = TypeVar("W", bound=Waiting)


class Admission:
    """One transport's rule for its queue."""

    def __init__(self) -> None:
        self._allowed: dict[str, float] = {}

    def batches(self, waiting: Sequence[W], shed: list[W]) -> Iterator[Sequence[W]]:
        """The requests to decide. The others are added to ``shed``, and counted."""
        if len(waiting) <= ALWAYS_TAKEN:
            yield waiting
            return
        taken = 0
        for start in range(0, len(waiting), MAX_BATCH):
            now = time.monotonic()
            batch = []
            for one in waiting[start : start + MAX_BATCH]:
                if taken < ALWAYS_TAKEN or (
                    taken < MOST_TAKEN and now - one.arrival <= _PATIENCE * self._allowed.get(one.exchange, 4)
                ):
                    batch.append(one)
                    taken += 1
                else:
                    shed.append(one)
            if batch:
                yield batch
        if shed:
            for exchange, count in Counter([one.exchange for one in shed]).items():
                metrics.no_bids(exchange, "overload").inc(count)

    def auction(self, request: BidRequest, name: str, exchange: Exchange, arrival: float) -> Auction:
        allowed = ((request.tmax or _DEFAULT_TMAX_MS) - exchange.network_ms - _ANSWER_MS) / 1000
        self._allowed[name] = allowed
        return Auction(request, name, arrival + allowed, arrival)
