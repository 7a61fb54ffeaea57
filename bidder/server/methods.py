"""The gRPC methods. Each takes a message's bytes, so that a malformed one gets INVALID_ARGUMENT."""

import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from typing import TypeVar

import grpc
from google.protobuf.message import DecodeError, Message
from grpc import StatusCode

from bidder import metrics
from bidder.config import Exchange
from bidder.engine import Engine
from bidder.generated import artf_pb2, bidder_pb2
from bidder.openrtb import MalformedRequest, decode_protobuf
from bidder.openrtb.artf import shade_bids
from bidder.openrtb.request_id import id_in_protobuf
from bidder.openrtb.response import encode_id_alone, encode_protobuf
from bidder.server.access import PROXY_HEADERS, exchange_of, has_token, is_operator
from bidder.server.calls import Answer, Answers, Call, RefusalError, usual_room
from bidder.server.handlers import alone
from bidder.server.overload import Admission, count_shed
from bidder.server.service import MAX_BODY_BYTES, Service
from bidder.server.shading import count_opportunities
from bidlift.errors import InputError

M = TypeVar("M", bound=Message)

MAX_NOTICES = 10_000
# A batch of Shade calls is closed at this size, which is about 250 opportunities with a dozen features.
_SHADE_BATCH_BYTES = 64 * 1024


class Methods:
    def __init__(self, service: Service) -> None:
        self._service = service
        self.admission = Admission(usual_room())

    def bid(self, calls: list[Call]) -> Answers:
        refused: list[Answer] = []
        exchanges = self._service.config.exchanges
        shed: list[Call] = []
        for batch in self.admission.batches(self._from_exchanges(calls, exchanges, refused), shed):
            yield from self._decide(batch, exchanges)
        yield from refused
        for call in shed:
            yield call, encode_id_alone(id_in_protobuf(call.body))

    def shed_bids(self, calls: list[Call]) -> Answers:
        """For calls whose messages are not read. An empty response is a no-bid."""
        refused: list[Answer] = []
        shed = self._from_exchanges(calls, self._service.config.exchanges, refused)
        count_shed([call.exchange for call in shed])
        return refused + [(call, b"") for call in shed]

    def shade(self, calls: list[Call]) -> Answers:
        batch: list[Call] = []
        counts: list[int] = []
        size = 0
        for call in calls:
            try:
                self._admit_to_shading(call)
                counts.append(count_opportunities(call.body))
            except InputError as error:
                yield call, RefusalError(StatusCode.INVALID_ARGUMENT, str(error))
            except RefusalError as refusal:
                yield call, refusal
            else:
                batch.append(call)
                size += len(call.body)
                if size >= _SHADE_BATCH_BYTES:
                    yield from self._quote(batch, counts)
                    batch, counts, size = [], [], 0
        if batch:
            yield from self._quote(batch, counts)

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

    def _from_exchanges(
        self, calls: list[Call], exchanges: Mapping[str, Exchange], refused: list[Answer]
    ) -> list[Call]:
        """The calls that an exchange may make, each now with its name. The others go to ``refused``."""
        allowed = []
        metadata = None
        for call in calls:
            try:
                # Calls mostly come in runs from one caller.
                if call.metadata != metadata:
                    name = self._exchange(call, exchanges)
                    metadata = call.metadata
                _limit_size(call.body)
            except RefusalError as refusal:
                refused.append((call, refusal))
            else:
                call.exchange = name
                allowed.append(call)
        return allowed

    def _exchange(self, call: Call, exchanges: Mapping[str, Exchange]) -> str:
        self._engine()
        metadata = dict(call.metadata)
        name: str = metadata.get("x-exchange") or exchange_of(metadata.get("authorization"), exchanges)
        if (exchange := exchanges.get(name)) is None:
            raise RefusalError(StatusCode.NOT_FOUND, "Name a known exchange in the metadata x-exchange.")
        if not has_token(metadata.get("authorization"), exchange.token):
            raise RefusalError(StatusCode.UNAUTHENTICATED, "This exchange needs its bearer token.")
        return name

    def _decide(self, calls: Sequence[Call], exchanges: Mapping[str, Exchange]) -> list[Answer]:
        answers: list[Answer] = []
        read = []
        auction_of = self.admission.auction
        # The callers' deadlines are by the wall clock.
        clock_offset = time.monotonic() - time.time()
        for call in calls:
            try:
                request = decode_protobuf(call.body)
            except MalformedRequest as error:
                answers.append((call, RefusalError(StatusCode.INVALID_ARGUMENT, str(error))))
                continue
            auction = auction_of(request, call.exchange, exchanges[call.exchange], call.arrival)
            if (deadline := call.deadline + clock_offset) < auction.deadline:
                auction.deadline = deadline
            read.append((call, auction))
        if read:
            self._service.decide([auction for _, auction in read])
        return answers + [(call, encode_protobuf(one.request, one.bids)) for call, one in read]

    def _quote(self, calls: list[Call], counts: list[int]) -> Answers:
        started = time.monotonic()
        try:
            answers = self._service.shader.answer([call.body for call in calls], counts)
        except InputError as error:
            if len(calls) == 1:
                return [(calls[0], RefusalError(StatusCode.INVALID_ARGUMENT, str(error)))]
            # Only a call on its own shows whether it is a faulty one.
            return [one for call in calls for one in self.shade([call])]
        metrics.opportunities("shade").inc(sum(counts))
        metrics.shade_seconds.observe(time.monotonic() - started)
        return zip(calls, answers, strict=True)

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


def _limit_size(body: bytes) -> None:
    if len(body) > MAX_BODY_BYTES:
        raise RefusalError(StatusCode.RESOURCE_EXHAUSTED, f"The limit is {MAX_BODY_BYTES // 1024} KiB.")
