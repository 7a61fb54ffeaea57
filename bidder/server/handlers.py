"""Plain grpcio handlers. Each call holds a thread, so each kind of call has a limit of its own."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import grpc

from bidder.server.calls import Call, Method, RefusalError, busy, no_message

Handler: TypeAlias = "grpc.RpcMethodHandler[Any, Any]"


class Limit:
    """The calls of one kind that may be under way at once."""

    def __init__(self, most: int, kind: str) -> None:
        self._places = threading.Semaphore(most)
        self._refusal = f"A worker takes {most:,} {kind} at once."

    @contextmanager
    def place(self, context: grpc.ServicerContext) -> Iterator[None]:
        """Also turns a refusal inside it into the call's status."""
        taken = self._places.acquire(blocking=False)
        try:
            if not taken:
                raise busy(self._refusal)
            yield
        except RefusalError as refusal:
            context.abort(refusal.code, refusal.message)
        finally:
            if taken:
                self._places.release()


def unary(work: Callable[[bytes, grpc.ServicerContext], bytes], limit: Limit) -> Handler:
    """To grpcio it takes a stream, which is the same on the wire, so that the limit covers slow senders."""

    def handle(bodies: Iterator[bytes], context: grpc.ServicerContext) -> bytes:
        with limit.place(context):
            if (body := next(bodies, None)) is None:
                raise no_message()
            return work(body, context)

    return grpc.stream_unary_rpc_method_handler(handle)


def streaming(
    work: Callable[[Iterator[Any], grpc.ServicerContext], Iterator[Any]], limit: Limit, *codecs: Any
) -> Handler:
    def handle(requests: Iterator[Any], context: grpc.ServicerContext) -> Iterator[Any]:
        with limit.place(context):
            yield from work(requests, context)

    return grpc.stream_stream_rpc_method_handler(handle, *codecs)


def alone(method: Method, body: bytes, context: grpc.ServicerContext) -> bytes:
    """A method's answer to a batch of one call."""
    call = Call(context.invocation_metadata(), time.time() + context.time_remaining(), time.monotonic(), body)
    ((_, answer),) = method([call])
    if isinstance(answer, RefusalError):
        raise answer
    return answer
