"""The parent process: it starts the workers, replaces dead ones, passes on reloads and drains them."""

import logging
import multiprocessing
import os
import signal
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from multiprocessing.connection import Connection, wait

from bidder.log.uploader import archiving
from bidder.server.messages import FINISH_SECONDS, Failed, Ready, Refused, Reloaded, log_to_stderr
from bidder.server.ports import claim_port
from bidder.server.reloading import ConfigFile
from bidder.server.setup import Setup, check_state_folder, check_tls, exposure_warnings, with_server
from bidder.tickets import signing_key
from bidlift.errors import BidliftError
from bidlift.report import warn

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_RESPAWN_SECONDS = 2
# After its last call a worker books its bills and returns its leases, and a frozen store makes each time out.
_CLOSING_SECONDS = 20
_WORKER_ENVIRONMENT = {
    # A worker uses one core; BLAS threads would only take memory.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "GRPC_VERBOSITY": "ERROR",
}

OnReady = Callable[[Setup, Ready], None]


def supervise(setup: Setup, file: ConfigFile | None, on_ready: OnReady) -> None:
    """Serve until SIGTERM or SIGINT. Without a file, the workers only shade."""
    log_to_stderr()
    server = setup.config.server
    check_tls(server)
    with ExitStack() as stack:
        addresses = {}
        for key in ("grpc", "http"):
            claim, addresses[key] = claim_port(getattr(server, key), f"--{key}")
            stack.enter_context(claim)
        setup = replace(setup, config=with_server(setup.config, **addresses))
        if file is not None:
            check_state_folder(server)
            setup = replace(
                setup, signing_key=signing_key(server.state_folder, shared_store=bool(server.store))
            )
            if server.log_archive:
                logs = server.state_folder / "log"
                stack.enter_context(archiving(logs, server.log_archive, server.log_archive_seconds))
        for message in exposure_warnings(setup.config):
            warn(message)
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="bidlift-metrics-"))
        os.environ.update({**_WORKER_ENVIRONMENT, **os.environ, "PROMETHEUS_MULTIPROC_DIR": folder})
        _Supervisor(setup, file, on_ready).run()


def _work(setup: Setup, supervisor: Connection) -> None:
    # Ctrl-C reaches the whole process group, and the supervisor alone decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from bidder.server.worker import run

    run(setup, supervisor)


class _Worker:
    def __init__(self, setup: Setup) -> None:
        # Spawned, because gRPC does not survive a fork.
        context = multiprocessing.get_context("spawn")
        self.line, theirs = context.Pipe()
        self.process = context.Process(target=_work, args=(setup, theirs), name="bidlift-worker")
        self.process.start()
        theirs.close()
        self.ready = False
        self.serial = setup.serial
        """The newest setup that it has been sent."""


class _Supervisor:
    def __init__(self, setup: Setup, file: ConfigFile | None, on_ready: OnReady) -> None:
        self._file = file
        self._on_ready = on_ready
        # A replacement starts from the accepted setup, so a broken file cannot keep it from starting.
        self._accepted = self._offered = setup
        self._workers: list[_Worker] = []
        self._started = self._stopping = False
        self._next_spawn = 0.0

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        try:
            while not self._stopping:
                self._fill_vacancies()
                speaking = wait([worker.line for worker in self._workers], _POLL_SECONDS)
                for worker in [worker for worker in self._workers if worker.line in speaking]:
                    self._hear(worker)
                self._pass_on_changes()
        finally:
            self._drain()

    def _stop(self, number: int, _: object) -> None:
        self._stopping = True
        if number == signal.SIGINT or not self._started:
            self._signal_workers(signal.SIGUSR1)

    def _signal_workers(self, number: int) -> None:
        for worker in self._workers:
            if worker.process.pid is not None and worker.process.exitcode is None:
                with suppress(ProcessLookupError):
                    os.kill(worker.process.pid, number)

    def _fill_vacancies(self) -> None:
        vacancies = self._accepted.config.server.workers - len(self._workers)
        if vacancies and time.monotonic() >= self._next_spawn:
            self._workers += [_Worker(self._accepted) for _ in range(vacancies)]
            self._next_spawn = time.monotonic() + _RESPAWN_SECONDS

    def _hear(self, worker: _Worker) -> None:
        try:
            message = worker.line.recv()
        except (EOFError, OSError):
            self._bury(worker)
            return
        if isinstance(message, Reloaded):
            self._conclude_reload(message)
        elif isinstance(message, Failed) and not self._started:
            raise message.error
        elif isinstance(message, Failed):
            logger.error("A worker could not start: %s", message.error)
        else:
            worker.ready = True
            if not self._started and all(other.ready for other in self._workers):
                self._started = True
                self._on_ready(self._accepted, message)

    def _bury(self, worker: _Worker) -> None:
        self._end(worker, time.monotonic() + 1)
        self._workers.remove(worker)
        ending = f"Worker {worker.process.pid} ended with code {worker.process.exitcode}"
        if self._stopping:
            return
        if not (self._started or worker.ready):
            raise BidliftError(f"{ending} before it was ready.")
        logger.error("%s. Starting another.", ending)
        from prometheus_client import multiprocess

        multiprocess.mark_process_dead(worker.process.pid)  # type: ignore[no-untyped-call]

    def _pass_on_changes(self) -> None:
        if self._file is not None and self._file.changed():
            try:
                self._offered = self._file.read(self._accepted)
            except BidliftError as error:
                self._report_refusal(str(error))
        for worker in self._workers:
            if worker.ready and worker.serial < self._offered.serial:
                worker.serial = self._offered.serial
                with suppress(OSError):
                    worker.line.send(self._offered)

    def _conclude_reload(self, reply: Reloaded) -> None:
        """Act on the first worker's answer. The others were sent the same, and answer the same."""
        if reply.serial != self._offered.serial or self._offered is self._accepted:
            return
        if reply.refusal is None:
            self._accepted = self._offered
            for message in reply.warnings:
                logger.warning("%s", message)
            logger.info("Reloaded the configuration: %d campaigns.", len(self._accepted.config.campaigns))
        else:
            self._offered = self._accepted
            self._report_refusal(reply.refusal)

    def _report_refusal(self, reason: str) -> None:
        logger.error("The changed configuration is not in use, and the old one stays. %s", reason)
        if self._file is not None and (paused := self._file.salvage_pauses(self._accepted)):
            self._accepted = self._offered = paused
        # Only workers count: this process may have loaded the metrics before their folder was set.
        if self._workers:
            with suppress(OSError):
                self._workers[0].line.send(Refused())

    def _drain(self) -> None:
        self._signal_workers(signal.SIGTERM if self._stopping else signal.SIGUSR1)
        seconds = self._accepted.config.server.drain + FINISH_SECONDS + _CLOSING_SECONDS
        deadline = time.monotonic() + seconds
        for worker in self._workers:
            if not self._end(worker, deadline):
                logger.error("Worker %d was killed, %d seconds after SIGTERM.", worker.process.pid, seconds)

    @staticmethod
    def _end(worker: _Worker, deadline: float) -> bool:
        """Whether it ended by itself."""
        worker.process.join(max(0, deadline - time.monotonic()))
        ended = not worker.process.is_alive()
        worker.process.kill()
        worker.process.join()
        worker.line.close()
        return ended
