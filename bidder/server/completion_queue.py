"""Serves gRPC methods from one thread, on a completion queue of their own inside a stock grpcio server.

grpcio's Python layer and its threads cost several times what its core does. This goes around them, by
names that are private to grpcio. No other module uses any, and `check` tries them before they are relied on.
"""

import logging
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import grpc

from bidder.server.calls import Call, Method, RefusalError, Route, busy, fault, no_message

logger = logging.getLogger(__name__)

MAX_SLOW_CALLS = 1024
"""Those whose message is still on the way. One more ends the oldest, so they never keep a prompt call out."""
# The core hands over a call only to a request for one, and keeps the others in a queue of its own.
_OPEN_REQUESTS = 32
# Calls are answered once the queue is empty, or after this many events.
_LONGEST_TURN = 16_384
_SENT = object()


@dataclass(slots=True)
class _Lane:
    """One method's calls in this turn."""

    path: str
    route: Route
    ready: list[Call] = field(default_factory=list)
    surplus: list[Call] = field(default_factory=list)


class QueuedMethods:
    """Make it before the server starts, and start it after. It ends when the server has stopped."""

    def __init__(self, server: Any, routes: Mapping[str, Route]) -> None:
        """``routes`` are by path. Calls that wait together are served in the order of their routes."""
        self._core = import_module("grpc._cython.cygrpc")
        self._server = server._cy_server
        self._queue = self._core.CompletionQueue()
        self._server.register_completion_queue(self._queue)
        for path in routes:
            self._server.register_method(path)
        self._lanes = [_Lane(path, route) for path, route in routes.items()]
        self._receiving: dict[Any, tuple[_Lane, Call]] = {}
        self._due = 0
        """The events that the queue still owes."""
        self._thread = threading.Thread(target=self._serve, name="bidlift-grpc", daemon=True)

    def start(self) -> None:
        for lane in self._lanes:
            for _ in range(_OPEN_REQUESTS):
                self._request_call(lane)
        self._thread.start()

    def _serve(self) -> None:
        seen_empty = time.monotonic()
        while self._due:
            seen_empty = self._collect(seen_empty)
            for lane in self._lanes:
                if lane.ready:
                    self._answer(lane.route.method, lane.ready)
                    lane.ready = []
                if lane.surplus:
                    self._answer(lane.route.unread, lane.surplus)
                    lane.surplus = []
                lane.route.room.end_turn()

    def _collect(self, seen_empty: float) -> float:
        """Wait for an event, take all until the queue is empty, and say when it last was.

        The core does not tell when a call came, so that time stands for the arrival of the next ones.
        """
        poll = self._queue.poll
        for taken in range(_LONGEST_TURN):
            event = poll(0)
            if event.tag is None:
                if taken:
                    return time.monotonic()
                event = poll()
                seen_empty = time.monotonic()
            self._due -= 1
            tag = event.tag
            if type(tag) is not _Lane:
                if tag is not _SENT:
                    self._take_message(tag, event.batch_operations[0].message())
            elif event.success:
                self._accept(tag, event, seen_empty)
        return seen_empty

    def _request_call(self, lane: _Lane) -> None:
        try:
            self._server.request_registered_call(self._queue, self._queue, lane.path, lane)
        except ValueError:  # The server is stopping.
            return
        self._due += 1

    def _accept(self, lane: _Lane, event: Any, arrival: float) -> None:
        link = event.call
        self._request_call(lane)
        call = Call(event.invocation_metadata, event.call_details.deadline, arrival, b"", link)
        if not lane.route.room.admits():
            lane.surplus.append(call)
            return
        if len(self._receiving) >= MAX_SLOW_CALLS:
            _, oldest = self._receiving.pop(next(iter(self._receiving)))
            self._send(oldest, busy("The call's message took too long to arrive."))
        self._receiving[link] = lane, call
        if not link.start_server_batch((self._core.ReceiveMessageOperation(0),), link):
            self._due += 1

    def _take_message(self, link: Any, body: bytes | None) -> None:
        if (received := self._receiving.pop(link, None)) is None:
            return
        lane, call = received
        if body is None:
            self._send(call, no_message())
        else:
            call.body = body
            lane.ready.append(call)

    def _answer(self, method: Method, calls: list[Call]) -> None:
        try:
            for call, answer in method(calls):
                self._send(call, answer)
        except Exception:
            logger.exception("A batch of %d gRPC calls failed.", len(calls))
            for call in calls:
                if call.link is not None:
                    self._send(call, fault())

    def _send(self, call: Call, answer: bytes | RefusalError) -> None:
        link = call.link
        call.link = None
        if not link.start_server_batch(self._operations(answer), _SENT):
            self._due += 1

    def _operations(self, answer: bytes | RefusalError) -> tuple[object, ...]:
        """Headers, message and status go in one batch, and so in one write."""
        core = self._core
        headers = core.SendInitialMetadataOperation(None, 0)
        # Without this the core would cancel the call as it is let go, which costs a fifth more.
        closed = core.ReceiveCloseOnServerOperation(0)
        if isinstance(answer, bytes):
            status = core.SendStatusFromServerOperation(None, 0, b"", 0)
            return headers, core.SendMessageOperation(answer, 0), status, closed
        status = core.SendStatusFromServerOperation(None, answer.code.value[0], answer.message.encode(), 0)
        return headers, status, closed


def check() -> None:
    """Try the private names on a server that listens nowhere. Raises if this grpcio has changed them."""
    server = grpc.server(ThreadPoolExecutor(1))
    trial = QueuedMethods(server, {"/trial/Trial": Route(lambda _: ())})
    server.start()
    try:
        trial._request_call(trial._lanes[0])
        empty = trial._queue.poll(0)
    finally:
        server.stop(None)
    # Stopping fails the request, with the same kind of event as a call would bring.
    event = trial._queue.poll(time.time() + 10)
    if empty.tag is not None or event.tag is not trial._lanes[0] or event.success:
        raise TypeError("the queue's events are not as expected")
    trial._operations(b"")
    for owner, name in (
        (event, "invocation_metadata"),
        (event.call, "start_server_batch"),
        (event.call_details, "deadline"),
        (trial._core.BatchOperationEvent, "batch_operations"),
        (trial._core.ReceiveMessageOperation(0), "message"),
    ):
        getattr(owner, name)
