"""Two nodes trade through random kills, pauses and failovers, and must end with the market's own record.

    python -m benchmarks.soak [--store sentinel|cluster|redis] [--faults 12] [--seed 0]

The seed fixes the faults and their order. It exits 1 if the books differ or a budget was passed.
"""

import argparse
import json
import os
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, redirect_stdout, suppress
from io import StringIO
from pathlib import Path

from benchmarks.measure import table
from tests.bidder.running import banner_request, campaign, settings
from tests.faults.nodes import Node, start_all
from tests.redis_server import ClusterRedis, RedisServer, SentinelRedis
from tests.support import eventually

STORES = {"redis": RedisServer, "sentinel": SentinelRedis, "cluster": ClusterRedis}
# The dearest campaign with money wins, so they run out one after another, and one is always near its limit.
CAMPAIGNS = 200
BUDGET = 0.25
TRADERS = 4
# A bill that waits on a dead node's disk for longer than its hold may pass a budget, as the manual says.
EXCHANGE = "hold_seconds = 240\nwin_notice_seconds = 120"


class Market:
    """Sends requests and notices to either node, and keeps its own record of what it is owed."""

    def __init__(self, nodes: list[Node]) -> None:
        self.owed: dict[str, tuple[str, int]] = {}
        self.left_at_503 = 0
        self.closing = threading.Event()
        self._nodes = nodes

    def trade(self, seed: int) -> None:
        chance = random.Random(seed)
        while not self.closing.wait(0.03):
            code, body = chance.choice(self._nodes).send("/openrtb/demo", banner_request(), patience=2)
            if code == 200:
                self._auction(json.loads(body)["seatbid"][0]["bid"][0], chance)

    def _auction(self, bid: dict, chance: random.Random) -> None:
        luck = chance.random()
        if luck < 0.3:
            chance.choice(self._nodes).notify(bid, "lurl", patience=2)
        elif luck > 0.32:
            self.owed[bid["id"]] = (bid["cid"], round(bid["price"] * 1e6))
            keys = ["nurl", "burl"] + ["burl"] * (chance.random() < 0.2)
            for key in chance.sample(keys, len(keys)):
                self._deliver(bid, key, chance)

    def _deliver(self, bid: dict, key: str, chance: random.Random) -> None:
        """Until a node answers. Like a video player, it takes 503 for an answer."""
        deadline = time.monotonic() + 240
        while (code := chance.choice(self._nodes).notify(bid, key, patience=8)) is None:
            assert time.monotonic() < deadline, "no node answers"
            time.sleep(0.05)
        assert code in (204, 503), code
        self.left_at_503 += code == 503 and key == "burl"


class Faults:
    """Each breaks something, waits, and mends it."""

    def __init__(
        self, nodes: list[Node], redis: RedisServer | SentinelRedis | ClusterRedis, seed: int
    ) -> None:
        self._nodes = nodes
        self._redis = redis
        self._chance = random.Random(seed)

    def schedule(self, count: int) -> list[Callable[[], None]]:
        kinds = [self.kill_worker, self.kill_node, self.stop_node, self.pause_node]
        kinds += [self.kill_primary, self.pause_primary]
        kinds += [
            getattr(self._redis, name) for name in ("fail_over", "reshard") if hasattr(self._redis, name)
        ]
        rounds = (self._chance.sample(kinds, len(kinds)) for _ in range(count))
        return [fault for shuffled in rounds for fault in shuffled][:count]

    def kill_worker(self) -> None:
        self._chance.choice(eventually(self._node().server.workers)).kill()

    def kill_node(self) -> None:
        node = self._node()
        node.server.kill()
        node.start()

    def stop_node(self) -> None:
        node = self._node()
        assert node.server.stop() == 0
        node.start()

    def pause_node(self) -> None:
        group = self._node().server.process.pid
        os.killpg(group, signal.SIGSTOP)
        self.wait()
        os.killpg(group, signal.SIGCONT)

    def kill_primary(self) -> None:
        primary = self._chance.choice(eventually(self._redis.primaries))
        primary.kill()
        self.wait()
        primary.start()

    def pause_primary(self) -> None:
        primary = self._chance.choice(eventually(self._redis.primaries))
        primary.pause()
        self.wait()
        primary.resume()

    def wait(self) -> None:
        time.sleep(self._chance.uniform(1, 9))

    def _node(self) -> Node:
        return self._chance.choice(self._nodes)


def soak(store: str, count: int, seed: int, folder: Path, resources: ExitStack) -> dict[str, object]:
    redis = resources.enter_context(STORES[store]())
    campaigns = "".join(campaign(f"c{index}", BUDGET, 5 - index / 100) for index in range(CAMPAIGNS))
    nodes = [Node(folder / name, resources) for name in "ab"]
    for node in nodes:
        server = f'store = "{redis.url}"\nworkers = 2\ndrain_seconds = 1'
        node.config.write_text(settings(server, EXCHANGE, campaigns))
    market = Market(start_all(*nodes))
    faults = Faults(nodes, redis, seed)
    with ThreadPoolExecutor(TRADERS) as pool:
        traders = [pool.submit(market.trade, seed * TRADERS + index) for index in range(TRADERS)]
        try:
            for fault in faults.schedule(count):
                faults.wait()
                print(f"{len(market.owed):,} bills so far; {fault.__name__}", file=sys.stderr)
                fault()
                # One failure at a time: a primary that dies with no replica can lose bills.
                if not isinstance(redis, RedisServer):
                    redis.wait_for_replicas()
            traded = len(market.owed)
            eventually(lambda: len(market.owed) > traded + 20)
        finally:
            market.closing.set()
        for trader in traders:
            trader.result()
    return _audit(nodes, market)


def _audit(nodes: list[Node], market: Market) -> dict[str, object]:
    with suppress(AssertionError):
        eventually(lambda: not any(list(node.state.glob("waiting/*.jsonl")) for node in nodes))
    owed = Counter[str]()
    for name, cost in market.owed.values():
        owed[name] += cost
    compared = nodes[0].run("reconcile", "--logs", nodes[1].state).json()
    booked, logged = (
        {one["id"]: round(one[key] * 1e9) for one in compared["campaigns"]} for key in ("booked", "logged")
    )
    return {
        "Bills": len(market.owed),
        "Answered 503": market.left_at_503,
        "Budgets 90% spent": sum(spend >= 0.9e9 * BUDGET for spend in owed.values()),
        "Budgets passed": sum(spend > 1e9 * BUDGET for spend in owed.values()),
        "Books off by (nanos)": sum(abs(spend - owed[name]) for name, spend in booked.items()),
        "Logs off by (nanos)": sum(abs(spend - owed[name]) for name, spend in logged.items()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", choices=STORES, default="sentinel")
    parser.add_argument("--faults", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="print the nodes' standard error")
    options = parser.parse_args()
    # A server prints its standard error as it is closed.
    errors = StringIO()
    sound = False
    try:
        with redirect_stdout(errors), tempfile.TemporaryDirectory() as folder, ExitStack() as resources:
            found = soak(options.store, options.faults, options.seed, Path(folder), resources)
        sound = not any(list(found.values())[-3:])
    finally:
        if options.verbose or not sound:
            print(errors.getvalue())
    table(["Store", "Faults", *found], [[options.store, *map(str, [options.faults, *found.values()])]])
    raise SystemExit(not sound)


if __name__ == "__main__":
    main()
