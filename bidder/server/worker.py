"""One worker process: an event loop for HTTP, threads for gRPC, and a line to the supervisor."""

import asyncio
import gc
import logging
import os
import signal
import sys
import time
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection

import uvloop
from granian.server.embed import Server as Granian

from bidder import metrics
from bidder.model import compile_kernels
from bidder.server.http import Application, http_server
from bidder.server.messages import FINISH_SECONDS, Failed, Ready, Refused, Reloaded, log_to_stderr
from bidder.server.rpc import RpcServer
from bidder.server.service import Service
from bidder.server.setup import Setup
from bidlift.errors import BidliftError

logger = logging.getLogger(__name__)


def run(setup: Setup, supervisor: Connection) -> None:
    log_to_stderr()
    _take_long_turns()
    try:
        with ExitStack() as resources:
            compile_kernels()
            service = Service(setup, resources)
            uvloop.run(_serve(service, supervisor))
            # A repeated signal must not cut short the return of the leases.
            for number in (signal.SIGTERM, signal.SIGUSR1):
                signal.signal(number, signal.SIG_IGN)
    except BidliftError as error:
        with suppress(OSError):
            supervisor.send(Failed(error))


def _take_long_turns() -> None:
    """On Linux, let a thread that wakes wait for the running one, whose interpreter lock it needs anyway.

    Otherwise each request makes the transport's threads and ours interrupt each other several times.
    """
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


async def _serve(service: Service, supervisor: Connection) -> None:
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    # The supervisor sends SIGUSR1 for Ctrl-C, which does not wait for a balancer.
    loop.add_signal_handler(signal.SIGUSR1, stop.set)
    # A background thread may keep a request from the interpreter for one millisecond, not the usual five.
    sys.setswitchinterval(0.001)
    # A full collection would walk every imported module, and stall the bids for tens of milliseconds.
    gc.collect()
    gc.freeze()
    # The requests in flight would otherwise set off collections, which find nothing: under overload, a
    # tenth of the time.
    gc.set_threshold(50_000)
    rpc = RpcServer(service)
    loop.add_signal_handler(signal.SIGTERM, _drain, service, rpc, stop)
    application = Application(service)
    http = http_server(application, service.config.server)
    listening = asyncio.create_task(http.serve())
    listening.add_done_callback(lambda _: stop.set())
    await asyncio.wait(
        [listening, asyncio.create_task(application.started.wait())], return_when="FIRST_COMPLETED"
    )
    if listening.done():
        raise BidliftError(f"Cannot serve HTTP on {service.config.server.http}: {listening.exception()}")
    with suppress(OSError):
        supervisor.send(Ready(service.policy.version, service.warnings))
    chores = asyncio.create_task(asyncio.to_thread(_do_chores, service, rpc, supervisor, stop))
    chores.add_done_callback(lambda _: stop.set())
    await stop.wait()
    service.draining = True
    await _finish_calls(rpc, http, listening, application)
    await chores


async def _finish_calls(
    rpc: RpcServer, http: Granian, listening: asyncio.Task[None], application: Application
) -> None:
    """Stop listening, and give the calls under way their time."""
    deadline = time.monotonic() + FINISH_SECONDS
    calls_ended = rpc.drain(FINISH_SECONDS)
    http.stop()  # type: ignore[no-untyped-call]
    # Granian would wait without end for a body that its sender never finishes.
    await asyncio.wait([listening], timeout=FINISH_SECONDS)
    # A request that granian has read but not yet handed over shows up within a pause.
    await asyncio.sleep(0.1)
    while (application.in_flight or not calls_ended.is_set()) and time.monotonic() < deadline:
        await asyncio.sleep(0.05)
    await asyncio.sleep(0.05)
    if not listening.done():
        logger.warning("Gave up on %d HTTP calls that did not finish.", application.in_flight)
        # Granian, cancelled with the loop, trips over its own future.
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)


def _drain(service: Service, rpc: RpcServer, stop: asyncio.Event) -> None:
    """Fail the health checks but go on serving, until a balancer has had the time to notice."""
    service.draining = True
    rpc.report_health(serving=False)
    asyncio.get_running_loop().call_later(service.config.server.drain, stop.set)


def _do_chores(service: Service, rpc: RpcServer, supervisor: Connection, stop: asyncio.Event) -> None:
    """Take reloads and keep the books, off the event loop, until the worker stops or the supervisor dies."""
    with suppress(EOFError, ConnectionError):
        while not stop.is_set():
            if supervisor.poll(0.5):
                if isinstance(message := supervisor.recv(), Refused):
                    metrics.faults("config").inc()
                else:
                    supervisor.send(_reload(service, message))
            service.tidy()
            rpc.report_health(serving=service.unready is None)


def _reload(service: Service, setup: Setup) -> Reloaded:
    try:
        return Reloaded(setup.serial, None, service.reload(setup))
    except BidliftError as error:
        return Reloaded(setup.serial, str(error), [])
