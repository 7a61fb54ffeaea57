"""One worker's log: a bounded queue on the bid path, and the threads that take it to disk."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from bidder.log.blocks import pack
from bidder.log.files import RotatingFile
from bidder.log.records import STREAMS, BidRecord, GapRecord, NoticeRecord, Record, Stream

FLUSH_SECONDS = 0.1
MOST_WAITING = 100_000
# Compressing this many records takes under a quarter of a millisecond.
BLOCK_RECORDS = 200
# Between blocks the core goes back to the requests, unless this many records are waiting.
_PAUSE_SECONDS = 0.003
_BEHIND = 5_000
_SYNC_SECONDS = 0.5
_REPORT_SECONDS = 60

# A record's time, the time of its bid, and its JSON. A record is encoded as it comes, which lets its objects
# be read and freed while they are still in the processor's cache.
_Line = tuple[float, float, bytes]


class LogWriter:
    """Appends records to files of its own in ``folder``, which many workers may share. Thread-safe.

    While the disk refuses writes, records wait in memory and ``on_error`` hears of it once a minute.
    Beyond `MOST_WAITING` in a stream they are dropped, and the gap is logged when writing resumes.
    """

    def __init__(self, folder: Path, on_error: Callable[[str], None]) -> None:
        self.dropped = 0
        self._folder = folder
        self._on_error = on_error
        self._files = {kind: RotatingFile(folder, stream) for kind, stream in STREAMS.items()}
        self._waiting: dict[type[Record], deque[_Line]] = {kind: deque() for kind in STREAMS}
        self._gaps: dict[Stream, GapRecord] = {}
        self._gap_lock = threading.Lock()
        self._encode = msgspec.json.Encoder().encode
        self._urgent: deque[tuple[float, Callable[[], None]]] = deque()
        self._reported = self._refused = float("-inf")
        self._queued, self._hurry, self._written, self._closing = (threading.Event() for _ in range(4))
        # Syncing has its own thread: a slow disk must not hold back the writes that outlive a killed process.
        self._threads = [
            threading.Thread(target=work, name="bidlift-log", daemon=True)
            for work in (self._keep_flushing, self._keep_syncing)
        ]
        for thread in self._threads:
            thread.start()

    def add(self, record: Record) -> None:
        """Queue a record. It is in its file within about `FLUSH_SECONDS`."""
        waiting = self._waiting[type(record)]
        if len(waiting) < MOST_WAITING and (line := self._line(record)):
            waiting.append(line)
        else:
            self._drop(type(record), record.time)
        if not self._queued.is_set():
            self._queued.set()

    def add_urgently(self, notice: NoticeRecord, then: Callable[[], None]) -> None:
        """Write a notice at once, with its bid's record if that is still queued, and call ``then``.

        ``then`` runs on the log's thread, also when the disk refuses, and must neither block nor raise.
        """
        self.add(notice)
        self._urgent.append((notice.bid_time, then))
        self._hurry.set()
        self._queued.set()

    def close(self) -> None:
        """Write what is queued, and stop."""
        for event in (self._closing, self._queued, self._hurry, self._written):
            event.set()
        for thread in self._threads:
            thread.join()
        self._flush()
        self._write_urgent()
        for kind, waiting in self._waiting.items():
            while waiting:
                self._drop(kind, waiting.popleft()[0])
        self._write_gaps()
        if lost := sum(gap.records for gap in self._gaps.values()):
            self._on_error(f"{lost:,} log records could not be written to {self._folder}, and are lost.")
        self._sync()
        for file in self._files.values():
            file.close()

    def _keep_flushing(self) -> None:
        while not self._closing.is_set() and self._queued.wait():
            self._queued.clear()
            self._rest(FLUSH_SECONDS)
            self._flush()

    def _keep_syncing(self) -> None:
        while not self._closing.is_set() and self._written.wait() and not self._closing.wait(_SYNC_SECONDS):
            self._written.clear()
            self._sync()

    def _rest(self, seconds: float) -> None:
        """Wait, and meanwhile write whatever is urgent."""
        ends = time.monotonic() + seconds
        while not self._closing.is_set() and (left := ends - time.monotonic()) > 0 and self._hurry.wait(left):
            self._hurry.clear()
            self._write_urgent()

    def _write_urgent(self) -> None:
        urgent = [self._urgent.popleft() for _ in range(len(self._urgent))]
        # Not on a disk that has just refused: every bill would then cost a block's compression.
        if urgent and time.monotonic() - self._refused > FLUSH_SECONDS:
            bids = self._waiting[BidRecord]
            if bids and bids[0][0] <= max(bid_time for bid_time, _ in urgent):
                self._drain(BidRecord, pause=False)
            self._drain(NoticeRecord, pause=False)
        for _, then in urgent:
            then()

    def _flush(self) -> None:
        self._write_gaps()
        for kind in self._waiting:
            self._drain(kind, pause=True)

    def _drain(self, kind: type[Record], *, pause: bool) -> None:
        """Write the records that are waiting now. Those that come meanwhile are left to fill a block."""
        waiting = self._waiting[kind]
        left = len(waiting)
        while size := min(left, len(waiting), BLOCK_RECORDS):
            batch = [waiting.popleft() for _ in range(size)]
            left -= size
            if not self._write(kind, batch):
                waiting.extendleft(reversed(batch))
                self._queued.set()
                return
            if pause and 0 < left < _BEHIND:
                self._rest(_PAUSE_SECONDS)

    def _write(self, kind: type[Record], batch: Sequence[_Line]) -> bool:
        times, bid_times, lines = zip(*batch, strict=True)
        block = pack(b"\n".join([*lines, b""]), len(batch), min(bid_times), max(bid_times))
        try:
            self._files[kind].append(block, max(times))
        except OSError as error:
            self._refused = time.monotonic()
            self._report(f"Cannot write the log in {self._folder}: {error.strerror or error}.")
            return False
        if not self._written.is_set():
            self._written.set()
        return True

    def _line(self, record: Record) -> _Line | None:
        bid_time = record.bid_time if type(record) is NoticeRecord else record.time
        try:
            return record.time, bid_time, self._encode(record)
        except (TypeError, ValueError) as error:
            self._report(f"A record cannot be logged: {error}.")
            return None

    def _drop(self, kind: type[Record], at: float) -> None:
        stream = STREAMS[kind]
        with self._gap_lock:
            self.dropped += 1
            if (gap := self._gaps.get(stream)) is None:
                gap = self._gaps[stream] = GapRecord(start=at, time=at, stream=stream, records=0)
            gap.start, gap.time = min(gap.start, at), max(gap.time, at)
            gap.records += 1

    def _write_gaps(self) -> None:
        with self._gap_lock:
            gaps = [msgspec.structs.replace(gap) for gap in self._gaps.values()]
        if not gaps or not self._write(GapRecord, list(filter(None, map(self._line, gaps)))):
            return
        with self._gap_lock:
            for written in gaps:
                # Records may have been dropped during the write.
                self._gaps[written.stream].records -= written.records
                if not self._gaps[written.stream].records:
                    del self._gaps[written.stream]

    def _sync(self) -> None:
        for file in self._files.values():
            try:
                file.sync()
            except OSError as error:
                self._report(f"Cannot sync the log in {self._folder}: {error.strerror or error}.")

    def _report(self, problem: str) -> None:
        if time.monotonic() - self._reported >= _REPORT_SECONDS:
            self._reported = time.monotonic()
            self._on_error(f"{problem} {self.dropped:,} records are lost so far.")
