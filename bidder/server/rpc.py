"""The gRPC server: Bidder, ARTF's extension point, health and reflection."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2
from grpc_reflection.v1alpha import reflection, reflection_pb2

from bidder.config.server import split_address
from bidder.generated import POOL, artf_pb2, bidder_pb2
from bidder.server import completion_queue
from bidder.server.calls import Answers, Call, RefusalError, Route
from bidder.server.handlers import Handler, Limit, alone, streaming, unary
from bidder.server.methods import Methods, parse
from bidder.server.service import Service

logger = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
# Each of these calls holds a thread, and threads are started only as they are needed.
MAX_STREAMS = 64
MAX_NOTIFY_CALLS = 256
MAX_REFLECTIONS = 32
MAX_PLAIN_CALLS = 256
"""For each method that would be on the completion queue, where that cannot be used."""
_REFUSING_THREADS = 16
# Calls that the core keeps until they are asked for. Beyond it the core refuses them, and none is counted.
_MOST_PENDING = 10_000

_BIDDER = bidder_pb2.DESCRIPTOR.services_by_name["Bidder"].full_name
_ARTF = artf_pb2.DESCRIPTOR.services_by_name["RTBExtensionPoint"].full_name
_CHECKED = (health.OVERALL_HEALTH, _BIDDER, _ARTF)
_OPTIONS = [
    ("grpc.so_reuseport", 1),
    ("grpc.enable_channelz", 0),  # Nothing reads what it counts.
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.server.max_pending_requests", _MOST_PENDING),
    ("grpc.server.max_pending_requests_hard_limit", _MOST_PENDING),
]


class RpcServer:
    """Listens from the moment that it is made."""

    def __init__(self, service: Service) -> None:
        methods = Methods(service)
        prompt: dict[str, Route] = {
            f"/{health.SERVICE_NAME}/Check": Route(self._check_health),
            f"/{_BIDDER}/Bid": Route(methods.bid, methods.shed_bids, methods.admission.room),
            f"/{_BIDDER}/Shade": Route(methods.shade),
            f"/{_ARTF}/GetMutations": Route(methods.get_mutations),
        }
        # There is a thread for every call that the limits let in, so no kind of call waits for another.
        threads = MAX_STREAMS + MAX_NOTIFY_CALLS + MAX_REFLECTIONS + len(prompt) * MAX_PLAIN_CALLS
        self._server = grpc.server(ThreadPoolExecutor(threads + _REFUSING_THREADS), options=_OPTIONS)
        # A watch needs a thread only until its message is in.
        self._health = health.HealthServicer(experimental_thread_pool=ThreadPoolExecutor(MAX_STREAMS))
        self._serving = False
        self._stopping = False
        self.report_health(serving=True)
        handlers = self._waiting_handlers(methods)
        queued = completion_queue.QueuedMethods(self._server, prompt) if _can_queue() else None
        if queued is None:
            for path, route in prompt.items():
                limit = Limit(MAX_PLAIN_CALLS, "calls of a method")
                handlers[path] = unary(partial(alone, route.method), limit)
        for path, handler in handlers.items():
            _, owner, name = path.split("/")
            self._server.add_registered_method_handlers(owner, {name: handler})
        self.port = self._listen(service)
        self._server.start()
        if queued is not None:
            queued.start()

    def report_health(self, *, serving: bool) -> None:
        if serving != self._serving:
            self._serving = serving
            for name in _CHECKED:
                self._health.set(name, self._status())

    def drain(self, seconds: float) -> threading.Event:
        """Take no new calls, and give those under way this long. The event is set when all have ended."""
        self._stopping = True
        self._health.enter_graceful_shutdown()
        return self._server.stop(seconds)

    def _status(self) -> str:
        return "SERVING" if self._serving and not self._stopping else "NOT_SERVING"

    def _check_health(self, calls: list[Call]) -> Answers:
        for call in calls:
            try:
                if parse(health_pb2.HealthCheckRequest, call.body).service not in _CHECKED:
                    raise RefusalError(grpc.StatusCode.NOT_FOUND, "No service has this name.")
                yield call, health_pb2.HealthCheckResponse(status=self._status()).SerializeToString()
            except RefusalError as refusal:
                yield call, refusal

    def _waiting_handlers(self, methods: Methods) -> dict[str, Handler]:
        """By path, the methods whose calls may take a long time."""
        for module in (health_pb2, reflection_pb2):
            POOL.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
        names = [_BIDDER, _ARTF, health.SERVICE_NAME, reflection.SERVICE_NAME]
        return {
            f"/{_BIDDER}/ShadeStream": streaming(methods.shade_stream, Limit(MAX_STREAMS, "streams")),
            f"/{_BIDDER}/Notify": unary(methods.notify, Limit(MAX_NOTIFY_CALLS, "Notify calls")),
            f"/{health.SERVICE_NAME}/Watch": grpc.unary_stream_rpc_method_handler(
                self._health.Watch,
                health_pb2.HealthCheckRequest.FromString,
                health_pb2.HealthCheckResponse.SerializeToString,
            ),
            f"/{reflection.SERVICE_NAME}/ServerReflectionInfo": streaming(
                reflection.ReflectionServicer(names, pool=POOL).ServerReflectionInfo,
                Limit(MAX_REFLECTIONS, "reflection streams"),
                reflection_pb2.ServerReflectionRequest.FromString,
                reflection_pb2.ServerReflectionResponse.SerializeToString,
            ),
        }

    def _listen(self, service: Service) -> int:
        server = service.config.server
        host, port = split_address(server.grpc)
        address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        if server.tls_key is None or server.tls_certificate is None:
            return self._server.add_insecure_port(address)
        pair = (Path(server.tls_key).read_bytes(), Path(server.tls_certificate).read_bytes())
        return self._server.add_secure_port(address, grpc.ssl_server_credentials([pair]))


def _can_queue() -> bool:
    try:
        completion_queue.check()
    except Exception as error:
        logger.warning(
            "grpcio %s has changed the private names that bidlift uses (%r). gRPC is served by plain "
            "handlers instead, at several times the cost. grpcio 1.86 is known to work.",
            grpc.__version__,
            error,
        )
        return False
    return True
