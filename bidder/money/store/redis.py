"""The books in Redis, for several nodes. Every change is one call of the script in ledger.lua."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import msgspec

from bidder.money.store.base import (
    BILL_MEMORY,
    DAYS_KEPT,
    FORMAT_VERSION,
    NOTICE_LIFETIME,
    REAPED_AT_ONCE,
    AccountTotals,
    Books,
    Lease,
    Limit,
    Renewal,
    Renewed,
    Settled,
    Settlement,
    require_currency,
    require_format,
    worker_and_slot,
)
from bidder.stores import connect_redis, redis_address, redis_errors

if TYPE_CHECKING:
    from redis import Redis

PREFIX = "bidlift:money:"


class _Row(msgspec.Struct, gc=False):
    """Totals as the script writes them, with amounts as text."""

    spent: str
    impressions: int
    out: str
    released: str
    days: dict[int, str]
    plan: str


_row = msgspec.json.Decoder(_Row).decode


class RedisStore:
    def __init__(self, url: str, currency: str) -> None:
        self._url = url
        self._client: Any = connect_redis(url)
        self._script = self._client.register_script(
            files("bidder.money.store").joinpath("ledger.lua").read_bytes()
        )
        try:
            with redis_errors(url):
                self._prepare(currency)
                self.warnings = durability_warnings(self._client, redis_address(url))
        except BaseException:
            self.close()
            raise

    def renew(self, renewal: Renewal) -> Renewed | None:
        reply = self._call("renew", _renewal_for_script(renewal))
        if reply is None:
            return None
        grants, rows, version, workers = reply
        return Renewed(
            {account: int(amount) for account, amount in msgspec.json.decode(grants).items()},
            {key.decode(): _totals(text) for key, text in zip(rows[::2], rows[1::2], strict=True)},
            int(version),
            workers,
        )

    def settle(self, settlements: Sequence[tuple[Settlement, int]], now: float) -> list[Settled]:
        # The notices of one bid fall in one group, so their order is kept.
        indexes: dict[tuple[str, str, int], list[int]] = {}
        for index, (one, day) in enumerate(settlements):
            indexes.setdefault((one.lease, one.account, day), []).append(index)
        groups = [_group(*key, [settlements[i][0] for i in members]) for key, members in indexes.items()]
        seconds = {int(one.bid_time) for one, _ in settlements if one.kind == "bill"}
        lifetimes = {second: int(BILL_MEMORY - min(now - second, NOTICE_LIFETIME)) for second in seconds}
        reply = self._call("settle", {"groups": groups, "lifetimes": lifetimes, "days_kept": DAYS_KEPT})
        answers = dict(zip((index for members in indexes.values() for index in members), reply, strict=True))
        return [_settled(one, answers[index]) for index, (one, _) in enumerate(settlements)]

    def read(self) -> Books:
        with redis_errors(self._url):
            workers = self._client.zrange(f"{PREFIX}expires", 0, -1, withscores=True)
            snapshot = self._client.pipeline(transaction=True)
            snapshot.hgetall(f"{PREFIX}accounts")
            for worker, _ in workers:
                snapshot.hgetall(f"{PREFIX}leases:{worker.decode()}")
                snapshot.hget(f"{PREFIX}worker:{worker.decode()}", "placed")
            accounts, *rest = snapshot.execute()
        leases = []
        for (_, expires), own, report in zip(workers, rest[::2], rest[1::2], strict=True):
            placed = msgspec.json.decode(report or b"{}")
            for key, text in own.items():
                granted, released = map(int, text.split())
                leases.append(Lease(key.decode(), granted, released, placed.get(key.decode(), 0), expires))
        return Books({key.decode(): _totals(text) for key, text in accounts.items()}, leases)

    def close(self) -> None:
        self._client.close()

    def _prepare(self, currency: str) -> None:
        key, place = f"{PREFIX}settings", f"at {redis_address(self._url)}"
        require_format(place, self._setting(key, "format", str(FORMAT_VERSION)))
        require_currency(place, self._setting(key, "currency", currency), currency)

    def _setting(self, key: str, name: str, default: str) -> str:
        # Read first: a Redis that is full, or a replica, can still answer `status`.
        if self._client.hget(key, name) is None:
            self._client.hsetnx(key, name, default)
        return str(self._client.hget(key, name).decode(errors="replace"))

    def _call(self, name: str, arguments: dict[str, Any]) -> Any:
        with redis_errors(self._url):
            return self._script(args=[FORMAT_VERSION, name, msgspec.json.encode(arguments)])


def durability_warnings(client: Redis, address: str) -> list[str]:
    """The ways in which this Redis could lose a bill that it has confirmed."""
    from redis import ResponseError

    facts: dict[str, Any] = {}
    asking: Any = client
    # Hosted services often refuse CONFIG, and some refuse INFO.
    for ask in (asking.info, lambda: asking.config_get("*appendfsync*"), lambda: asking.config_get("save")):
        try:
            facts |= ask()
        except ResponseError:
            continue
    return [f"Redis at {address} {risk}" for risk in (_disk_risk(facts), _eviction_risk(facts)) if risk]


def _disk_risk(facts: dict[str, Any]) -> str | None:
    remedy = "Set appendonly yes and appendfsync always."
    if facts.get("aof_enabled") == 0:
        if facts.get("save"):
            return f"has no append-only file: a crash loses the bills since its last snapshot. {remedy}"
        return (
            f"keeps nothing on disk: if it restarts, all spend is forgotten and budgets start again. {remedy}"
        )
    if "appendfsync" not in facts:
        return f"does not say how it writes to disk, so a crash may lose the latest bills. {remedy}"
    if facts["appendfsync"] != "always":
        return f"has appendfsync {facts['appendfsync']}: a crash can lose the latest bills. Set it to always."
    if facts.get("no-appendfsync-on-rewrite") == "yes":
        return "has no-appendfsync-on-rewrite yes: a power cut can lose the latest bills. Set it to no."
    return None


def _eviction_risk(facts: dict[str, Any]) -> str | None:
    policy = facts.get("maxmemory_policy", "noeviction")
    if policy == "noeviction" or not facts.get("maxmemory"):
        return None
    return f"has maxmemory-policy {policy}: when full, it forgets bills or spend. Set it to noeviction."


def _renewal_for_script(renewal: Renewal) -> dict[str, Any]:
    arguments: dict[str, Any] = {
        "worker": renewal.worker,
        "serial": renewal.serial,
        **{name: str(getattr(renewal, name)) for name in ("now", "day", "alive", "expires", "swept")},
        "reap": REAPED_AT_ONCE if renewal.reap else 0,
        "lapses": [(str(slot), account, str(placed)) for slot, account, placed in renewal.lapses],
        "returns": {account: str(amount) for account, amount in renewal.returns.items()},
        "asks": [(one.account, str(one.amount), list(map(_limit, one.limits))) for one in renewal.asks],
        "plans": renewal.plans,
    }
    if renewal.placed is not None:
        arguments["placed"] = msgspec.json.encode(renewal.placed).decode()
    if renewal.since is not None:
        arguments["since"] = str(renewal.since)
    return arguments


def _limit(limit: Limit) -> list[str]:
    return [str(part) for part in limit if part is not None]


def _group(lease: str, account: str, day: int, settlements: list[Settlement]) -> dict[str, Any]:
    worker, slot = worker_and_slot(lease)
    notices = [
        (str(int(one.bid_time)), one.bid_id, str(one.reserved), one.kind == "bill" and str(one.cost))
        for one in settlements
    ]
    return {"worker": worker, "slot": str(slot), "account": account, "day": str(day), "notices": notices}


def _settled(settlement: Settlement, answer: int | bytes) -> Settled:
    if isinstance(answer, bytes):
        return Settled(False, int(answer))
    return Settled(answer == 1, settlement.cost if settlement.kind == "bill" else 0)


def _totals(text: bytes) -> AccountTotals:
    row = _row(text)
    days = {day: int(spent) for day, spent in row.days.items()}
    return AccountTotals(int(row.spent), row.impressions, int(row.out), int(row.released), days, row.plan)
