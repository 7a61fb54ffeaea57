"""Notices that the store could not take, kept on disk until it can. A video player never sends one twice.

Each worker appends JSON lines to a file of its own, which it keeps locked. Any worker books a file that is
not locked, and then removes it, so the files of a worker that died are booked by the others or by the next.
"""

import fcntl
import itertools
import logging
import os
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import msgspec

from bidder import metrics
from bidder.log import NoticeRecord
from bidder.money import Settled, Settlement
from bidder.money.waiting import SUFFIX, waiting_files, waiting_folder
from bidder.money.worker.booking import GroupCommit
from bidder.stores import StoreUnavailable

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
# A booking that takes this long may be hanging, and the worker may be killed before it times out.
_SLOW_SECONDS = 0.5
_BATCH = 500
_MOST_IN_MEMORY = 100_000


class Waiting(msgspec.Struct, gc=False):
    """One line of a file. Its fields, and theirs, are a stored format."""

    settlement: Settlement
    record: NoticeRecord | None = None
    """What to log once it is booked."""


Book = Callable[[Sequence[Waiting]], None]
"""Books and logs, or raises StoreUnavailable. It may be given the same notices again."""

_decode = msgspec.json.Decoder(Waiting).decode
_encode = msgspec.json.Encoder().encode_lines


class InFlight:
    """A notice on its way to the store."""

    def __init__(self, spool: "Spool", notice: Waiting, booking: Future[Settled]) -> None:
        self.booking = booking
        self.slow_from = time.monotonic() + _SLOW_SECONDS
        self._spool = spool
        self._notice = notice
        self._kept: Future[None] | None = None

    def keep(self) -> Future[None]:
        """As `Spool.keep`, unless it is kept already."""
        if self._kept is None:
            self._kept = self._spool.keep(self._notice)
        return self._kept


class Spool:
    def __init__(self, state: Path) -> None:
        self.writable = True
        """Whether the disk took the last write."""
        self.backlog = 0
        """The bytes that wait on this node's disk."""
        self._state = state
        self._folder = waiting_folder(state)
        self._own: int | None = None
        self._lock = threading.Lock()
        self._unwritten: deque[Waiting] = deque(maxlen=_MOST_IN_MEMORY)
        self._progress: dict[Path, int] = {}
        self._writer = GroupCommit(self._write, "spool")
        self._closing = threading.Event()
        self._in_flight: deque[InFlight] = deque()
        self._threads: list[threading.Thread] = []

    def start(self, book: Book) -> None:
        self._threads = [
            threading.Thread(target=self._keep_retrying, args=[book], name="retrier", daemon=True),
            threading.Thread(target=self._keep_slow_ones, name="spool-watch", daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def watch(self, notice: Waiting, booking: Future[Settled]) -> InFlight:
        """Keep the notice if its booking is slow."""
        flight = InFlight(self, notice, booking)
        self._in_flight.append(flight)
        return flight

    def keep(self, notice: Waiting) -> Future[None]:
        """Resolves once the notice is synced to disk or, if the disk refuses, is kept in memory."""
        return self._writer.submit(notice)

    def probe(self) -> None:
        """Find out whether a notice could be kept now."""
        path = self._folder / f".probe-{os.getpid()}"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            path.write_bytes(bytes(4096))
        except OSError as error:
            self._report(error)
        else:
            self._report(None)
        with suppress(OSError):
            path.unlink()

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self._writer.close()
        self._write(self._take_unwritten())
        if self._unwritten:
            logger.error(
                "%d notices could be neither booked nor written, and are lost.", len(self._unwritten)
            )
        if self._seal() or self._progress:
            logger.warning("Bills wait in %s. Start this node again to have them booked.", self._folder)

    def _write(self, notices: Sequence[Waiting]) -> list[None]:
        if notices:
            try:
                self._append(_encode(notices))
            except OSError as error:
                # The file may now end in half a line, so nothing more goes into it.
                self._seal()
                self._unwritten.extend(notices)
                self._report(error)
            else:
                self._report(None)
        return [None] * len(notices)

    def _append(self, lines: bytes) -> None:
        with self._lock:
            if self._own is None:
                self._own = _create_locked(self._folder)
            while lines:
                lines = lines[os.write(self._own, lines) :]
            os.fsync(self._own)

    def _seal(self) -> bool:
        """Unlock the worker's own file, if it has one, so that it can be booked."""
        with self._lock:
            descriptor, self._own = self._own, None
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)
        return descriptor is not None

    def _take_unwritten(self) -> list[Waiting]:
        with self._lock:
            return [self._unwritten.popleft() for _ in range(len(self._unwritten))]

    def _keep_slow_ones(self) -> None:
        flights = self._in_flight
        while not self._closing.wait(_SLOW_SECONDS / 4):
            while flights and (flights[0].booking.done() or flights[0].slow_from <= time.monotonic()):
                if not (flight := flights.popleft()).booking.done():
                    flight.keep()

    def _keep_retrying(self, book: Book) -> None:
        while not self._closing.is_set():
            self.backlog = sum(waiting_files(self._state).values())
            metrics.waiting_bytes.set(self.backlog)
            try:
                self._retry(book)
            except StoreUnavailable:
                pass  # The banker has reported it.
            except Exception:
                logger.exception("Booking the notices in %s failed.", self._folder)
                self._closing.wait(60)
            self._closing.wait(_RETRY_SECONDS)

    def _retry(self, book: Book) -> None:
        unwritten = self._take_unwritten()
        try:
            while unwritten:
                book(unwritten[-_BATCH:])
                del unwritten[-_BATCH:]
        finally:
            self._write(unwritten)
        self._book_files(book)
        # Only when the older files are done, or a long outage would leave a file for every attempt.
        if self._seal():
            self._book_files(book)

    def _book_files(self, book: Book) -> None:
        paths = waiting_files(self._state)
        self._progress = {path: offset for path, offset in self._progress.items() if path in paths}
        for path in paths:
            with suppress(FileNotFoundError, BlockingIOError), path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # Another worker may have finished it between the opening and the lock.
                if path.exists():
                    self._book_file(path, file, book)

    def _book_file(self, path: Path, file: BinaryIO, book: Book) -> None:
        file.seek(self._progress.setdefault(path, 0))
        count = 0
        while lines := list(itertools.islice(file, _BATCH)):
            book([notice for line in lines if (notice := _read(line, path))])
            self._progress[path] = file.tell()
            count += len(lines)
        path.unlink()
        del self._progress[path]
        logger.info("Booked %d notices that had waited on disk.", count)

    def _report(self, error: OSError | None) -> None:
        if error is not None:
            metrics.faults("spool").inc()
            if self.writable:
                logger.error("Cannot keep bills in %s: %s.", self._folder, error.strerror or error)
        self.writable = error is None


def _create_locked(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    name = f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}-{secrets.token_hex(6)}"
    # It gets its suffix once it is locked, or another worker could take it for a finished, empty file.
    descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o644)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        (folder / name).rename(folder / (name + SUFFIX))
        _sync_folder(folder)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read(line: bytes, path: Path) -> Waiting | None:
    try:
        return _decode(line)
    except (msgspec.DecodeError, UnicodeDecodeError):
        # Half a last line is a write that was cut off, and its sender was never answered.
        if line.endswith(b"\n"):
            logger.error("A damaged line of %s cannot be booked: %r", path, line[:1000])
            metrics.faults("spool").inc()
        return None
