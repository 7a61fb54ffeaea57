"""The gRPC services: Bidder, ARTF's extension point, health and reflection."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import grpc
from google.protobuf.message import DecodeError, Message
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from bidder import metrics
from bidder.config.server import split_address
from bidder.engine import Auction, Engine
from bidder.generated import POOL, artf_pb2, bidder_pb2, openrtb_pb2
from bidder.openrtb import MalformedRequest, decode_protobuf, encode_message
from bidder.openrtb.artf import shade_bids
from bidder.server.access import PROXY_HEADERS, exchange_of, has_token, is_operator
from bidder.server.batching import ThreadBatcher
from bidder.server.pool import CallPool
from bidder.server.service import MAX_BODY_BYTES, Service, deadline_of
from bidder.server.shading import ShadeJob, quote_jobs
from bidlift.errors import InputError

M = TypeVar("M", bound=Message)

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
MAX_NOTICES = 10_000
MAX_STREAMS = 64
# Calls beyond it are refused at once with RESOURCE_EXHAUSTED, so the queue cannot grow.
MAX_CALLS = 256
# A thread is held while its call's message is on the way, so a few slow callers must not use them all.
_QUICK_THREADS = 32

_BIDDER = bidder_pb2.DESCRIPTOR.services_by_name["Bidder"].full_name
_ARTF = artf_pb2.DESCRIPTOR.services_by_name["RTBExtensionPoint"].full_name
_REFUSALS = {
    grpc.StatusCode.INVALID_ARGUMENT: "malformed",
    grpc.StatusCode.UNAUTHENTICATED: "unauthorised",
    grpc.StatusCode.NOT_FOUND: "not_found",
    grpc.StatusCode.FAILED_PRECONDITION: "not_found",
    grpc.StatusCode.RESOURCE_EXHAUSTED: "too_large",
}


class _Methods:
    """Each takes the request's bytes, so that a malformed one gets INVALID_ARGUMENT, not INTERNAL."""

    def __init__(self, service: Service) -> None:
        self.pool = CallPool(_QUICK_THREADS)
        self._service = service
        self._shading = ThreadBatcher(self._quote, self.pool.crowded)
        self._bidding = ThreadBatcher(service.decide, self.pool.crowded)
        self._streams = threading.Semaphore(MAX_STREAMS)

    def shade(self, body: bytes, context: grpc.ServicerContext) -> bytes:
        self._admit_to_shading(context)
        return self._shade(body, context)

    def shade_stream(self, bodies: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        self._admit_to_shading(context)
        if not self._streams.acquire(blocking=False):
            _refuse(context, grpc.StatusCode.RESOURCE_EXHAUSTED, f"A worker takes {MAX_STREAMS} streams.")
        try:
            for body in bodies:
                yield self._shade(body, context)
        finally:
            self._streams.release()

    def bid(self, body: bytes, context: grpc.ServicerContext) -> bytes:
        self._engine(context)
        arrival = self.pool.arrival
        metadata = _metadata(context)
        exchanges = self._service.config.exchanges
        name = metadata.get("x-exchange") or exchange_of(metadata.get("authorization"), exchanges)
        exchange = exchanges.get(name)
        if exchange is None:
            _refuse(context, grpc.StatusCode.NOT_FOUND, "Name a known exchange in the metadata x-exchange.")
        if not has_token(metadata.get("authorization"), exchange.token):
            _refuse(context, grpc.StatusCode.UNAUTHENTICATED, "This exchange needs its bearer token.")
        _limit_size(body, context)
        try:
            request = decode_protobuf(body)
        except MalformedRequest as error:
            _refuse(context, grpc.StatusCode.INVALID_ARGUMENT, str(error))
        callers_deadline = time.monotonic() + context.time_remaining()
        auction = Auction(
            request, name, min(deadline_of(request, exchange, arrival), callers_deadline), arrival
        )
        self._bidding.run(auction)
        response = (
            encode_message(request, auction.bids) if auction.bids else openrtb_pb2.BidResponse(id=request.id)
        )
        return response.SerializeToString()

    def notify(self, body: bytes, context: grpc.ServicerContext) -> bytes:
        notices = self._engine(context).notices
        metadata = _metadata(context)
        token = self._service.config.server.admin_token
        proxied = any(name in metadata for name in PROXY_HEADERS)
        peer = context.peer().partition(":")[2].replace("%5B", "[").replace("%5D", "]")
        if not is_operator(metadata.get("authorization"), token, peer, proxied=proxied):
            _refuse(context, grpc.StatusCode.UNAUTHENTICATED, "Notify needs the server's admin_token.")
        request = _parse(bidder_pb2.NotifyRequest, body, context)
        if len(request.notices) > MAX_NOTICES:
            _refuse(
                context, grpc.StatusCode.INVALID_ARGUMENT, f"A call holds at most {MAX_NOTICES:,} notices."
            )
        urls = (notice.url.partition("?") for notice in request.notices)
        taken = [notices.take(path, query, time.time()) for path, _, query in urls]
        receipts = [one.result() if isinstance(one, Future) else one for one in taken]
        return bidder_pb2.NotifyResponse(results=[one.result.name for one in receipts]).SerializeToString()

    def get_mutations(self, body: bytes, context: grpc.ServicerContext) -> bytes:
        self._admit_to_shading(context)
        _limit_size(body, context)
        request = _parse(artf_pb2.RTBRequest, body, context)
        server = self._service.config.server
        try:
            response = shade_bids(request, self._service.policy, server.currency, server.rates, time.time())
        except MalformedRequest as error:
            _refuse(context, grpc.StatusCode.INVALID_ARGUMENT, str(error))
        metrics.opportunities("artf").inc(sum(len(seat.bid) for seat in request.bid_response.seatbid))
        return response.SerializeToString()

    def _shade(self, body: bytes, context: grpc.ServicerContext) -> bytes:
        try:
            job = self._service.shader.read(body)
        except InputError as error:
            _refuse(context, grpc.StatusCode.INVALID_ARGUMENT, str(error))
        self._shading.run(job)
        if job.answer is None:
            raise RuntimeError("The model failed on the batch that held this call.")
        return job.answer

    def _quote(self, jobs: list[ShadeJob]) -> None:
        started = time.monotonic()
        metrics.opportunities("shade").inc(quote_jobs(jobs))
        metrics.shade_seconds.observe(time.monotonic() - started)

    def _admit_to_shading(self, context: grpc.ServicerContext) -> None:
        token = self._service.config.server.shading_token
        if token is not None and not has_token(_metadata(context).get("authorization"), token):
            _refuse(context, grpc.StatusCode.UNAUTHENTICATED, "Shading needs the server's shading_token.")

    def _engine(self, context: grpc.ServicerContext) -> Engine:
        if self._service.engine is None:
            _refuse(
                context,
                grpc.StatusCode.FAILED_PRECONDITION,
                "This server only shades. Start it with --config.",
            )
        return self._service.engine


class RpcServer:
    """Listens from the moment that it is made."""

    def __init__(self, service: Service) -> None:
        # Streams and Notify hold a thread while they wait, so they get the wide pool and starve no bid.
        self._server = grpc.server(
            ThreadPoolExecutor(MAX_CALLS),
            maximum_concurrent_rpcs=MAX_CALLS,
            options=[("grpc.so_reuseport", 1), ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES)],
        )
        self._add_methods(_Methods(service))
        self._health = health.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        self._serving = False
        self.report_health(serving=True)
        for module in (health_pb2, reflection_pb2):
            POOL.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
        names = [_BIDDER, _ARTF, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._server, pool=POOL)
        self._listen(service)
        self._server.start()

    def report_health(self, *, serving: bool) -> None:
        if serving != self._serving:
            self._serving = serving
            statuses = health_pb2.HealthCheckResponse
            for name in (health.OVERALL_HEALTH, _BIDDER, _ARTF):
                self._health.set(name, statuses.SERVING if serving else statuses.NOT_SERVING)

    def drain(self, seconds: float) -> threading.Event:
        """Take no new calls, and give those under way this long. The event is set when all have ended."""
        self._health.enter_graceful_shutdown()
        return self._server.stop(seconds)

    def _add_methods(self, methods: _Methods) -> None:
        services: dict[str, dict[str, grpc.RpcMethodHandler[Any, Any]]] = {
            _BIDDER: {
                "Shade": _unary(methods.shade, methods.pool),
                "ShadeStream": grpc.stream_stream_rpc_method_handler(methods.shade_stream),
                "Bid": _unary(methods.bid, methods.pool),
                "Notify": grpc.unary_unary_rpc_method_handler(methods.notify),
            },
            _ARTF: {"GetMutations": _unary(methods.get_mutations, methods.pool)},
        }
        for name, handlers in services.items():
            self._server.add_registered_method_handlers(name, handlers)

    def _listen(self, service: Service) -> None:
        server = service.config.server
        host, port = split_address(server.grpc)
        address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        if server.tls_key is None or server.tls_certificate is None:
            self._server.add_insecure_port(address)
        else:
            pair = (Path(server.tls_key).read_bytes(), Path(server.tls_certificate).read_bytes())
            self._server.add_secure_port(address, grpc.ssl_server_credentials([pair]))


def _unary(method: Callable[..., bytes], pool: CallPool) -> "grpc.RpcMethodHandler[Any, Any]":
    behaviour: Any = partial(method)
    behaviour.experimental_thread_pool = pool
    return grpc.unary_unary_rpc_method_handler(behaviour)


def _metadata(context: grpc.ServicerContext) -> dict[str, str]:
    return {key: value for key, value in context.invocation_metadata() if isinstance(value, str)}


def _parse(kind: type[M], body: bytes, context: grpc.ServicerContext) -> M:
    try:
        return kind.FromString(body)
    except DecodeError:
        _refuse(context, grpc.StatusCode.INVALID_ARGUMENT, f"The message is not a {kind.DESCRIPTOR.name}.")


def _limit_size(body: bytes, context: grpc.ServicerContext) -> None:
    if len(body) > MAX_BODY_BYTES:
        _refuse(context, grpc.StatusCode.RESOURCE_EXHAUSTED, f"The limit is {MAX_BODY_BYTES // 1024} KiB.")


def _refuse(context: grpc.ServicerContext, code: grpc.StatusCode, message: str) -> NoReturn:
    metrics.refused(_REFUSALS[code]).inc()
    context.abort(code, message)
