"""What one worker's share of a million requests a second costs a Redis Cluster, by Redis's own CPU time.

The Cluster has three primaries, each with a replica, and all sync every write. A busy primary shares one
sync and one wake-up between many calls, so these costs, taken on a nearly idle one, are on the high side.
"""

import random
import secrets
import time
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from benchmarks.measure import table
from benchmarks.store_speed import HOLD, RedisMeter, empty_store, leasing_costs, running
from bidder.money import Settlement
from tests.bidder.money.rig import BID, bill, reserve
from tests.redis_server import ClusterRedis

WORKERS, CAMPAIGNS, SECONDS = 184, 1000, 20
BIDS, WINS, BILLS = 100_000, 25_000, 20_000
"""A second, over all workers. The bids that do not win get a loss notice."""


def cores(meter: RedisMeter, start: float) -> float:
    return meter.per(time.time() - start)[2] / 1e6


def worker_share(cluster: ClusterRedis, kinds: set[str]) -> float:
    """The primaries' cores for a real banker that bids at one worker's rate, and gets these notices."""
    with empty_store(cluster.url, CAMPAIGNS) as (_, config), running(config) as (banker, _):
        local_budgets: list[Any] = [banker.local_budget(one.id) for one in config.campaigns]
        time.sleep(2)
        chance, futures = random.Random(0), []
        meter, start = RedisMeter(cluster.primaries()), time.time()
        due = start
        while (due := due + chance.expovariate(BIDS / WORKERS)) < start + SECONDS:
            time.sleep(max(0, due - time.time()))
            bid = reserve(chance.choice(local_budgets), BID, HOLD, time.time())
            futures += [
                banker.settle(one) for one in notices(bid, chance.randrange(BIDS)) if one.kind in kinds
            ]
        for future in futures:
            future.result()
        return cores(meter, start)


def notices(bid: Settlement, luck: int) -> list[Settlement]:
    if luck >= WINS:
        return [bid]
    return [replace(bid, kind="win"), bill(bid)] if luck < BILLS else [replace(bid, kind="win")]


def cpu_rows(cluster: ClusterRedis) -> Iterator[list[str]]:
    leases = leasing_costs(cluster, CAMPAIGNS, BIDS // WORKERS, among_many=True)[2] / 1e6
    quiet, billed, everything = (
        worker_share(cluster, kinds) for kinds in (set(), {"bill"}, {"bill", "win", "loss"})
    )
    costs = [
        ("Leases, for each worker", WORKERS, leases),
        ("Bills", BILLS, billed - quiet),
        ("Wins and losses", BIDS, everything - billed),
    ]
    for name, count, share in costs:
        yield [name, f"{count:,}", f"{share * WORKERS / count * 1e6:,.0f}", f"{share * WORKERS:.1f}"]
    yield ["All", "", "", f"{sum(share for _, _, share in costs) * WORKERS:.1f}"]


def bytes_a_bill(cluster: ClusterRedis, bills_a_second: int, count: int = 200_000) -> list[str]:
    """By Redis's count of its memory, which includes what the allocator rounds up."""
    with empty_store(cluster.url, 1) as (place, _):
        store, now = place.open(), time.time()
        fields: dict[str, Any] = {"kind": "bill", "lease": "", "reserved": BID, "cost": BID}

        def book(first: int, last: int) -> int:
            for start in range(first, last, 1000):
                batch = [
                    Settlement(
                        bid_id=secrets.token_hex(11),
                        account=f"c{i % 100}",
                        bid_time=now + i / bills_a_second,
                        **fields,
                    )
                    for i in range(start, start + 1000)
                ]
                store.settle([(one, 0) for one in batch], now)
            # Redis shrinks an idle connection's buffers.
            time.sleep(3)
            return sum(one.client.info()["used_memory"] for one in cluster.primaries())

        # The first ones make the accounts.
        before = book(0, 20_000)
        return [f"{bills_a_second:,}", f"{(book(20_000, 20_000 + count) - before) / count:.1f}"]


def main() -> None:
    with ClusterRedis(failover_seconds=60, auto_aof_rewrite_percentage=0) as cluster:
        table(["Call", "A second", "Redis µs each", "Redis cores"], cpu_rows(cluster))
    with ClusterRedis(replicas=0, failover_seconds=60, appendonly="no") as cluster:
        table(
            ["Bills a second", "Bytes a bill"], (bytes_a_bill(cluster, rate) for rate in (2, 10, 1000, BILLS))
        )


if __name__ == "__main__":
    main()
