"""Which bid requests get a no-bid without being decided, so that the others are answered in time."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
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
_STRAIN_SECONDS = 1.0
_LEAST_SHARE = 1 / 4


class Room:
    """Which of the calls that come in one turn have their bodies read. The others are answered unread.

    A long queue costs twice as much for each call, since it does not fit the processor's cache, so a worker
    that lets one stand may never catch up. After a sign of overload the room is therefore small for a while.
    """

    def __init__(self, usual: int, under_strain: int) -> None:
        self.come = 0
        """The calls of this turn so far."""
        self._taken = self._size = 0
        self._usual = usual
        self._under_strain = under_strain
        self._strained_until = -math.inf

    def admits(self) -> bool:
        """Ask once for each call."""
        if not self.come:
            self._size = self._under_strain if time.monotonic() < self._strained_until else self._usual
        self.come += 1
        # A share is always taken, since a small room does not help against callers who send again at once.
        if self._taken < self._size or self._taken < min(self.come * _LEAST_SHARE, self._usual):
            self._taken += 1
            return True
        return False

    def end_turn(self) -> None:
        # What a strain turns away itself does not renew it, or it could outlast its cause.
        if self.come > self._size == self._usual:
            self.note_overload()
        self.come = self._taken = 0

    def note_overload(self) -> None:
        self._strained_until = time.monotonic() + _STRAIN_SECONDS


class Waiting(Protocol):
    exchange: str
    arrival: float


W = TypeVar("W", bound=Waiting)


class Admission:
    """One transport's rule for the requests that it has read."""

    def __init__(self, room: Room) -> None:
        self.room = room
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
            count_shed([one.exchange for one in shed])
            # In a short queue it was a slow sender or a tiny tmax, which should cost the others nothing.
            if len(waiting) > MAX_BATCH:
                self.room.note_overload()

    def auction(self, request: BidRequest, name: str, exchange: Exchange, arrival: float) -> Auction:
        self._allowed[name] = allowed = seconds_allowed(request, exchange)
        return Auction(request, name, arrival + allowed, arrival)


def count_shed(exchanges: Iterable[str]) -> None:
    """Takes the exchange of each request. Call it once for many."""
    for exchange, count in Counter(exchanges).items():
        metrics.no_bids(exchange, "overload").inc(count)


def seconds_allowed(request: BidRequest, exchange: Exchange) -> float:
    """From the request's arrival to the last moment for a bid."""
    return ((request.tmax or _DEFAULT_TMAX_MS) - exchange.network_ms - _ANSWER_MS) / 1000
