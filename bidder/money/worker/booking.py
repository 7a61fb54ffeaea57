"""Group commit: the notices that arrive during one write to the store go together in the next."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from bidder.money.store.base import Settled, Settlement
from bidder.stores import StoreUnavailable

logger = logging.getLogger(__name__)

MOST_WAITING = 50_000
# Redis serves nobody else during a batch.
_LARGEST_BATCH = 500

Book = Callable[[Sequence[Settlement], float], list[Settled]]
_Entry = tuple[Settlement, Future[Settled]]


class Booker:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._waiting: deque[_Entry] = deque()
        self._arrival = threading.Condition(threading.Lock())
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="booker", daemon=True)
        self._thread.start()

    def submit(self, settlement: Settlement) -> Future[Settled]:
        future: Future[Settled] = Future()
        # A caller that stops waiting must not keep a bill out of the books.
        future.set_running_or_notify_cancel()
        with self._arrival:
            if not self._closed and len(self._waiting) < MOST_WAITING:
                self._waiting.append((settlement, future))
                self._arrival.notify()
                return future
        future.set_exception(StoreUnavailable("The banker is closed, or the store is too far behind."))
        return future

    def close(self) -> None:
        """Book what is waiting, and stop."""
        with self._arrival:
            self._closed = True
            self._arrival.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._arrival:
                self._arrival.wait_for(lambda: self._waiting or self._closed)
            if not (batch := self._take(_LARGEST_BATCH)):
                return
            try:
                results = self._book([settlement for settlement, _ in batch], time.time())
            except StoreUnavailable as error:
                # Those behind would each wait out a timeout of their own.
                _fail(batch + self._take(MOST_WAITING), str(error))
            except Exception as error:
                logger.exception("Booking %d notices failed.", len(batch))
                _fail(batch, f"Booking failed: {error}")
            else:
                for (_, future), result in zip(batch, results, strict=True):
                    future.set_result(result)

    def _take(self, most: int) -> list[_Entry]:
        return [self._waiting.popleft() for _ in range(min(most, len(self._waiting)))]


def _fail(entries: list[_Entry], reason: str) -> None:
    for _, future in entries:
        future.set_exception(StoreUnavailable(reason))
