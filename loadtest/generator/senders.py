"""The transports of the load generator. A sender never waits, and never queues."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, Protocol

import grpc
from google.protobuf.message import DecodeError

from bidder.generated import bidder_pb2, openrtb_pb2
from bidlift.errors import InputError
from loadtest import grpc_client, http_client
from loadtest.generator.tally import Tally
from loadtest.http_client import Connection
from loadtest.target import Target

_MOST_OPENING = 64
_SPARE_FILES = 100


class Sender(Protocol):
    def send(self, index: int) -> bool:
        """Start a request, or return False if there is no room for it yet."""

    def make_room(self, waiting: int) -> bool:
        """Prepare for requests that found no room. False if only the server can make some."""

    def in_flight(self) -> int: ...

    def expire(self) -> None:
        """Give up on the requests that are past the timeout."""


@asynccontextmanager
async def open_sender(
    target: Target, bodies: Sequence[bytes], tally: Tally, *, connections: int, max_in_flight: int
) -> AsyncIterator[Sender]:
    if target.protocol != "http":
        async with grpc_client.open_channels(target, connections) as channels:
            yield _GrpcSender(target, bodies, tally, channels, max_in_flight)
        return
    _allow_open_files(max_in_flight + _SPARE_FILES)
    sender = _HttpSender(target, bodies, tally, max_in_flight)
    try:
        await sender.open(min(connections, max_in_flight))
        yield sender
    finally:
        sender.close()


class _HttpSender:
    """One request at a time on a connection, and another connection when all are busy."""

    def __init__(self, target: Target, bodies: Sequence[bytes], tally: Tally, most: int) -> None:
        self._target = target
        self._tally = tally
        self._most = most
        self._requests = [http_client.bid_request(target, body) for body in bodies]
        # Taken in turn, which spreads the load over the server's workers.
        self._idle: deque[Connection] = deque()
        self._busy: dict[Connection, int] = {}
        self._opening: set[asyncio.Task[None]] = set()
        self._refused = False

    async def open(self, count: int) -> None:
        try:
            for _ in range(count):
                await self._connect()
        except OSError as error:
            raise self._target.unreachable(http_client.failure_text(error)) from None

    def send(self, index: int) -> bool:
        while self._idle:
            connection = self._idle.popleft()
            if connection.is_open:
                self._busy[connection] = index
                connection.send(self._requests[index % len(self._requests)])
                return True
        return False

    def make_room(self, waiting: int) -> bool:
        allowed = self._most - len(self._busy)
        for _ in range(min(waiting, allowed, _MOST_OPENING) - len(self._opening)):
            task = asyncio.create_task(self._add_connection())
            self._opening.add(task)
            task.add_done_callback(self._opening.discard)
        return allowed > 0 and not self._refused

    def in_flight(self) -> int:
        return len(self._busy)

    def expire(self) -> None:
        # The dictionary is in the order of sending, so the oldest request is first.
        while self._busy:
            connection, index = next(iter(self._busy.items()))
            if self._tally.age(index) <= self._tally.timeout:
                return
            del self._busy[connection]
            connection.close()
            self._tally.errors["timeout"] += 1

    def close(self) -> None:
        for task in self._opening:
            task.cancel()
        for connection in (*self._idle, *self._busy):
            connection.close()

    async def _connect(self) -> None:
        connection = Connection(self._on_answer)
        await connection.open(self._target)
        self._idle.append(connection)

    async def _add_connection(self) -> None:
        try:
            await self._connect()
            self._refused = False
        except OSError:
            self._refused = True
            # Keeps a server that is down from being called thousands of times a second.
            await asyncio.sleep(0.05)

    def _on_answer(self, connection: Connection, status: int, body: bytes) -> None:
        index = self._busy.pop(connection)
        if status in (200, 204):
            self._tally.answer(index, b'"price"' in body)
        else:
            self._tally.errors["connection lost" if status == http_client.LOST else f"HTTP {status}"] += 1
        self._idle.append(connection)


class _GrpcSender:
    def __init__(
        self,
        target: Target,
        bodies: Sequence[bytes],
        tally: Tally,
        channels: list[grpc.aio.Channel],
        most: int,
    ) -> None:
        self._bodies = bodies
        self._tally = tally
        self._most = most
        shading = target.protocol == "shade"
        path = grpc_client.SHADE if shading else grpc_client.BID
        self._methods: list[Any] = [channel.unary_unary(path) for channel in channels]
        self._is_bid = _has_quote if shading else _has_bid
        self._metadata = grpc_client.metadata(target, target.shading_token if shading else target.token)
        self._calls: set[asyncio.Task[None]] = set()

    def send(self, index: int) -> bool:
        if len(self._calls) >= self._most:
            return False
        task = asyncio.create_task(self._call(index))
        self._calls.add(task)
        task.add_done_callback(self._calls.discard)
        return True

    def make_room(self, waiting: int) -> bool:
        return False

    def in_flight(self) -> int:
        return len(self._calls)

    def expire(self) -> None:
        """Each call has a deadline of its own."""

    async def _call(self, index: int) -> None:
        method = self._methods[index % len(self._methods)]
        body = self._bodies[index % len(self._bodies)]
        left = max(self._tally.timeout - self._tally.age(index), 0.001)
        try:
            self._tally.answer(index, self._is_bid(await method(body, metadata=self._metadata, timeout=left)))
        except grpc.aio.AioRpcError as error:
            timed_out = error.code() == grpc.StatusCode.DEADLINE_EXCEEDED
            self._tally.errors["timeout" if timed_out else error.code().name] += 1
        except DecodeError:
            self._tally.errors["malformed response"] += 1


def _has_bid(answer: bytes) -> bool:
    return any(seat.bid for seat in openrtb_pb2.BidResponse.FromString(answer).seatbid)


def _has_quote(answer: bytes) -> bool:
    return any(quote.bid for quote in bidder_pb2.ShadeResponse.FromString(answer).quotes)


def _allow_open_files(count: int) -> None:
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or count <= soft:
        return
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))
        return
    raise InputError(
        f"This process may not open {count:,} files. Lower --max-in-flight, or raise `ulimit -n`."
    )
