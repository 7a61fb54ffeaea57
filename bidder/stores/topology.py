"""Which Redis server has a key: the one in the URL, the primary that Sentinel names, or a Cluster's node."""

import random
import threading
from contextlib import closing
from typing import Any, Protocol
from urllib.parse import parse_qs, unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.crc import key_slot
from redis.retry import Retry
from redis.sentinel import Sentinel, SentinelConnectionPool

from bidder.stores import TIMEOUT_SECONDS
from bidlift.errors import InputError

# A Sentinel or a node that is asked the way has others to stand in for it.
_ASKING = {"socket_timeout": 1.5, "socket_connect_timeout": 1.5}
_FORMS = {
    "": "redis://:PASSWORD@HOST:6379/0",
    "sentinel": "redis+sentinel://:PASSWORD@HOST:26379,HOST:26379/NAME",
    "cluster": "redis+cluster://:PASSWORD@HOST:6379,HOST:6379",
}

Address = tuple[str, int]


class Topology(Protocol):
    shards: int
    """How many parts the books are in."""

    def pool(self, key: str) -> redis.ConnectionPool: ...

    def forget(self) -> None:
        """Drop the idle connections and whatever was learned, since a primary may have changed."""

    def close(self) -> None: ...


def _kind_of(url: str) -> str:
    """`sentinel`, `cluster`, or nothing."""
    return url.partition(":")[0].lower().partition("+")[2]


def redis_address(url: str) -> str:
    """The URL without its credentials and options, fit for messages."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def without_passwords(text: str, url: str) -> str:
    parts = urlsplit(url)
    options = parse_qs(parts.query)
    passwords = [one for name, values in options.items() if name.endswith("password") for one in values]
    for password in filter(None, [unquote(parts.password or ""), *passwords]):
        text = text.replace(password, "***")
    return text


def topology_of(url: str) -> Topology:
    """It connects to nothing yet."""
    kind = _kind_of(url)
    try:
        parts = urlsplit(url)
        if parts.scheme != "unix" and "@" in parts.path + parts.query + parts.fragment:
            raise ValueError("part of the password would be taken for the address, and shown in messages")
        if not kind:
            return _OnePrimary(redis.ConnectionPool(**_options(url)))
        credentials, at, hosts = parts.netloc.rpartition("@")
        addresses = [_address(one, 26379 if kind == "sentinel" else 6379) for one in hosts.split(",")]
        plain = f"{parts.scheme.partition('+')[0]}://{credentials}{at}?{parts.query}"
        path = [unquote(part) for part in parts.path.split("/") if part]
        if kind == "sentinel":
            return _Sentinels(addresses, _options(plain, "sentinel_username", "sentinel_password"), *path)
        if path not in ([], ["0"]):
            raise ValueError("a Cluster has one database")
        return _Cluster(addresses, _options(plain, "shards"))
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError(
            f"[server] store is not a URL like {_FORMS[kind]}. "
            "Percent-encode any @, /, ? or # in the password."
        ) from None


def _address(text: str, usual_port: int) -> Address:
    parts = urlsplit(f"//{text.strip()}")
    if not parts.hostname:
        raise ValueError("no host")
    return parts.hostname, parts.port or usual_port


def _options(url: str, *own: str) -> dict[str, Any]:
    options: dict[str, Any] = {
        "socket_timeout": TIMEOUT_SECONDS,
        "socket_connect_timeout": TIMEOUT_SECONDS,
        **parse_url(url),  # type: ignore[no-untyped-call]
        "protocol": 2,
        # Only the caller knows whether a call is safe to repeat.
        "retry": Retry(NoBackoff(), 0),
    }
    own = ("connection_class", "max_connections", *own)
    # An option that is misspelt fails here, and not at each call.
    options.get("connection_class", redis.Connection)(**{k: v for k, v in options.items() if k not in own})
    return options


class _OnePrimary:
    shards = 1

    def __init__(self, pool: redis.ConnectionPool) -> None:
        self._pool = pool

    def pool(self, key: str) -> redis.ConnectionPool:
        return self._pool

    def forget(self) -> None:
        # A new connection looks the name up again.
        self._pool.disconnect(inuse_connections=False)

    def close(self) -> None:
        self._pool.disconnect()


class _CautiousSentinel(Sentinel):
    def check_master_state(self, state: dict[str, Any], service_name: str) -> bool:
        # Until a failover ends, the Sentinel that leads it goes on naming the old primary.
        sound: bool = super().check_master_state(state, service_name)  # type: ignore[no-untyped-call]
        return sound and "failover_in_progress" not in state["flags"]


class _Sentinels(_OnePrimary):
    def __init__(self, addresses: list[Address], options: dict[str, Any], name: str, db: str = "") -> None:
        options["ssl"] = options.pop("connection_class", None) is not None
        asking = {key: value for key, value in options.items() if key.startswith(("ssl", "protocol"))}
        asking |= {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
        if db:
            options["db"] = int(db)
        self._sentinel = _CautiousSentinel(addresses, sentinel_kwargs=asking | _ASKING)
        super().__init__(SentinelConnectionPool(name, self._sentinel, **options))  # type: ignore[no-untyped-call]

    def close(self) -> None:
        super().close()
        self._sentinel.close()


class _Cluster:
    """redis-py's cluster client is not used, because it cannot send WAIT down a script's connection."""

    def __init__(self, seeds: list[Address], options: dict[str, Any]) -> None:
        if (shards := options.pop("shards", "16")) not in ("16", "32", "64"):
            raise InputError(f"[server] store has shards={shards}. Give 16, 32 or 64.")
        self.shards = int(shards)
        self._seeds = seeds
        self._options = options
        self._lock = threading.Lock()
        self._pools: dict[Address, redis.ConnectionPool] = {}
        self._ranges: list[tuple[int, int, Address]] = []
        self._nodes: set[Address] = set()

    def pool(self, key: str) -> redis.ConnectionPool:
        slot = key_slot(key.encode())
        with self._lock:
            self._ranges = self._ranges or self._discover()
            address = next((one for first, last, one in self._ranges if first <= slot <= last), None)
            if address is None:
                raise redis.ConnectionError(f"no node of the Cluster serves slot {slot}")
            if address not in self._pools:
                self._pools[address] = self._new_pool(address)
            return self._pools[address]

    def forget(self) -> None:
        with self._lock:
            self._ranges = []
            for pool in self._pools.values():
                pool.disconnect(inuse_connections=False)

    def close(self) -> None:
        for pool in list(self._pools.values()):
            pool.disconnect()

    def _new_pool(self, address: Address, **options: Any) -> redis.ConnectionPool:
        return redis.ConnectionPool(host=address[0], port=address[1], **self._options | options)

    def _discover(self) -> list[tuple[int, int, Address]]:
        # In a new order each time, so that no node that hangs or is out of date is always the one asked.
        candidates = list({*self._seeds, *self._nodes})
        *others, last = random.sample(candidates, len(candidates))
        for address in others:
            try:
                return self._ask(address)
            except redis.AuthenticationError:
                raise
            except (redis.ConnectionError, redis.TimeoutError):
                continue
        return self._ask(last)

    def _ask(self, address: Address) -> list[tuple[int, int, Address]]:
        with closing(redis.Redis.from_pool(self._new_pool(address, **_ASKING))) as node:
            rows = node.execute_command("CLUSTER", "SLOTS")  # type: ignore[no-untyped-call]
        # A node that gives no host is on the one that was asked.
        groups = [[(one[0].decode() if one[0] else address[0], one[1]) for one in row[2:]] for row in rows]
        self._nodes = {one for group in groups for one in group} or self._nodes
        return [(row[0], row[1], group[0]) for row, group in zip(rows, groups, strict=True)]
