"""The threads that gRPC calls run on."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

logger = logging.getLogger(__name__)


class _Call:
    """As much of a Future as grpcio uses. A whole one costs about a tenth of the call."""

    __slots__ = ("_callback", "_first", "arguments", "arrival", "job")

    def __init__(self, job: Callable[..., object], arguments: tuple[object, ...]) -> None:
        self.job = job
        self.arguments = arguments
        self.arrival = time.monotonic()
        self._first = [True]

    def add_done_callback(self, callback: Callable[["_Call"], None]) -> None:
        self._callback = callback
        self.step()

    def step(self) -> None:
        """The job's end and the callback's arrival may come in either order. The second one calls it."""
        try:
            self._first.pop()
        except IndexError:
            self._callback(self)


class CallPool(ThreadPoolExecutor):
    """Starts threads as they are needed. It is a ThreadPoolExecutor only because grpcio checks for one."""

    def __init__(self, most_threads: int) -> None:
        super().__init__(1)
        self._unstarted = most_threads
        self._idle: list[None] = []
        self._calls: SimpleQueue[_Call] = SimpleQueue()
        self._running = threading.local()
        self._under_way: list[None] = []

    @property
    def arrival(self) -> float:
        """When this thread's call came in, which is before it queued for a thread."""
        arrival: float = self._running.arrival
        return arrival

    def crowded(self) -> bool:
        return len(self._under_way) > 1

    def submit(self, job: Callable[..., object], /, *arguments: object) -> Any:  # type: ignore[override]
        """Only grpcio's one serving thread calls this."""
        call = _Call(job, arguments)
        self._under_way.append(None)
        self._calls.put(call)
        if self._unstarted and self._idle:
            self._idle.pop()
        elif self._unstarted:
            self._unstarted -= 1
            threading.Thread(target=self._work, name="bidlift-grpc", daemon=True).start()
        return call

    def _work(self) -> None:
        while True:
            self._run(self._calls.get())
            if self._unstarted:
                self._idle.append(None)

    def _run(self, call: _Call) -> None:
        self._running.arrival = call.arrival
        try:
            call.job(*call.arguments)
        except Exception:
            logger.exception("A gRPC call failed.")
        self._under_way.pop()
        call.step()
