"""The gRPC methods. Each takes a message's bytes, so that a malformed one gets INVALID_ARGUMENT."""

import time
from collections.abc import Iterator
from concurrent.futures import Future
from typing import TypeVar

import grpc
from google.protobuf.message import DecodeError, Message
from grpc import StatusCode

from bidder import metrics
from bidder.config import Exchange
from bidder.engine import Auction, Engine
from bidder.generated import artf_pb2, bidder_pb2
from bidder.openrtb import MalformedRequest, decode_protobuf
from bidder.openrtb.artf import shade_bids
from bidder.openrtb.request_id import id_in_protobuf
from bidder.openrtb.response import encode_id_alone, encode_protobuf
from bidder.server.access import PROXY_HEADERS, exchange_of, has_token, is_operator
from bidder.server.batching import MAX_BATCH
from bidder.server.calls import Answers, Call, RefusalError
from bidder.server.handlers import alone
from bidder.server.overload import Admission
from bidder.server.service import MAX_BODY_BYTES, Service
from bidder.server.shading import ShadeJob, quote_jobs
from bidlift.errors import InputError

M = TypeVar("M", bound=Message)

MAX_NOTICES = 10_000
# A batch of Shade calls is closed at this many opportunities.
_SHADE_BATCH = 256


class Methods:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._admission = Admission()

    def bid(self, calls: list[Call]) -> Answers:
        admission = self._admission
        batch: list[tuple[Call, Auction]] = []
        taken = 0
        metadata = None
        # The callers' deadlines are by the wall clock.
        clock_offset = time.monotonic() - time.time()
        for call in calls:
            try:
                # Calls mostly come in runs from one caller.
                if call.metadata != metadata:
                    name, exchange = self._exchange(call)
                    metadata = call.metadata
                _limit_size(call.body)
                if admission.sheds(name, call.arrival, taken):
                    # The requests already taken must not wait for all the others to be shed.
                    if batch:
                        yield from self._decide(batch)
                    yield call, encode_id_alone(id_in_protobuf(call.body))
                    continue
                taken += 1
                auction = admission.auction(decode_protobuf(call.body), name, exchange, call.arrival)
            except MalformedRequest as error:
                yield call, RefusalError(StatusCode.INVALID_ARGUMENT, str(error))
            except RefusalError as refusal:
                yield call, refusal
            else:
                auction.deadline = min(auction.deadline, call.deadline + clock_offset)
                batch.append((call, auction))
                if len(batch) == MAX_BATCH:
                    yield from self._decide(batch)
        if batch:
            yield from self._decide(batch)
        admission.report()

    def shade(self, calls: list[Call]) -> Answers:
        batch: list[tuple[Call, ShadeJob]] = []
        rows = 0
        for call in calls:
            try:
                self._admit_to_shading(call)
                job = self._service.shader.read(call.body)
            except InputError as error:
                yield call, RefusalError(StatusCode.INVALID_ARGUMENT, str(error))
            except RefusalError as refusal:
                yield call, refusal
            else:
                batch.append((call, job))
                rows += len(job.codes)
                if rows >= _SHADE_BATCH:
                    yield from _quote(batch)
                    batch = []
                    rows = 0
        if batch:
            yield from _quote(batch)

    def shade_stream(self, bodies: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        self._admit_to_shading(Call(context.invocation_metadata(), 0, 0))
        for body in bodies:
            yield alone(self.shade, body, context)

    def get_mutations(self, calls: list[Call]) -> Answers:
        for call in calls:
            try:
                self._admit_to_shading(call)
                yield call, self._mutations(call.body)
            except MalformedRequest as error:
                yield call, RefusalError(StatusCode.INVALID_ARGUMENT, str(error))
            except RefusalError as refusal:
                yield call, refusal

    def notify(self, body: bytes, context: grpc.ServicerContext) -> bytes:
        """It waits for the store, so it needs a thread."""
        notices = self._engine().notices
        metadata = {key: str(value) for key, value in context.invocation_metadata()}
        token = self._service.config.server.admin_token
        proxied = any(name in metadata for name in PROXY_HEADERS)
        peer = context.peer().partition(":")[2].replace("%5B", "[").replace("%5D", "]")
        if not is_operator(metadata.get("authorization"), token, peer, proxied=proxied):
            raise RefusalError(StatusCode.UNAUTHENTICATED, "Notify needs the server's admin_token.")
        request = parse(bidder_pb2.NotifyRequest, body)
        if len(request.notices) > MAX_NOTICES:
            raise RefusalError(StatusCode.INVALID_ARGUMENT, f"A call holds at most {MAX_NOTICES:,} notices.")
        urls = (notice.url.partition("?") for notice in request.notices)
        taken = [notices.take(path, query, time.time()) for path, _, query in urls]
        receipts = [one.result() if isinstance(one, Future) else one for one in taken]
        return bidder_pb2.NotifyResponse(results=[one.result.name for one in receipts]).SerializeToString()

    def _exchange(self, call: Call) -> tuple[str, Exchange]:
        self._engine()
        metadata = dict(call.metadata)
        exchanges = self._service.config.exchanges
        name = metadata.get("x-exchange") or exchange_of(metadata.get("authorization"), exchanges)
        if (exchange := exchanges.get(name)) is None:
            raise RefusalError(StatusCode.NOT_FOUND, "Name a known exchange in the metadata x-exchange.")
        if not has_token(metadata.get("authorization"), exchange.token):
            raise RefusalError(StatusCode.UNAUTHENTICATED, "This exchange needs its bearer token.")
        return name, exchange

    def _decide(self, batch: list[tuple[Call, Auction]]) -> Answers:
        """Empties the batch."""
        self._service.decide([auction for _, auction in batch])
        answers = [(call, encode_protobuf(auction.request, auction.bids)) for call, auction in batch]
        batch.clear()
        return answers

    def _mutations(self, body: bytes) -> bytes:
        _limit_size(body)
        request = parse(artf_pb2.RTBRequest, body)
        server = self._service.config.server
        response = shade_bids(request, self._service.policy, server.currency, server.rates, time.time())
        metrics.opportunities("artf").inc(sum(len(seat.bid) for seat in request.bid_response.seatbid))
        return response.SerializeToString()

    def _admit_to_shading(self, call: Call) -> None:
        token = self._service.config.server.shading_token
        if token is not None and not has_token(dict(call.metadata).get("authorization"), token):
            raise RefusalError(StatusCode.UNAUTHENTICATED, "Shading needs the server's shading_token.")

    def _engine(self) -> Engine:
        if self._service.engine is None:
            raise RefusalError(
                StatusCode.FAILED_PRECONDITION, "This server only shades. Start it with --config."
            )
        return self._service.engine


def parse(kind: type[M], body: bytes) -> M:
    try:
        return kind.FromString(body)
    except DecodeError:
        raise RefusalError(
            StatusCode.INVALID_ARGUMENT, f"The message is not a {kind.DESCRIPTOR.name}."
        ) from None


def _quote(batch: list[tuple[Call, ShadeJob]]) -> Answers:
    started = time.monotonic()
    metrics.opportunities("shade").inc(quote_jobs([job for _, job in batch]))
    metrics.shade_seconds.observe(time.monotonic() - started)
    return [(call, job.answer) for call, job in batch]


def _limit_size(body: bytes) -> None:
    if len(body) > MAX_BODY_BYTES:
        raise RefusalError(StatusCode.RESOURCE_EXHAUSTED, f"The limit is {MAX_BODY_BYTES // 1024} KiB.")
