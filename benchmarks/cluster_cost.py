"""What a million requests a second cost Redis, by its own CPU time, on one primary and on a Cluster of three.

Each primary has a replica, and all sync every write. A real banker is given one worker's share of the
notices, and its calls are recorded. They are then replayed over many connections at once, since a busy
primary shares each wake-up and each sync between the calls of many workers.
"""

import random
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import redis
from msgspec.structs import replace

from benchmarks.measure import table
from benchmarks.store_speed import HOLD, RedisMeter, empty_store, leasing_costs, running
from bidder.money import Settlement
from bidder.stores.redis import Call
from tests.bidder.money.rig import BID, bill, reserve
from tests.redis_server import ClusterRedis, ReplicatedRedis

WORKERS, CAMPAIGNS, SECONDS = 184, 1000, 10
BIDS, WINS, BILLS = 100_000, 25_000, 20_000
"""A second, over all workers. The bids that do not win get a loss notice."""
AT_ONCE = 16


def notices(bid: Settlement, luck: int) -> list[Settlement]:
    if luck >= WINS:
        return [bid]
    return [replace(bid, kind="win"), bill(bid)] if luck < BILLS else [replace(bid, kind="win")]


def record_calls(place: Any, config: Any) -> list[Call]:
    """One worker's calls to book notices, with the Cluster left as it was before them."""
    with running(config) as (banker, store):
        local_budgets: list[Any] = [banker.local_budget(one.id) for one in config.campaigns]
        client, calls = store.store._client, []
        write = client.write

        def recording(script: Any, *some: Call) -> Any:
            calls.extend(call for call in some if "settle" in call.words)
            return write(script, *some)

        client.write = recording
        before = {key: place.redis.dump(key) for key in place.keys("")}
        chance, futures = random.Random(0), []
        due = start = time.time()
        while (due := due + chance.expovariate(BIDS / WORKERS)) < start + SECONDS:
            time.sleep(max(0, due - time.time()))
            bid = reserve(chance.choice(local_budgets), BID, HOLD, time.time())
            futures += map(banker.settle, notices(bid, chance.randrange(BIDS)))
        for future in futures:
            future.result()
    place.redis.flushall()
    for key, value in before.items():
        place.redis.restore(key, 0, value)
    return calls


def replay(port: int, calls: list[Call]) -> None:
    with ExitStack() as stack:
        connections = [redis.Connection("127.0.0.1", port, protocol=2) for _ in range(AT_ONCE)]
        for connection in connections:
            stack.callback(connection.disconnect)
        packed = [connections[0].pack_commands([call.words, ("WAIT", 1, 5000), ("ROLE",)]) for call in calls]
        for start in range(0, len(packed), AT_ONCE):
            busy = list(zip(connections, packed[start : start + AT_ONCE], strict=False))
            for connection, commands in busy:
                connection.send_packed_command(commands)
            for connection, _ in busy:
                _, copies, _ = (connection.read_response() for _ in range(3))
                assert copies == 1


def cpu_rows(shards: int) -> Iterator[list[str]]:
    def row(name: str, calls: float, microseconds: float) -> list[str]:
        return [
            str(shards),
            name,
            f"{calls * WORKERS:,.0f}",
            f"{microseconds / calls:.0f}",
            f"{microseconds * WORKERS / 1e6:.1f}",
        ]

    kind = ClusterRedis if shards > 1 else ReplicatedRedis
    with kind(failover_seconds=60, auto_aof_rewrite_percentage=0) as group:
        group.url = f"{group.url}?shards={shards}" if shards > 1 else group.servers[0].url
        calls_a_second, _, microseconds, *_ = leasing_costs(
            group, CAMPAIGNS, BIDS // WORKERS, among_many=True
        )
        yield row("Leases", calls_a_second, microseconds)
        with empty_store(group.url, CAMPAIGNS) as (place, config):
            calls = record_calls(place, config)
            by_port: dict[int, list[Call]] = {}
            for call in calls:
                server = place.redis.get_node_from_key(call.key) if shards > 1 else group.servers[0]
                by_port.setdefault(server.port, []).append(call)
            meter = RedisMeter(group.primaries())
            for port, own in by_port.items():
                replay(port, own)
            yield row(f"{BIDS + BILLS:,} notices", len(calls) / SECONDS, meter.per(SECONDS)[2])


def bytes_a_bill(cluster: ClusterRedis, bills_a_second: int, count: int = 100_000) -> list[str]:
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
    headings = ["Shards", "For", "Calls a second", "Redis µs each", "Redis cores"]
    table(headings, (row for shards in (1, 16, 64) for row in cpu_rows(shards)))
    with ClusterRedis(replicas=0, failover_seconds=60, appendonly="no") as cluster:
        table(["Bills a second", "Bytes a bill"], (bytes_a_bill(cluster, rate) for rate in (2, 10, 1000)))


if __name__ == "__main__":
    main()
