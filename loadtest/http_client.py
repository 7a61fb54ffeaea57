"""A minimal HTTP/1.1 client connection.

A general client spends more time on a request than the bidder does, and would be what a load test measures.
This one writes bytes that were built beforehand, one request at a time, as exchanges do.
"""

import asyncio
import os
import ssl
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import cast

from bidlift.errors import InputError
from loadtest.target import Target

LOST = 0
"""The status of a request whose connection closed before its answer was whole."""
CONNECT_SECONDS = 10
_MOST_BYTES = 1 << 20


def bid_request(target: Target, body: bytes) -> bytes:
    bearer = f"Authorization: Bearer {target.token}\r\n" if target.token else ""
    head = (
        f"POST /openrtb/{target.exchange} HTTP/1.1\r\nHost: {target.authority}\r\n{bearer}"
        f"Content-Type: application/json\r\nx-openrtb-version: 2.6\r\nContent-Length: {len(body)}\r\n\r\n"
    )
    return head.encode() + body


def get_request(target: Target, path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: {target.authority}\r\n\r\n".encode()


class Connection(asyncio.Protocol):
    """Calls ``on_answer(connection, status, body)`` once for each request that it is given."""

    transport: asyncio.Transport

    def __init__(self, on_answer: Callable[["Connection", int, bytes], None]) -> None:
        self.is_open = False
        self._on_answer = on_answer
        self._waiting = False
        self._received = b""

    async def open(self, target: Target) -> None:
        """Raises OSError if the server does not accept in time."""
        context = trusting(target.certificate) if target.certificate else None
        async with asyncio.timeout(CONNECT_SECONDS):
            loop = asyncio.get_running_loop()
            await loop.create_connection(lambda: self, target.host, target.port, ssl=context)

    def send(self, request: bytes) -> None:
        self._waiting = True
        self.transport.write(request)

    def close(self) -> None:
        """Hang up, without a call for the request under way."""
        self._waiting = False
        self._hang_up()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.is_open = True

    def connection_lost(self, error: Exception | None) -> None:
        self.is_open = False
        self._answer(LOST, b"")

    def data_received(self, data: bytes) -> None:
        self._received += data
        try:
            response = parse_response(self._received)
        except ValueError:
            self._hang_up()
            return
        if response is not None:
            status, body, keep_alive = response
            self._received = b""
            if not keep_alive:
                self._hang_up()
            self._answer(status, body)

    def _answer(self, status: int, body: bytes) -> None:
        if self._waiting:
            self._waiting = False
            self._on_answer(self, status, body)

    def _hang_up(self) -> None:
        if self.is_open:
            self.is_open = False
            self.transport.abort()


def parse_response(data: bytes) -> tuple[int, bytes, bool] | None:
    """Status, body and whether the connection stays open; None until all has come. ValueError if not HTTP."""
    if len(data) > _MOST_BYTES or not b"HTTP/1.".startswith(data[:7]):
        raise ValueError("not an HTTP response of a usable size")
    head, whole, rest = data.partition(b"\r\n\r\n")
    if not whole:
        return None
    head = head.lower()
    body: bytes | None = b""
    if length := head.partition(b"\r\ncontent-length:")[2]:
        body = rest if len(rest) >= int(length.partition(b"\r")[0]) else None
    elif b"\r\ntransfer-encoding: chunked" in head:
        body = _join_chunks(rest)
    return None if body is None else (int(head[9:12]), body, b"\r\nconnection: close" not in head)


def failure_text(error: OSError) -> str:
    if isinstance(error, ssl.SSLError) or not error.errno or error.errno < 0:
        return str(error) or "timed out"
    return os.strerror(error.errno)


def _join_chunks(rest: bytes) -> bytes | None:
    chunks: list[bytes] = []
    while True:
        line, whole, rest = rest.partition(b"\r\n")
        if not whole:
            return None
        size = int(line.partition(b";")[0], 16)
        if size == 0:
            return b"".join(chunks) if (b"\r\n" + rest).endswith(b"\r\n\r\n") else None
        chunks.append(rest[:size])
        rest = rest[size + 2 :]


@cache
def trusting(certificate: Path) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=certificate)
    except OSError as error:
        raise InputError(f"{certificate} is not a PEM certificate: {failure_text(error)}.") from None
    # The server's own certificate is trust enough, without the authority that signed it.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
