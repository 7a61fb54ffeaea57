"""The HTTP routes, as an RSGI application for granian."""

import asyncio
import logging
import math
import socket
import time
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import msgspec
from granian.constants import SSLProtocols
from granian.http import HTTP1Settings, HTTP2Settings
from granian.log import LogLevels
from granian.rsgi import ProtocolClosed, ProtocolError  # type: ignore[attr-defined]
from granian.server.embed import Server as Granian
from isal import isal_zlib

from bidder import metrics
from bidder.config import Exchange, Server
from bidder.config.server import split_address
from bidder.engine import Auction
from bidder.notices import Notices, Result
from bidder.openrtb import BidRequest, MalformedRequest, decode_json, decode_protobuf, encode_json
from bidder.openrtb.request_id import id_in_json, id_in_protobuf
from bidder.openrtb.response import encode_no_bid, encode_protobuf
from bidder.server.access import PROXY_HEADERS, has_token, is_operator
from bidder.server.batching import LoopBatcher, LoopGate, LoopLag
from bidder.server.cors import CrossOrigin
from bidder.server.overload import ALWAYS_TAKEN, MOST_TAKEN, Admission, Room
from bidder.server.service import MAX_BODY_BYTES, Service

logger = logging.getLogger(__name__)

MAX_CONNECTIONS = 8192
# AppLovin asks for five minutes or more, and Google for 150 s.
IDLE_SECONDS = 330
_MAX_HEADER_BYTES = 64 * 1024
_MAX_GZIP_MEMBERS = 64
_GZIP_FORMAT = 31  # as zlib numbers it
_GZIP_FROM_BYTES = 1400  # a smaller answer fits one packet as it is
_READ_UNDER_STRAIN = 32
# Granian skips an unread body of this size if it has arrived. Otherwise it closes the connection.
_SKIPPED_BYTES = 8192

_VERSION = ("x-openrtb-version", "2.6")
_NO_CONTENT = [_VERSION]
_JSON = [("content-type", "application/json"), _VERSION]
_TEXT = [("content-type", "text/plain; charset=utf-8"), ("x-content-type-options", "nosniff")]
_BEARER = ("www-authenticate", "Bearer")
_TOO_LARGE = f"the limit is {MAX_BODY_BYTES // 1024} KiB, before and after gunzip"
_NOT_CACHED = ("cache-control", "no-store")
_NOTICE_STATUS = {Result.TAKEN: 204, Result.FORGED: 403, Result.EXPIRED: 410, Result.RETRY: 503}
_REFUSALS = {400: "malformed", 401: "unauthorised", 404: "not_found", 405: "method", 413: "too_large"}


class _RefusalError(Exception):
    def __init__(self, status: int, reason: str, *headers: tuple[str, str]) -> None:
        self.status = status
        self.reason = reason
        self.headers = [*_TEXT, *headers]

    def send(self, protocol: Any) -> None:
        metrics.refused(_REFUSALS[self.status]).inc()
        protocol.response_bytes(self.status, self.headers, f"{self.reason}\n".encode())


class _Call(msgspec.Struct, gc=False):
    """A bid request whose body has arrived."""

    exchange: str
    settings: Exchange
    arrival: float
    headers: Any
    body: bytes
    protocol: Any
    binary_type: str | None = None
    """The media type to answer in, if the request is protobuf."""


class Application:
    def __init__(self, service: Service) -> None:
        self.in_flight = 0
        self.started = asyncio.Event()
        self._service = service
        self._batcher = LoopBatcher(self._answer_all)
        self._lag = LoopLag()
        self._admission = Admission(Room(MOST_TAKEN, _READ_UNDER_STRAIN))
        self._gate = LoopGate(self._admission.room)

    def __rsgi_init__(self, loop: asyncio.AbstractEventLoop) -> None:
        # Granian calls this just before it opens its socket.
        loop.call_later(0.05, self.started.set)

    async def __rsgi__(self, scope: Any, protocol: Any) -> None:
        path = scope.path
        self.in_flight += 1
        try:
            if path.startswith("/openrtb/"):
                await self._bid(path[9:], scope, protocol)
            elif (engine := self._service.engine) is not None and "/notice/" in path:
                await _notice(engine.notices, scope, protocol)
            else:
                await self._operations(scope, protocol)
        except _RefusalError as refusal:
            refusal.send(protocol)
        except asyncio.CancelledError:
            # The worker has stopped waiting for this call. Granian would log a traceback.
            protocol.response_empty(503, [])
        finally:
            self.in_flight -= 1

    async def _bid(self, name: str, scope: Any, protocol: Any) -> None:
        arrival = self._lag.arrival()
        headers = scope.headers
        exchange = self._service.config.exchanges.get(name)
        if exchange is None:
            raise _RefusalError(404, "no exchange of this name is configured")
        answer = protocol
        if exchange.cors and (origin := headers.get("origin")):
            answer = CrossOrigin(protocol, origin)
            if scope.method == "OPTIONS":
                answer.allow()
                return
        if exchange.token is not None and not has_token(headers.get("authorization"), exchange.token):
            raise _RefusalError(401, "this exchange needs its bearer token", _BEARER)
        if scope.method != "POST":
            raise _RefusalError(405, "send bid requests by POST", ("allow", "POST"))
        length = _stated_length(headers)
        may_go_unread = self.in_flight > ALWAYS_TAKEN and exchange.no_bid == "no_content"
        if may_go_unread and length <= _SKIPPED_BYTES and self._gate.sheds(name):
            answer.response_empty(204, [])
            return
        try:
            body = await (protocol() if length <= MAX_BODY_BYTES else _read_chunks(protocol))
        except (ProtocolClosed, ProtocolError):
            raise _RefusalError(400, "the body was cut short") from None
        call = _Call(name, exchange, arrival, headers, body, answer)
        if self.in_flight == 1:
            self._answer_all([call])  # No other request could join it in this turn.
        else:
            await self._batcher.run(call)

    def _answer_all(self, calls: list[_Call]) -> None:
        """Answer here, not in each request's task, whose next turn may be behind many other requests."""
        shed: list[_Call] = []
        for batch in self._admission.batches(calls, shed):
            if read := self._read(batch):
                self._service.decide([auction for _, auction in read])
                for call, auction in read:
                    try:
                        _answer(call, auction)
                    except Exception as error:
                        _fail(call, error)
        for call in shed:
            try:
                _shed(call)
            except Exception as error:
                _fail(call, error)

    def _read(self, calls: Sequence[_Call]) -> list[tuple[_Call, Auction]]:
        """Those that cannot be read are answered here."""
        read = []
        auction_of = self._admission.auction
        for call in calls:
            try:
                _unpack(call)
                request = decode_protobuf(call.body) if call.binary_type else decode_json(call.body)
                read.append((call, auction_of(request, call.exchange, call.settings, call.arrival)))
            except Exception as error:
                _fail(call, error)
        return read

    async def _operations(self, scope: Any, protocol: Any) -> None:
        service = self._service
        headers = scope.headers
        if scope.path == "/health/live":
            protocol.response_str(200, _TEXT, "live\n")
        elif scope.path == "/health/ready":
            unready = service.unready
            protocol.response_str(503 if unready else 200, _TEXT, f"{unready or 'ready'}\n")
        elif scope.path == "/metrics":
            token = service.config.server.admin_token
            proxied = any(name in headers for name in PROXY_HEADERS)
            if not is_operator(headers.get("authorization"), token, scope.client, proxied=proxied):
                raise _RefusalError(401, "metrics need the server's admin_token", _BEARER)
            text = await asyncio.to_thread(service.exposition)
            protocol.response_bytes(200, [("content-type", metrics.CONTENT_TYPE)], text)
        else:
            raise _RefusalError(404, "no such path")


def http_server(application: object, server: Server) -> Granian:
    host, port = split_address(server.http)
    return Granian(
        application,
        address=str(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][4][0]),
        port=port,
        websockets=False,
        backlog=MAX_CONNECTIONS,
        backpressure=MAX_CONNECTIONS,
        # The wait for a request's headers is also how long an idle connection is kept.
        http1_settings=HTTP1Settings(
            header_read_timeout=IDLE_SECONDS * 1000, max_buffer_size=_MAX_HEADER_BYTES
        ),
        http2_settings=HTTP2Settings(max_headers_size=_MAX_HEADER_BYTES),
        log_level=LogLevels.error,
        log_dictconfig={"handlers": {}, "loggers": {}},
        ssl_cert=Path(server.tls_certificate) if server.tls_certificate else None,
        ssl_key=Path(server.tls_key) if server.tls_key else None,
        ssl_protocol_min=SSLProtocols.tls12,
    )


async def _notice(notices: Notices, scope: Any, protocol: Any) -> None:
    if scope.method not in ("GET", "POST"):
        raise _RefusalError(405, "send notices by GET or POST", ("allow", "GET, POST"))
    taken = notices.take(scope.path, scope.query_string, time.time())
    receipt = await asyncio.wrap_future(taken) if isinstance(taken, Future) else taken
    if receipt.redirect is None:
        protocol.response_empty(_NOTICE_STATUS[receipt.result], [_NOT_CACHED])
    else:
        protocol.response_empty(302, [("location", receipt.redirect), _NOT_CACHED])


def _stated_length(headers: Any) -> float:
    """The body's, or infinity if that is not known before it is read."""
    length = None if "transfer-encoding" in headers else headers.get("content-length")
    return int(length) if length is not None and length.isdigit() else math.inf


async def _read_chunks(protocol: Any) -> bytes:
    body = bytearray()
    size = 0
    async for chunk in protocol:
        size += len(chunk)
        if size <= MAX_BODY_BYTES:
            body += chunk
        # Read on for a while: a sender that is cut off mid-body sees a reset instead of the 413.
        elif size > 32 * MAX_BODY_BYTES:
            break
    if size > MAX_BODY_BYTES:
        raise _RefusalError(413, _TOO_LARGE)
    return bytes(body)


def _unpack(call: _Call) -> None:
    """Undo the body's compression, and find its format. Anything that is not protobuf is taken for JSON."""
    if (encoding := call.headers.get("content-encoding")) is not None:
        call.body = _decompress(call.body, encoding)
    if (content_type := call.headers.get("content-type")) != "application/json" and content_type:
        if "protobuf" in content_type.lower():
            call.binary_type = "application/x-protobuf"
        elif "octet-stream" in content_type.lower():
            call.binary_type = "application/octet-stream"


def _decompress(body: bytes, encoding: str) -> bytes:
    encoding = encoding.strip().lower()
    if encoding in ("", "identity"):
        return body
    if encoding not in ("gzip", "x-gzip"):
        raise _RefusalError(400, "the only content encoding is gzip")
    plain = b""
    for _ in range(_MAX_GZIP_MEMBERS):
        inflater = isal_zlib.decompressobj(wbits=_GZIP_FORMAT)
        try:
            plain += inflater.decompress(body, MAX_BODY_BYTES + 1 - len(plain))
        except isal_zlib.error:  # type: ignore[misc]
            raise _RefusalError(400, "the body is not gzip") from None
        if len(plain) > MAX_BODY_BYTES:
            raise _RefusalError(413, _TOO_LARGE)
        if not inflater.eof:
            raise _RefusalError(400, "the gzip body was cut short")
        body = inflater.unused_data
        if not body.startswith(b"\x1f\x8b"):
            return plain
    raise _RefusalError(400, f"the gzip body has more than {_MAX_GZIP_MEMBERS} members")


def _shed(call: _Call) -> None:
    if call.settings.no_bid == "no_content":
        call.protocol.response_empty(204, [])
        return
    _unpack(call)
    request = BidRequest(id=id_in_protobuf(call.body) if call.binary_type else id_in_json(call.body))
    _answer(call, Auction(request, call.exchange, arrival=call.arrival))


def _fail(call: _Call, error: Exception) -> None:
    """End one call, and leave the others of its turn alone. Granian gives 500 where nothing is sent."""
    if isinstance(error, MalformedRequest):
        error = _RefusalError(400, str(error))
    if isinstance(error, _RefusalError):
        error.send(call.protocol)
    else:
        logger.error("A bid request could not be answered.", exc_info=error)
        metrics.faults("engine").inc()


def _answer(call: _Call, auction: Auction) -> None:
    if not auction.bids and call.settings.no_bid == "no_content":
        call.protocol.response_empty(204, _NO_CONTENT)
        return
    binary_type = call.binary_type
    headers = _JSON if binary_type is None else [("content-type", binary_type), _VERSION]
    if not auction.bids:
        took = time.monotonic() - auction.arrival
        body = encode_no_bid(auction.request, call.settings, took, protobuf=binary_type is not None)
    elif binary_type is None:
        body = encode_json(auction.request, auction.bids)
    else:
        body = encode_protobuf(auction.request, auction.bids)
    if len(body) >= _GZIP_FROM_BYTES and _offers_gzip(call.headers.get("accept-encoding")):
        headers, body = [*headers, ("content-encoding", "gzip")], isal_zlib.compress(body, 1, _GZIP_FORMAT)
    call.protocol.response_bytes(200, headers, body)


def _offers_gzip(accepted: str | None) -> bool:
    if accepted is None:
        return False
    offers = (offer.partition(";q=") for offer in accepted.lower().replace(" ", "").split(","))
    return any(name == "gzip" and (not weight or weight.strip("0.")) for name, _, weight in offers)
