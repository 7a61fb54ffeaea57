"""Score together the requests that are already waiting. None ever waits for another to arrive."""

import asyncio
import time
import types
from collections.abc import Callable, Generator
from typing import Generic, TypeVar

from bidder.server.overload import Room, count_shed

Job = TypeVar("Job")


class LoopBatcher(Generic[Job]):
    """For an event loop: the jobs that come up in one turn of the loop are done by the start of the next."""

    def __init__(self, work: Callable[[list[Job]], None]) -> None:
        self._work = work
        self._waiting: list[Job] = []

    @types.coroutine
    def run(self, job: Job) -> Generator[None, None, None]:
        """Await it. It returns once ``work`` has seen the job."""
        batch = self._waiting
        batch.append(job)
        yield  # As in `asyncio.sleep(0)`, without its two frames.
        if batch is self._waiting:
            self._waiting = []
            self._work(batch)


class LoopGate:
    """Lets in as many of one turn's bid requests as there is room for."""

    def __init__(self, room: Room) -> None:
        self._room = room
        self._shed: list[str] = []

    def sheds(self, exchange: str) -> bool:
        if not self._room.come:
            asyncio.get_running_loop().call_soon(self._end_turn)
        if self._room.admits():
            return False
        self._shed.append(exchange)
        return True

    def _end_turn(self) -> None:
        self._room.end_turn()
        if self._shed:
            count_shed(self._shed)
            self._shed = []


class LoopLag:
    """Estimates when a request arrived. Granian does not say, and it may have queued for the loop."""

    _PERIOD = 0.01

    def __init__(self) -> None:
        self._due: float | None = None
        self._lag = 0.0
        self._last_asked = 0.0

    def arrival(self) -> float:
        now = self._last_asked = time.monotonic()
        if self._due is None:
            self._arm(now)
            return now
        estimate = now - self._lag
        return estimate if estimate < self._due else self._due

    def _arm(self, now: float) -> None:
        self._due = now + self._PERIOD
        asyncio.get_running_loop().call_later(self._PERIOD, self._tick, self._due)

    def _tick(self, due: float) -> None:
        now = time.monotonic()
        if due - self._last_asked > 1:
            # An idle server sets no timers.
            self._due = None
            self._lag = 0.0
        else:
            self._lag = max(0.0, now - due)
            self._arm(now)
