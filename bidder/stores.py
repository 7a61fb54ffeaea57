"""Connections to the two kinds of store, which money and published models share."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import parse_qs, unquote, urlsplit

from bidlift.errors import BidliftError, InputError

if TYPE_CHECKING:
    from redis import Redis

TIMEOUT_SECONDS = 5.0


class StoreUnavailable(BidliftError):  # noqa: N818
    """The store did not confirm a call. It may or may not have carried it out."""


def connect_sqlite(path: Path) -> sqlite3.Connection:
    """Open or create a database whose commits are on disk when they return.

    The connection is in autocommit mode, and may be used from any thread, by one at a time.
    """
    with sqlite_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, TIMEOUT_SECONDS, isolation_level=None, check_same_thread=False)
        try:
            _use_wal(connection)
            connection.execute("PRAGMA synchronous = FULL")
        except sqlite3.Error:
            connection.close()
            raise
    return connection


@contextmanager
def sqlite_errors(path: Path) -> Iterator[None]:
    """Turn whatever SQLite or its folder raises into StoreUnavailable."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise StoreUnavailable(
            f"Cannot use the store {path}: {getattr(error, 'strerror', None) or error}. "
            "Check the file, its folder's permissions and the free space."
        ) from None


def _use_wal(connection: sqlite3.Connection) -> None:
    # When several workers create the file at once, SQLite reports this lock without waiting for it.
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def connect_redis(url: str) -> Redis:
    """A thread-safe client that has answered a ping. It gives bytes, and reconnects on the next call."""
    import redis
    from redis.backoff import NoBackoff
    from redis.retry import Retry

    try:
        _require_plain_address(url)
        client: Redis = redis.Redis.from_url(
            url,
            protocol=2,
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            # Only the caller knows whether a call is safe to repeat.
            retry=Retry(NoBackoff(), 0),
        )
        with redis_errors(url):
            client.ping()
    except (ValueError, TypeError):
        raise InputError(
            "[server] store is not a URL like redis://:PASSWORD@HOST:6379/0. "
            "Percent-encode any @, /, ? or # in the password."
        ) from None
    return client


@contextmanager
def redis_errors(url: str) -> Iterator[None]:
    """Turn whatever the Redis client raises into StoreUnavailable, without the URL's password."""
    from redis import RedisError

    try:
        yield
    except (RedisError, OSError) as error:
        reason = str(error).rstrip(".")
        for password in _passwords(url):
            reason = reason.replace(password, "***")
        raise StoreUnavailable(
            f"Cannot use Redis at {redis_address(url)}: {reason}. Start it, or correct [server] store."
        ) from None


def redis_address(url: str) -> str:
    """The URL without its credentials and options, fit for messages."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def _require_plain_address(url: str) -> None:
    parts = urlsplit(url)
    if parts.scheme != "unix" and "@" in parts.path + parts.query + parts.fragment:
        raise ValueError("part of the password would be taken for the address, and shown in messages")


def _passwords(url: str) -> list[str]:
    parts = urlsplit(url)
    given = [unquote(parts.password or ""), *parse_qs(parts.query).get("password", [])]
    return [password for password in given if password]
