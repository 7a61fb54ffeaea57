"""Calls to Redis that follow its primaries, and that count a write as done only once a replica has it."""

import hashlib
import logging
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import redis
from redis import exceptions

from bidder.stores import StoreRefused, StoreUnavailable
from bidder.stores.topology import redis_address, topology_of, without_passwords

logger = logging.getLogger(__name__)

_WAIT_MILLISECONDS = 2000
# A replica that leaves may have been promoted, and then what the old primary takes will be thrown away.
# So it is not believed for this long, which lets Sentinel or a name point to the new one.
_DOUBT_SECONDS = 5.0
_PAUSES_BEFORE_REPEATS = (0.0, 0.0, 0.05, 0.2, 0.5)

# What Redis answers to a call that it has not carried out, and that another server or moment may.
_ELSEWHERE = re.compile(r"READONLY|MOVED|\bASK\b|TRYAGAIN")
# A script's hash, and the whole state of each Sentinel's client.
_CLUTTER = re.compile(r" script: [0-9a-f]{40}.*|<redis\.client.*?\)> - (\w+:(?=\w))?")
_IS_CLUSTER = "It is a Redis Cluster: write redis+cluster://HOST:PORT in [server] store."
_IS_SENTINEL = "It is a Sentinel: write redis+sentinel://HOST:PORT/NAME in [server] store."
_REFUSALS = {
    r"cluster support disabled": "It is not a Cluster: write redis://HOST:PORT in [server] store.",
    r"unknown command .sentinel": "It is not a Sentinel: give the Sentinels' addresses, or a redis:// URL.",
    r"No master found.*Authentication": "Give the Sentinels' password as ?sentinel_password= in the URL.",
    r"NOPERM|permission|can't run|can't access|unknown command": "Grant what docs/stores.md lists.",
    r"WRONGPASS|NOAUTH|Authentication": "Correct the user and password in [server] store.",
    r"^FORMAT": "Run the same bidlift, with the same currency and URL, on every node.",
}
_REMEDIES = {
    r"\bOOM\b": "Raise its maxmemory.",
    r"CERTIFICATE": "Name its authority with ?ssl_ca_certs=FILE in [server] store.",
    r"MISCONF": "Check its disk.",
    r"No master found": "Check the Sentinels and the name, unless it is failing over.",
    r"READONLY": "It is a replica: [server] store must lead to the primary.",
    r"MOVED|\bASK\b|TRYAGAIN|CLUSTERDOWN|replica": "It may be failing over or resharding.",
}


class Call(NamedTuple):
    key: str
    """One of its keys, to find the server by."""
    words: Sequence[Any]


class Script:
    def __init__(self, source: str) -> None:
        self.source = source
        self._sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()

    def call(self, keys: Sequence[str], *arguments: Any) -> Call:
        return Call(keys[0], ("EVALSHA", self._sha, len(keys), *keys, *arguments))


def command(name: str, key: str, *arguments: Any) -> Call:
    return Call(key, (name, key, *arguments))


def fields(reply: list[bytes]) -> dict[str, bytes]:
    """A reply of names and values in turn, as HGETALL gives."""
    return {name.decode(errors="replace"): value for name, value in zip(reply[::2], reply[1::2], strict=True)}


@dataclass
class _Replicas:
    """What one primary has said of its replicas."""

    present: int = 0
    expected: int = 0
    doubted_since: float | None = None

    def believe(self, place: str) -> bool:
        if self.present < self.expected:
            self.doubted_since = self.doubted_since or time.monotonic()
            if time.monotonic() < self.doubted_since + _DOUBT_SECONDS:
                return False
            logger.warning("Redis at %s has lost a replica, and goes on with %d.", place, self.present)
        self.expected = self.present
        self.doubted_since = None
        return True


class RedisClient:
    """Any thread may use it. Replies are as Redis gave them, and every failure is a StoreUnavailable."""

    def __init__(self, url: str) -> None:
        self.address = redis_address(url)
        self._url = url
        self._topology = topology_of(url)
        self.shards = self._topology.shards
        self.sharded = self.shards > 1
        self._loaded = False
        self._replicas: defaultdict[str, _Replicas] = defaultdict(_Replicas)

    def read(self, *calls: Call) -> list[Any]:
        return self._run(calls, None)

    def hash(self, key: str) -> dict[str, bytes]:
        return fields(self.read(command("HGETALL", key))[0])

    def hash_field(self, key: str, field: str) -> bytes | None:
        value: bytes | None = self.read(command("HGET", key, field))[0]
        return value

    def write(self, script: Script, *calls: Call) -> list[Any]:
        """Run calls of a script. Returns once each primary that has replicas has one with the changes."""
        return self._run(calls, script)

    def facts(self, keys: Iterable[str]) -> dict[str, dict[str, Any]]:
        """What the servers that have these keys will tell of themselves, by address."""
        found = {}
        with self._errors():
            for pool in dict.fromkeys(map(self._topology.pool, keys)):
                facts = _facts(redis.Redis(connection_pool=pool))
                mode = facts.get("redis_mode") or facts.get("server_mode")
                if mode == "sentinel" or (mode == "cluster" and not self.sharded):
                    remedy = _IS_CLUSTER if mode == "cluster" else _IS_SENTINEL
                    raise StoreRefused(f"Cannot use Redis at {self.address}. {remedy}")
                place = "{host}:{port}".format_map(pool.connection_kwargs) if self.sharded else self.address
                found[place] = facts
        return found

    def close(self) -> None:
        self._topology.close()

    def _run(self, calls: Sequence[Call], script: Script | None) -> list[Any]:
        replies: dict[int, Any] = {}
        pending = dict(enumerate(calls))
        pauses = list(_PAUSES_BEFORE_REPEATS)
        # At first even if Redis has the script, so that the want of that permission shows at once.
        loading = not self._loaded
        with self._errors():
            while True:
                replies |= self._exchange(pending, script, loading)
                errors = {index: one for index, one in replies.items() if isinstance(one, Exception)}
                if not errors:
                    self._loaded |= script is not None
                    return [replies[index] for index in range(len(calls))]
                misplaced = [one for one in errors.values() if not isinstance(one, exceptions.NoScriptError)]
                for error in errors.values():
                    if not pauses or (error in misplaced and not _ELSEWHERE.search(_reason(error))):
                        raise error
                if misplaced:
                    self._topology.forget()
                time.sleep(pauses.pop(0))
                pending = {index: calls[index] for index in errors}
                loading = True

    def _exchange(self, calls: dict[int, Call], script: Script | None, loading: bool) -> dict[int, Any]:
        """Send each server its calls, and only then read the replies, so that the servers work at once."""
        shares: dict[redis.ConnectionPool, list[int]] = {}
        for index, call in calls.items():
            shares.setdefault(self._topology.pool(call.key), []).append(index)
        before = [("SCRIPT", "LOAD", script.source)] if script and loading else []
        replies: dict[int, Any] = {}
        sent = []
        with ExitStack() as borrowed:
            for pool, indexes in shares.items():
                connection = borrowed.enter_context(_connection(pool))
                after: list[Sequence[Any]] = []
                if script:
                    after = [_WAIT, _ROLE] if self._replicas[_place(connection)].present else [_ROLE]
                _send(connection, [*before, *(calls[index].words for index in indexes), *after])
                sent.append((connection, indexes, after))
            for connection, indexes, after in sent:
                for _ in before:
                    connection.read_response()
                own = {index: _reply(connection) for index in indexes}
                last = [_reply(connection) for _ in after]
                if after and not all(isinstance(one, Exception) for one in own.values()):
                    self._require_replica(connection, *reversed(last))
                replies |= own
        return replies

    def _require_replica(self, connection: Any, role: Any, copies: Any = None) -> None:
        if isinstance(role, Exception):
            return  # An ACL or a hosted service hides its replicas, which `facts` shows.
        if role[0] != b"master":
            raise redis.ConnectionError("the primary has become a replica")
        place = _place(connection)
        replicas = self._replicas[place]
        replicas.present = len(role[2])
        if not replicas.believe(place):
            raise redis.ConnectionError("a replica has just left it")
        if replicas.present and copies is None:
            _send(connection, [_WAIT])
            copies = _reply(connection)
        if isinstance(copies, Exception):
            raise copies
        if replicas.present and not copies:
            raise redis.TimeoutError("no replica has confirmed a write")

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, OSError) as error:
            self._topology.forget()
            raise self._explained(_reason(error)) from None

    def _explained(self, reason: str) -> StoreUnavailable:
        start = f"Cannot use Redis at {self.address}: {without_passwords(reason, self._url)}."
        if not self.sharded and re.search(r"MOVED|CROSSSLOT|CLUSTERDOWN|in cluster mode", reason):
            return StoreRefused(f"{start} {_IS_CLUSTER}")
        for kind, remedies in ((StoreRefused, _REFUSALS), (StoreUnavailable, _REMEDIES)):
            for pattern, remedy in remedies.items():
                if re.search(pattern, reason, re.IGNORECASE):
                    return kind(f"{start} {remedy}")
        return StoreUnavailable(f"{start} Start it, or correct [server] store.")


_WAIT, _ROLE = ("WAIT", 1, _WAIT_MILLISECONDS), ("ROLE",)


@contextmanager
def _connection(pool: redis.ConnectionPool) -> Iterator[Any]:
    connection: Any = pool.get_connection()
    try:
        yield connection
    except BaseException:
        # Replies may still be on their way.
        connection.disconnect()
        raise
    finally:
        pool.release(connection)


def _place(connection: Any) -> str:
    return getattr(connection, "path", None) or f"{connection.host}:{connection.port}"


def _send(connection: Any, commands: Sequence[Sequence[Any]]) -> None:
    connection.send_packed_command(connection.pack_commands(commands))


def _reply(connection: Any) -> Any:
    try:
        return connection.read_response()
    except redis.ResponseError as error:
        return error


def _reason(error: Exception) -> str:
    # redis-py takes the codes that it knows out of the text.
    code = getattr(error, "status_code", None) or ""
    text = _CLUTTER.sub("", str(error)).rstrip(". ")
    return text if code == "ERR" or text.startswith(code) else f"{code} {text}"


def _facts(server: Any) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    # Hosted services often refuse CONFIG, and some refuse INFO or ROLE.
    for ask in (
        server.info,
        lambda: server.config_get("*appendfsync*"),
        lambda: server.config_get("save"),
        lambda: {"tells_role": bool(server.role())},
    ):
        with suppress(redis.ResponseError):
            facts |= ask()
    return facts
