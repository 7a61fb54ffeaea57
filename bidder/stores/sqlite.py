"""SQLite files that several processes write."""

import os
import sqlite3
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from bidder.stores import TIMEOUT_SECONDS, StoreUnavailable


def has_wal_reset_bug(version: tuple[int, int, int]) -> bool:
    """Whether a checkpoint that overlaps another connection's commit can lose committed pages.

    It was mended in 3.51.3, and in the last releases of two older lines.
    """
    return version < {(3, 44): (3, 44, 6), (3, 50): (3, 50, 7)}.get(version[:2], (3, 51, 3))


class Database:
    """A file, made if need be, whose commits are on disk when they return. Any thread may use it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._turns: int | None = None
        self._guarded = has_wal_reset_bug(sqlite3.sqlite_version_info) and sys.platform != "win32"
        with self._errors():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(
                path, TIMEOUT_SECONDS, isolation_level=None, check_same_thread=False
            )
            try:
                self._use_wal()
                self._connection.execute("PRAGMA synchronous = FULL")
            except sqlite3.Error:
                self._connection.close()
                raise

    def execute(self, statement: str, *values: object) -> list[Any]:
        """A statement's rows. One that writes belongs in a transaction."""
        with self._lock, self._errors():
            return self._connection.execute(statement, values).fetchall()

    @contextmanager
    def transaction(self, *, writing: bool = True) -> Iterator[None]:
        with self._lock, self._errors(), self._turn() if writing and self._guarded else nullcontext():
            self._connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            try:
                yield
                self._connection.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self._connection.execute("ROLLBACK")

    def close(self) -> None:
        with self._lock:
            self._connection.close()
            if self._turns is not None:
                os.close(self._turns)
                self._turns = None

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Keep other writers out until COMMIT returns: SQLite lets them in before it checkpoints."""
        import fcntl

        if self._turns is None:
            self._turns = os.open(f"{self.path}-lock", os.O_RDONLY | os.O_CREAT, 0o644)
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while True:
            try:
                fcntl.flock(self._turns, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise sqlite3.OperationalError("database is locked") from None
                time.sleep(0.001)
        try:
            yield
        finally:
            fcntl.flock(self._turns, fcntl.LOCK_UN)

    def _use_wal(self) -> None:
        # When several workers create the file at once, SQLite reports this lock without waiting for it.
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while True:
            try:
                self._connection.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise StoreUnavailable(
                f"Cannot use the store {self.path}: {getattr(error, 'strerror', None) or error}. "
                "Check the file, its folder's permissions and the free space."
            ) from None
