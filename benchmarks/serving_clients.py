"""HTTP/1.1 and gRPC clients for loopback that cost less than the servers that they measure."""

import itertools
import select
import socket
import struct
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

NO_BID, BID, ERROR = range(3)
_PATIENCE_SECONDS = 30
_FRAME = struct.Struct(">IBI")
_DATA, _HEADERS, _RESET, _SETTINGS, _PING, _GO_AWAY, _WINDOW = 0, 1, 3, 4, 6, 7, 8
_END_STREAM = _ACK = 1
_END_HEADERS = 4


class Load(NamedTuple):
    """Messages for one path. A path under /bidlift.v1 is called by gRPC."""

    path: str
    bodies: Sequence[bytes]
    headers: tuple[str, ...] = ("content-type: application/json",)
    bid_bytes: int = 100
    """A gRPC answer of this size holds a bid."""

    @property
    def by_grpc(self) -> bool:
        return self.path.startswith("/bidlift.v1")


class Outcomes(NamedTuple):
    kinds: np.ndarray
    milliseconds: np.ndarray
    """From when the request was due, so that a client that falls behind hides no delay."""
    seconds: float


class _Client:
    def __init__(self, address: str, connections: int, messages: Sequence[bytes]) -> None:
        self.waiting: deque[float] = deque()
        """When each request was due that is not sent yet."""
        self.kinds: list[int] = []
        self.times: list[float] = []
        self._messages = itertools.cycle(messages)
        self._poll = select.epoll()
        self._sockets: dict[int, socket.socket] = {}
        for _ in range(connections):
            link = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])))
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets[link.fileno()] = link
            self._poll.register(link, select.EPOLLIN)

    def receive(self, seconds: float) -> bool:
        ready = self._poll.poll(seconds)
        for number, _ in ready:
            if not (data := self._sockets[number].recv(1 << 16)):
                raise ConnectionError("The server closed a connection.")
            self._read(number, data)
        return bool(ready)

    def use_every_connection(self) -> None:
        """Only HTTP needs this: it has a connection for each request in flight, and their first are dear."""

    def close(self) -> None:
        for one in (self._poll, *self._sockets.values()):
            one.close()


class _Http(_Client):
    def __init__(self, address: str, load: Load, in_flight: int) -> None:
        lines = [f"POST {load.path} HTTP/1.1", "host: bid.example", "user-agent: exchange", *load.headers]
        head = "\r\n".join([*lines, "x-openrtb-version: 2.5", "content-length: %d", "", ""]).encode()
        super().__init__(address, in_flight, [head % len(body) + body for body in load.bodies])
        self._idle = list(self._sockets)
        self._due: dict[int, float] = {}

    def use_every_connection(self) -> None:
        for number, link in self._sockets.items():
            self._due[number] = 0.0
            link.sendall(next(self._messages))
            self._read(number, link.recv(1 << 16))
        self._idle, self.kinds, self.times = list(self._sockets), [], []

    def send(self) -> None:
        while self.waiting and self._idle:
            number = self._idle.pop()
            self._due[number] = self.waiting.popleft()
            self._sockets[number].sendall(next(self._messages))

    def _read(self, number: int, data: bytes) -> None:
        status = data[9:12]
        if status != b"204":
            while (end := data.find(b"\r\n\r\n")) < 0:
                data += self._sockets[number].recv(1 << 16)
            size = end + 4 + int(data.partition(b"content-length:")[2].partition(b"\r")[0])
            while len(data) < size:
                data += self._sockets[number].recv(1 << 16)
        self.kinds.append(NO_BID if status == b"204" else BID if status == b"200" else ERROR)
        self.times.append(time.monotonic() - self._due[number])
        self._idle.append(number)


class _Channel:
    """One HTTP/2 connection."""

    def __init__(self) -> None:
        self.unread = b""
        self.window = 65_535
        self.stream = -1
        self.due: dict[int, float] = {}
        self.sizes: dict[int, int] = {}


def _frame(kind: int, flags: int, stream: int, content: bytes = b"") -> bytes:
    return _FRAME.pack(len(content) << 8 | kind, flags, stream) + content


class _Grpc(_Client):
    def __init__(self, address: str, load: Load, in_flight: int) -> None:
        messages = [b"\0" + len(body).to_bytes(4) + body for body in load.bodies]
        super().__init__(address, min(4, in_flight), messages)
        self._channels = {number: _Channel() for number in self._sockets}
        self._largest = max(map(len, messages))
        self._each = in_flight // len(self._sockets)
        self._bid_bytes = load.bid_bytes
        fields = {":method": "POST", ":scheme": "http", ":path": load.path, ":authority": "bid.example"}
        fields |= {"content-type": "application/grpc", "te": "trailers", "x-exchange": "demo"}
        # HPACK: a connection's first call enters the headers in its table, and the others point there.
        texts = [f"@{len(name):c}{name}{len(value):c}{value}" for name, value in fields.items()]
        self._first_headers = "".join(texts).encode()
        self._headers = bytes(128 + 62 + place for place in reversed(range(len(fields))))
        greeting = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + _frame(_SETTINGS, 0, 0)
        for link in self._sockets.values():
            link.sendall(greeting + _frame(_WINDOW, 0, 0, (2**31 - 2**17).to_bytes(4)))

    def send(self) -> None:
        for number, channel in self._channels.items():
            frames = []
            while self.waiting and len(channel.due) < self._each and channel.window >= self._largest:
                frames += self._call(channel, next(self._messages))
            if frames:
                self._sockets[number].sendall(b"".join(frames))

    def _call(self, channel: _Channel, message: bytes) -> Iterator[bytes]:
        channel.stream += 2
        channel.window -= len(message)
        channel.due[channel.stream] = self.waiting.popleft()
        headers = self._first_headers if channel.stream == 1 else self._headers
        yield _frame(_HEADERS, _END_HEADERS, channel.stream, headers)
        for start in range(0, len(message), 16_384):
            last = start + 16_384 >= len(message)
            yield _frame(_DATA, _END_STREAM * last, channel.stream, message[start : start + 16_384])

    def _read(self, number: int, data: bytes) -> None:
        channel = self._channels[number]
        data = channel.unread + data
        now = time.monotonic()
        at = 0
        while at + 9 <= len(data):
            head, flags, stream = _FRAME.unpack_from(data, at)
            kind, size = head & 255, head >> 8
            if at + 9 + size > len(data):
                break
            at += 9 + size
            if kind == _DATA:
                channel.sizes[stream] = channel.sizes.get(stream, 0) + size
            elif (kind == _HEADERS and flags & _END_STREAM) or (kind == _RESET and stream in channel.due):
                size = channel.sizes.pop(stream, 0)
                self.kinds.append(BID if size >= self._bid_bytes else NO_BID if size else ERROR)
                self.times.append(now - channel.due.pop(stream))
            elif kind == _WINDOW and not stream:
                channel.window += int.from_bytes(data[at - 4 : at])
            elif kind in (_SETTINGS, _PING) and not flags & _ACK:
                self._sockets[number].sendall(_frame(kind, _ACK, 0, data[at - 8 : at] * (kind == _PING)))
            elif kind == _GO_AWAY:
                raise ConnectionError(data[at - size : at])
        channel.unread = data[at:]


def _connect(address: str, load: Load, in_flight: int) -> closing:
    return closing((_Grpc if load.by_grpc else _Http)(address, load, in_flight))


def _step(client: _Http | _Grpc) -> None:
    client.send()
    if not client.receive(_PATIENCE_SECONDS):
        raise TimeoutError("The server does not answer.")


def flat_out(address: str, load: Load, count: int, in_flight: int = 64) -> Outcomes:
    """Send the next request as soon as one is answered."""
    with _connect(address, load, in_flight) as client:
        started = time.monotonic()
        client.waiting.extend([started] * count)
        while len(client.kinds) < count:
            _step(client)
        return Outcomes(np.array(client.kinds), 1000 * np.array(client.times), time.monotonic() - started)


def at_rate(
    address: str, load: Load, rate: float, seconds: float, in_flight: int, *, warm: bool = True
) -> Outcomes:
    """Send at random times, whether or not the server keeps up. ``warm`` first uses each connection once."""
    offsets = np.sort(np.random.default_rng(0).uniform(0, seconds, int(rate * seconds)))
    with _connect(address, load, in_flight) as client:
        if warm:
            client.use_every_connection()
        time.sleep(0.5)  # The server may still be taking the connections.
        started = time.monotonic() + 0.05
        schedule = deque((started + offsets).tolist())
        while schedule:
            now = time.monotonic()
            while schedule and schedule[0] <= now:
                client.waiting.append(schedule.popleft())
            client.send()
            client.receive(0)
        while len(client.kinds) < len(offsets):
            _step(client)
        return Outcomes(np.array(client.kinds), 1000 * np.array(client.times), time.monotonic() - started)
