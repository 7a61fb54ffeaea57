"""What only SQLite can do wrong."""

import fcntl
import shutil
import sqlite3
from contextlib import ExitStack, closing

import pytest

from bidder.money.store import read_books
from bidder.stores import StoreUnavailable, sqlite
from tests.bidder.money.rig import Place
from tests.bidder.money.store.calls import FIXTURE


def test_the_versions_with_the_wal_reset_bug():
    affected = [(3, 40, 1), (3, 44, 5), (3, 45, 3), (3, 50, 6), (3, 51, 2)]
    mended = [(3, 44, 6), (3, 50, 7), (3, 51, 3), (3, 53, 0)]
    assert list(filter(sqlite.has_wal_reset_bug, affected + mended)) == affected


def test_with_that_bug_no_writer_gets_in_while_another_checkpoints(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 51, 2))
    monkeypatch.setattr(sqlite, "TIMEOUT_SECONDS", 0.05)
    free_at = {}

    def note_whether_free(statement):
        with (tmp_path / "file-lock").open() as other:
            try:
                fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
                free_at[statement] = True
            except BlockingIOError:
                free_at[statement] = False

    with closing(sqlite.Database(tmp_path / "file")) as database:
        # A checkpoint runs inside the COMMIT that fills the log.
        database._connection.set_trace_callback(note_whether_free)
        with database.transaction():
            database.execute("CREATE TABLE t (x)")
        database.execute("SELECT 1")
        assert (free_at["BEGIN IMMEDIATE"], free_at["COMMIT"], free_at["SELECT 1"]) == (False, False, True)
        with (tmp_path / "file-lock").open() as other:
            fcntl.flock(other, fcntl.LOCK_EX)
            with pytest.raises(StoreUnavailable, match="locked"), database.transaction():
                pass


def test_reading_leaves_format_1_alone_and_its_workers_cannot_write_after_the_upgrade(tmp_path):
    shutil.copy(FIXTURE / "money.sqlite", tmp_path)
    old_writes = [
        "REPLACE INTO workers SELECT 'w', 2, 0, 0, 0, '{}'",
        "REPLACE INTO bills SELECT 1, 'z', '5'",
    ]
    with (
        closing(sqlite3.connect(tmp_path / "money.sqlite", isolation_level=None)) as old,
        ExitStack() as stack,
    ):
        place = Place(tmp_path, None, stack)
        assert read_books(place.server()).totals["shoes"].impressions == 2
        for statement in old_writes:
            old.execute(statement)
        place.open()
        assert old.execute("PRAGMA user_version").fetchall() == [(2,)]
        for statement in old_writes:
            with pytest.raises(sqlite3.OperationalError, match="values were supplied"):
                old.execute(statement)
