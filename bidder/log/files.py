"""Log files: their names, and appending to one so that it never ends in half a block."""

import os
import re
import secrets
import stat
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from bidder.log.blocks import FORMAT_VERSION
from bidder.log.records import Stream

HOUR = 3600
MOST_BYTES = 256 << 20
CHECK_SECONDS = 0.1
"""A writer notices within this time that its file was sealed or removed."""
NAME = re.compile(
    r"(?P<stream>[a-z]+)-(?P<hour>\d{8}T\d\d)-[0-9a-f]+\.v(?P<version>\d+)\.jsonl\.gz", flags=re.ASCII
)
_HOUR_FORMAT = "%Y%m%dT%H"


def hour_start(name: str) -> float:
    return datetime.strptime(name, _HOUR_FORMAT).replace(tzinfo=UTC).timestamp()


def seal(path: Path) -> None:
    """Make a file read-only. Its writer, in whichever process, then goes on in a new one."""
    with suppress(OSError):
        path.chmod(stat.S_IMODE(path.stat().st_mode) & ~0o222)


class RotatingFile:
    """One worker's current file of one stream. No record in a file is later than the hour in its name."""

    def __init__(self, folder: Path, stream: Stream) -> None:
        self._folder = folder
        self._stream = stream
        self._lock = threading.Lock()
        self._descriptor: int | None = None
        self._path = folder
        self._size = 0
        self._ends = 0.0
        self._checked = 0.0
        self._dirty = False

    def append(self, block: bytes, latest: float) -> None:
        """Write a block whose newest record is from ``latest``, whole or (with an OSError) not at all."""
        with self._lock:
            if latest >= self._ends or self._size >= MOST_BYTES or self._was_taken():
                self._close()
            descriptor = self._open(latest) if self._descriptor is None else self._descriptor
            try:
                written = 0
                while written < len(block):
                    written += os.write(descriptor, block[written:])
            except OSError:
                self._abandon(descriptor)
                raise
            self._size += len(block)
            self._dirty = True

    def sync(self) -> None:
        """Push what was written to the disk, without making a writer wait for it."""
        with self._lock:
            if self._descriptor is None or not self._dirty:
                return
            descriptor = os.dup(self._descriptor)
            self._dirty = False
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def close(self) -> None:
        with self._lock:
            self._close()

    def _open(self, latest: float) -> int:
        moment = datetime.fromtimestamp(latest, UTC)
        name = f"{self._stream}-{moment:{_HOUR_FORMAT}}-{secrets.token_hex(6)}.v{FORMAT_VERSION}.jsonl.gz"
        self._path = self._folder / f"{moment:%Y-%m-%d}" / name
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o644)
        self._size = 0
        self._ends = (latest // HOUR + 1) * HOUR
        return self._descriptor

    def _was_taken(self) -> bool:
        """Whether the open file was sealed, or deleted to free a disk, so that writes to it would vanish."""
        now = time.monotonic()
        if self._descriptor is None or now - self._checked < CHECK_SECONDS:
            return False
        self._checked = now
        try:
            return not self._path.stat().st_mode & stat.S_IWUSR
        except OSError:
            return True

    def _abandon(self, descriptor: int) -> None:
        with suppress(OSError):
            if self._size:
                os.ftruncate(descriptor, self._size)
            else:
                self._path.unlink()
        self._close()

    def _close(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                os.close(self._descriptor)
        self._descriptor = None
