"""Which bid requests get a no-bid without being read, so that the others are answered in time."""

import time

from bidder import metrics
from bidder.config import Exchange
from bidder.engine import Auction
from bidder.openrtb import BidRequest

# Of the requests that are waiting, a worker always takes so many, and never more than so many.
ALWAYS_TAKEN = 16
MOST_TAKEN = 256
# Between those, it takes the ones that have queued for under this share of their exchange's latest tmax.
_PATIENCE = 1 / 4
# A request without tmax still has someone waiting for it.
_DEFAULT_TMAX_MS = 2000
# Left for the rest of the batch and for writing the answer.
_ANSWER_MS = 2


class Admission:
    """One transport's rule for its queue."""

    def __init__(self) -> None:
        self.shed: dict[str, int] = {}
        """By exchange, since the last report."""
        self._allowed: dict[str, float] = {}

    def sheds(self, exchange: str, arrival: float, taken: int) -> bool:
        """``taken`` counts the requests that waited with this one and were let in before it."""
        if taken < ALWAYS_TAKEN or (
            taken < MOST_TAKEN and time.monotonic() - arrival <= _PATIENCE * self._allowed.get(exchange, 4)
        ):
            return False
        self.shed[exchange] = self.shed.get(exchange, 0) + 1
        return True

    def auction(self, request: BidRequest, name: str, exchange: Exchange, arrival: float) -> Auction:
        allowed = ((request.tmax or _DEFAULT_TMAX_MS) - exchange.network_ms - _ANSWER_MS) / 1000
        self._allowed[name] = allowed
        return Auction(request, name, arrival + allowed, arrival)

    def report(self) -> None:
        """Call once for many requests, because shedding must cost next to nothing."""
        while self.shed:
            exchange, count = self.shed.popitem()
            metrics.no_bids(exchange, "overload").inc(count)
