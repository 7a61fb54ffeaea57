"""What money costs: on the bid path, in the banker's threads, and in SQLite and Redis.

Both stores write every commit to disk, so the temporary folder must be on the disk that is to be measured.
"""

import random
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from benchmarks.measure import table
from bidder.config import Config
from bidder.money import Banker, Settled, open_store
from bidder.money.store.base import Renewal, Renewed
from tests.bidder.money.rig import BID, Flaky, Fleet, Place, bill, campaign, configuration, reserve
from tests.redis_server import RedisServer

HOLD, BIDS_A_SECOND, SECONDS = 300, 6000, 3
_BIDS_AT_ONCE = 30
_TICK = 0.025


@contextmanager
def empty_store(url: str | None, campaigns: int, pacing: str = "asap") -> Iterator[tuple[Place, Config]]:
    with ExitStack() as resources:
        place = Place(Path(resources.enter_context(tempfile.TemporaryDirectory())), url, resources)
        many = [campaign(f"c{i}", 1e8, daily_budget=1e6, pacing=pacing) for i in range(campaigns)]
        yield place, configuration(*many, hold=HOLD, workers=4, **place.settings)


@contextmanager
def running(config: Config) -> Iterator[tuple[Banker, Flaky]]:
    store = Flaky(open_store(config.server))
    with closing(Banker(store)) as banker:
        banker.configure(config)
        banker.start()
        yield banker, store


class RedisMeter:
    """What some Redis servers have done since this was made. Commands inside the script are counted."""

    def __init__(self, servers: list[RedisServer]) -> None:
        self._servers = servers
        self._start = self._read()

    def per(self, count: float) -> list[float]:
        """Script calls, commands, microseconds of CPU, bytes of memory and bytes of append-only file."""
        return [(now - start) / count for now, start in zip(self._read(), self._start, strict=True)]

    def _read(self) -> list[float]:
        return [sum(column) for column in zip(*map(self._read_one, self._servers), strict=True)]

    def _read_one(self, server: RedisServer) -> list[float]:
        info: Any = server.client.info("all")
        cpu = 1e6 * (info["used_cpu_sys"] + info["used_cpu_user"])
        calls = info.get("cmdstat_evalsha", {"calls": 0})["calls"]
        return [calls, info["total_commands_processed"], cpu, info["used_memory"], info["aof_current_size"]]


def bid_path() -> Iterator[list[str]]:
    with empty_store(None, 1) as (_, config), running(config) as (banker, store):
        local_budget, now, bidder = banker.local_budget("c0"), time.time(), threading.get_ident()
        calls, cpu = store.callers[bidder], time.thread_time()
        assert all(local_budget.reserve(10, HOLD, now) for _ in range(1_000_000))
        yield ["1,000,000", f"{time.thread_time() - cpu:.2f}", str(store.callers[bidder] - calls)]


def notices(redis: RedisServer | None, campaigns: int, in_flight: int, kind: str) -> list[str]:
    url = redis and redis.url
    with empty_store(url, campaigns) as (_, config), running(config) as (banker, _):
        local_budgets = [banker.local_budget(one.id) for one in config.campaigns]
        waiting: deque[Future[Settled]] = deque()
        meter, count, start, cpu = redis and RedisMeter([redis]), 0, time.time(), time.process_time()
        while (now := time.time()) < start + SECONDS:
            bid = reserve(random.choice(local_budgets), 10, HOLD, now)
            waiting.append(banker.settle(bill(bid) if kind == "bill" else bid))
            count += 1
            if len(waiting) >= in_flight:
                assert waiting.popleft().result().first
        assert all(future.result().first for future in waiting)
        rate, cpu = count / (time.time() - start), (time.process_time() - cpu) / count
        in_redis = [f"{one:,.1f}" for one in meter.per(count)[1:]] if meter else ["–"] * 4
        case = ["Redis" if url else "SQLite", kind, f"{campaigns:,}", f"{in_flight:,}"]
        return [*case, f"{rate:,.0f}", f"{cpu * 1e6:.0f}", *in_redis]


class AmongMany(Flaky):
    """A store in which other workers change every account between two looks."""

    def renew(self, renewal: Renewal) -> Renewed | None:
        return self.store.renew(renewal if renewal.since is None else replace(renewal, since=0))


def leasing_costs(redis: Any, campaigns: int, bids_a_second: int, among_many: bool = False) -> list[float]:
    """On a simulated clock, so that it is measured while holds expire as fast as they are made."""
    with empty_store(redis.url, campaigns) as (place, config):
        fleet = Fleet(AmongMany(place.open()) if among_many else place.open(), config)
        worker = fleet.workers[0]
        local_budgets = list(worker.local_budgets.values())

        def bid_for(seconds: int) -> None:
            for tick in range(round(seconds / _TICK)):
                fleet.now += _TICK
                for local_budget in random.choices(local_budgets, k=round(bids_a_second * _TICK)):
                    assert local_budget.reserve(BID, HOLD, fleet.now)
                if tick % 10 == 0 or worker.holds.wake.is_set():
                    fleet.step(worker)

        bid_for(HOLD + 10)
        meter = RedisMeter(redis.primaries())
        bid_for(60)
        return meter.per(60)


def leasing_in_redis(redis: RedisServer, campaigns: int, bids_a_second: int) -> list[str]:
    calls, commands, cpu, _, written = leasing_costs(redis, campaigns, bids_a_second)
    return [
        f"{campaigns:,}",
        f"{bids_a_second:,}",
        f"{calls:.1f}",
        *(f"{x:,.0f}" for x in (commands, cpu, written)),
    ]


def banker_load(url: str | None, campaigns: int) -> list[str]:
    """A burst from the first moment, and then rest. Every campaign is paced, which is the dearer kind."""
    with empty_store(url, campaigns, "even") as (_, config), running(config) as (banker, _):
        local_budgets: list[Any] = [banker.local_budget(one.id) for one in config.campaigns]
        refused, start, cpu = 0, time.time(), _background_seconds()
        for tick in range(SECONDS * BIDS_A_SECOND // _BIDS_AT_ONCE):
            time.sleep(max(0, start + tick * _BIDS_AT_ONCE / BIDS_A_SECOND - time.time()))
            chosen = random.choices(local_budgets, k=_BIDS_AT_ONCE)
            refused += sum(local_budget.reserve(BID, HOLD, time.time()) is None for local_budget in chosen)
        busy = (_background_seconds() - cpu) / SECONDS
        time.sleep(3)
        cpu = _background_seconds()
        time.sleep(20)
        idle = (_background_seconds() - cpu) / 20
        return ["Redis" if url else "SQLite", f"{campaigns:,}", str(refused), f"{busy:.2%}", f"{idle:.2%}"]


def _background_seconds() -> float:
    return time.process_time() - time.thread_time()


def main() -> None:
    table(["Reservations", "µs each", "Their calls to the store"], bid_path())
    with RedisServer(auto_aof_rewrite_percentage=0) as redis:
        cases = [
            (10, 1, "bill"),
            (10, 1000, "bill"),
            (1000, 1000, "bill"),
            (10, 1000, "loss"),
            (1000, 1000, "loss"),
        ]
        in_redis = ["Redis commands", "Redis µs", "Redis bytes kept", "Redis bytes written"]
        table(
            ["Store", "Notice", "Campaigns", "In flight", "A second", "Worker µs", *in_redis],
            (notices(server, *case) for server in (None, redis) for case in cases),
        )
        table(
            ["Campaigns", "Bids a second", "Calls a second", "Commands", "Redis µs", "Bytes written"],
            (
                leasing_in_redis(redis, *case)
                for case in [(1000, 0), (10, BIDS_A_SECOND), (1000, BIDS_A_SECOND)]
            ),
        )
        table(
            [
                "Store",
                "Campaigns",
                "Bids refused",
                f"CPU at {BIDS_A_SECOND:,} bids a second",
                "CPU when idle",
            ],
            (banker_load(*case) for case in [(None, 1), (None, 1000), (redis.url, 1000)]),
        )


if __name__ == "__main__":
    main()
