"""Noticing that the books went backwards: a store that came back empty, from a backup, or behind.

A store numbers its entries, the calls that book a bill or grant money, and notes each writer's latest. A
writer keeps in a file the numbers that it was last told, and every call has the store check them. The
writer's own number is what makes this exact: other nodes' entries can make up a count that has fallen.
"""

import itertools
import os
import secrets
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from bidlift.files import cannot_write

# Written whole when the file is made, so that a full disk cannot refuse a later mark.
_FILE_BYTES = 4096


class Mark(NamedTuple):
    """What a writer has seen of one shard."""

    accepted: int = 0
    entries: int = 0
    own: int = 0
    bills: int = 0


class Standing(msgspec.Struct):
    """A shard's side of the marks."""

    accepted: int = 0
    """When an operator last accepted the books, in milliseconds. That voids all earlier marks."""
    entries: int = 0
    by: dict[str, int] = {}
    bills: int = 0
    went_back: bool = False
    expected: int = 0
    """After going back: the most bills that any writer had seen."""
    later: int = 0
    """After going back: the bills that notices have added since."""

    @property
    def bills_short(self) -> int:
        return max(0, self.expected - self.bills)

    @property
    def bills_doubtful(self) -> int:
        """What would be short without the later bills, which are new unless an exchange repeats itself."""
        return max(0, self.expected - self.bills + self.later)

    def mark(self, witness: str) -> Mark:
        return Mark(self.accepted, self.entries, self.by.get(witness, 0), self.bills)

    def check(self, witness: str, seen: Mark) -> None:
        now = self.mark(witness)
        if seen.accepted >= now.accepted and (seen.entries > now.entries or seen.own > now.own):
            self.went_back = True
            # A count that the store has reached may itself include later bills.
            if seen.bills > now.bills:
                self.expected = max(self.expected, seen.bills)

    def enter(self, witness: str, bills: int, *, by_notice: bool = False) -> None:
        self.entries = self.by[witness] = self.entries + 1
        self.bills += bills
        self.later += bills if by_notice and self.went_back else 0

    def accept(self, now: float) -> None:
        self.accepted = max(int(now * 1000), self.accepted + 1)
        self.went_back = False
        self.expected = self.later = 0


class _Record(msgspec.Struct, tag=1, tag_field="format"):
    name: str
    store: str
    marks: list[Mark]


class Witness:
    """A writer's marks. It takes over the first file that no running writer has, and that file's name."""

    def __init__(self, folder: Path, store: str, shards: int) -> None:
        self._folder = folder
        self._store = store
        self._shards = shards
        self._lock = threading.Lock()
        self._file: int | None = None
        self.name = secrets.token_urlsafe(9)
        self.marks = [Mark()] * shards

    def begin(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._file = _claim(self._folder)
            if record := self._decoded(os.pread(self._file, _FILE_BYTES, 0)):
                self.name, self.marks = record.name, record.marks
            self._write()
            os.fsync(self._file)
        except OSError as error:
            raise cannot_write(self._folder, error) from error

    def of_node(self) -> dict[str, list[Mark]]:
        """The marks of all this node's writers, past and present, by name."""
        found = {}
        for path in self._folder.glob("*.json"):
            with suppress(OSError):
                if record := self._decoded(path.read_bytes()):
                    found[record.name] = record.marks
        return found

    def note(self, seen: Mapping[int, Mark]) -> None:
        """Keep what some shards have confirmed. It outlives the process without waiting for the disk."""
        with self._lock:
            marks = [_later(old, seen.get(shard, old)) for shard, old in enumerate(self.marks)]
            if marks != self.marks:
                self.marks = marks
                # The bill is booked, and must be answered whatever has become of the disk.
                with suppress(OSError):
                    self._write()

    def close(self) -> None:
        with self._lock:
            if self._file is not None:
                os.close(self._file)
                self._file = None

    def _write(self) -> None:
        if self._file is not None:
            os.pwrite(
                self._file,
                msgspec.json.encode(_Record(self.name, self._store, self.marks)).ljust(_FILE_BYTES),
                0,
            )

    def _decoded(self, text: bytes) -> _Record | None:
        try:
            record = msgspec.json.decode(text, type=_Record)
        except msgspec.DecodeError:
            return None
        if record.store != self._store and not any(mark.bills for mark in record.marks):
            # The node has been given another store, and has left no spend behind.
            return None
        if len(record.marks) != self._shards:
            # The node has moved to or from a Cluster, whose books must not start from nothing unnoticed.
            latest = max(record.marks, default=Mark())._replace(bills=0)
            record.marks = [latest] + [Mark()] * (self._shards - 1)
        return record


def _later(old: Mark, new: Mark) -> Mark:
    if old.accepted != new.accepted:
        return max(old, new)
    return Mark(*map(max, old, new))


def _claim(folder: Path) -> int:
    import fcntl

    numbers = itertools.count()
    while True:
        file = os.open(folder / f"{next(numbers)}.json", os.O_RDWR | os.O_CREAT, 0o644)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(file)
        else:
            return file
