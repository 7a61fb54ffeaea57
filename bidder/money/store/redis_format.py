"""The store's records as the script takes them and as Redis keeps them. Amounts are text there."""

import time
from collections.abc import Callable
from typing import Any

import msgspec

from bidder.money.store.base import (
    REAPED_AT_ONCE,
    AccountTotals,
    Books,
    Renewal,
    Settled,
    Settlement,
    lease_of,
    won_hold,
    worker_and_slot,
)
from bidder.money.store.marks import Standing
from bidder.stores.redis import Call, RedisClient, command, fields

ID_BYTES = 10
"""Of a bid id's SHA-1. Two of a million bids in one window share them with a chance of 1 in 10^12."""
WINDOW_SECONDS = 300


class _Row(msgspec.Struct, gc=False):
    spent: str
    impressions: int
    out: str
    released: str
    days: dict[int, str]
    plan: str
    bids: int = 0
    wins: int = 0
    clicks: int = 0


_row = msgspec.json.Decoder(_Row).decode


def worker_keys(*workers: str) -> list[str]:
    return [f"{kind}:{worker}" for worker in workers for kind in ("worker", "leases", "holds")]


def renewal_parts(renewal: Renewal, shard_of: Callable[[str], int], shards: int) -> list[dict[str, Any]]:
    """The renewal as each shard gets it, with that shard's accounts."""
    common = {
        **{name: getattr(renewal, name) for name in ("worker", "serial", "alive", "expires")},
        "day": str(renewal.day),
        "swept": str(renewal.swept),
        "reap": REAPED_AT_ONCE if renewal.reap else 0,
    }
    parts: list[dict[str, Any]] = [
        {**common, "lapses": [], "asks": [], "returns": {}, "plans": {}, "bids": {}} for _ in range(shards)
    ]
    for slot, account, placed in renewal.lapses:
        parts[shard_of(account)]["lapses"].append((str(slot), account, str(placed)))
    for account, amount, limits in renewal.asks:
        texts = [[str(part) for part in limit if part is not None] for limit in limits]
        parts[shard_of(account)]["asks"].append((account, str(amount), texts))
    returns = {account: str(amount) for account, amount in renewal.returns.items()}
    for name, values in (("returns", returns), ("plans", renewal.plans), ("bids", renewal.bids)):
        for account, value in values.items():
            parts[shard_of(account)][name][account] = value
    if renewal.placed is not None:
        reports: list[dict[str, int]] = [{} for _ in parts]
        for account, amount in renewal.placed.items():
            reports[shard_of(account)][account] = amount
        for part, report in zip(parts, reports, strict=True):
            part["placed"] = msgspec.json.encode(report).decode()
    return parts


def notice(one: Settlement, day: int) -> dict[str, Any]:
    worker, slot = worker_and_slot(one.lease)
    row: dict[str, Any] = {
        "kind": one.kind,
        "account": one.account,
        "worker": worker,
        "slot": str(slot),
        "reserved": str(one.reserved),
        "window": str(int(one.bid_time) // WINDOW_SECONDS * WINDOW_SECONDS),
    }
    if one.kind == "bill":
        row |= {"cost": str(one.cost), "day": str(day), "guessed": one.guessed}
    if held := won_hold(one.lease):
        row["holder"], row["held_until"] = held
    return row


def settled(settlement: Settlement, answer: int | bytes) -> Settled:
    if isinstance(answer, bytes):
        return Settled(False, int(answer))
    return Settled(answer == 1, settlement.cost if settlement.kind == "bill" else 0)


def totals(text: bytes) -> AccountTotals:
    row = _row(text)
    days = {day: int(spent) for day, spent in row.days.items()}
    return AccountTotals(
        int(row.spent),
        row.impressions,
        int(row.out),
        int(row.released),
        days,
        row.plan,
        row.bids,
        row.wins,
        row.clicks,
    )


def least_totals(one: AccountTotals) -> dict[str, Any]:
    days = {day: str(spent) for day, spent in one.days.items()}
    return {"spent": str(one.spent), "impressions": one.impressions, "days": days}


def standing(settings: dict[str, bytes]) -> Standing:
    # Some versions of Redis write a script's round numbers with an exponent.
    numbers = {
        name: int(float(settings.get(name, 0)))
        for name in ("accepted", "entries", "bills", "expected", "later")
    }
    by = {name[3:]: int(float(value)) for name, value in settings.items() if name.startswith("by ")}
    return Standing(by=by, went_back="went_back" in settings, **numbers)


def skew(sent: float, received: float, store_time: float) -> float:
    """How far this clock is certainly ahead of the store's, which was read between those two moments."""
    return min(max(store_time, sent), received) - store_time


def read_shard(client: RedisClient, prefix: str, simulated_time: bool) -> Books:
    sent = time.time()
    clock, expiries = client.read(
        Call(prefix, ["TIME"]), command("ZRANGE", f"{prefix}expires", 0, -1, "WITHSCORES")
    )
    ahead = 0.0 if simulated_time else skew(sent, time.time(), int(clock[0]) + int(clock[1]) / 1e6)
    workers = {worker: float(expires) + ahead for worker, expires in fields(expiries).items()}
    calls = [command("HGETALL", f"{prefix}accounts")]
    for worker in workers:
        calls += [
            command("HGETALL", f"{prefix}leases:{worker}"),
            command("HGET", f"{prefix}worker:{worker}", "placed"),
        ]
    accounts, *rest = client.read(*calls)
    leases = []
    for (worker, expires), own, report in zip(workers.items(), rest[::2], rest[1::2], strict=True):
        placed = msgspec.json.decode(report or b"{}")
        for key, text in fields(own).items():
            granted, released = map(int, text.split())
            leases.append(lease_of(worker, key, granted, released, placed, expires))
    return Books({key: totals(text) for key, text in fields(accounts).items()}, leases)
