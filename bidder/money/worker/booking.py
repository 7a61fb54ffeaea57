"""Group commit: the notices that arrive during one write go together in the next."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Generic, TypeVar

from bidder.stores import StoreUnavailable

logger = logging.getLogger(__name__)

MOST_WAITING = 50_000
# Redis serves nobody else during a batch.
_LARGEST_BATCH = 500
# A notice costs Redis about ten times as much alone as in a large batch, and this many get most of the gain.
_WORTHWHILE_BATCH = 32
LINGER_SECONDS = 0.02

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class GroupCommit(Generic[Item, Outcome]):
    """Hands ``write`` what is waiting, on a thread of its own.

    Patient items wait up to `LINGER_SECONDS` for others, but only while items overlap. A sender that waits
    for each answer before it sends the next would be slowed for nothing.
    """

    def __init__(self, write: Callable[[Sequence[Item]], Sequence[Outcome]], name: str) -> None:
        self._write = write
        self._waiting: deque[tuple[Item, Future[Outcome]]] = deque()
        self._arrival = threading.Condition(threading.Lock())
        self._closed = False
        self._urgent = False
        self._overlapping = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, item: Item, *, patient: bool = False) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        # A caller that stops waiting must not keep a bill out of the books.
        future.set_running_or_notify_cancel()
        with self._arrival:
            if not self._closed and len(self._waiting) < MOST_WAITING:
                self._waiting.append((item, future))
                self._urgent |= not patient
                if len(self._waiting) == 1 or self._is_due():
                    self._arrival.notify()
                return future
        future.set_exception(StoreUnavailable("The banker is closed, or the store is too far behind."))
        return future

    def close(self) -> None:
        """Write what is waiting, and stop."""
        with self._arrival:
            self._closed = True
            self._arrival.notify()
        self._thread.join()

    def _is_due(self) -> bool:
        return self._urgent or self._closed or len(self._waiting) >= _WORTHWHILE_BATCH

    def _run(self) -> None:
        while batch := self._next_batch():
            try:
                outcomes = self._write([item for item, _ in batch])
            except StoreUnavailable as error:
                # Those behind would each wait out a timeout of their own.
                _fail(batch + self._take(MOST_WAITING), str(error))
            except Exception as error:
                logger.exception("Writing %d notices failed.", len(batch))
                _fail(batch, f"Booking failed: {error}")
            else:
                self._overlapping = len(batch) > 1 or bool(self._waiting)
                for (_, future), outcome in zip(batch, outcomes, strict=True):
                    future.set_result(outcome)

    def _next_batch(self) -> list[tuple[Item, Future[Outcome]]]:
        with self._arrival:
            self._arrival.wait_for(lambda: self._waiting or self._closed)
            if self._overlapping:
                self._arrival.wait_for(self._is_due, LINGER_SECONDS)
            batch = self._take(_LARGEST_BATCH)
            self._urgent &= bool(self._waiting)
        return batch

    def _take(self, most: int) -> list[tuple[Item, Future[Outcome]]]:
        return [self._waiting.popleft() for _ in range(min(most, len(self._waiting)))]


def _fail(entries: list[tuple[Item, Future[Outcome]]], reason: str) -> None:
    for _, future in entries:
        future.set_exception(StoreUnavailable(reason))
