"""One worker on one core, driven from another, beside empty handlers and FastAPI. Needs Linux.

python -m benchmarks.serving_speed [cpu formats peer latency overload store soak] [--models A B]

Without names it runs every part but the soak, which takes ten minutes more.
"""

import argparse
import os
import resource
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import redis

from benchmarks import serving_setup as setup
from benchmarks import serving_traffic as traffic
from benchmarks.measure import BIDLIFT, data, run, table
from benchmarks.serving_clients import BID, ERROR, Load, Outcomes, at_rate, flat_out
from loadtest import Target, run_load
from tests.bidder.running import RunningServer
from tests.redis_server import RedisServer

ROUNDS = 7
SHORT_ROUNDS = 5
TMAX = 100
Row = list[object]


class Endpoint(NamedTuple):
    address: str
    pid: int


class Bench:
    """The servers, each started when a part first needs it."""

    def __init__(self, folder: Path, models: list[Path], stack: ExitStack) -> None:
        self.folder = folder
        self.models = models
        self.stack = stack
        self.config = traffic.write_config(folder / "banners", models[0])
        self.server = stack.enter_context(setup.bidder(self.config))
        self.mix, self.bids = warmed(self.server, traffic.requests(2000))

    @cached_property
    def _empty(self) -> list[Endpoint]:
        started = (setup.other_server("empty_servers", kind) for kind in ("http", "grpc"))
        return [Endpoint(*self.stack.enter_context(one)) for one in started]

    def empty(self, load: Load) -> Endpoint:
        return self._empty[load.by_grpc]

    def ours(self, load: Load, server: RunningServer | None = None) -> Endpoint:
        server = server or self.server
        return Endpoint(server.grpc if load.by_grpc else server.http, server.process.pid)

    def megabytes(self) -> int:
        return round(self.server.workers()[0].memory_info().rss / 2**20)


def warmed(server: RunningServer, pool: list[dict]) -> tuple[list[dict], list[dict]]:
    flat_out(server.http, traffic.as_json(pool), len(pool))
    time.sleep(1)  # The campaigns take leases to suit the traffic.
    return traffic.sorted_by_answer(server.http, pool)


def cost(endpoint: Endpoint, load: Load, in_flight: int, count: int) -> tuple[float, float]:
    """Microseconds of the server's CPU for a request, and the share that got a bid."""
    before = setup.cpu_seconds(endpoint.pid)
    kinds = flat_out(endpoint.address, load, count, in_flight).kinds
    spent = setup.cpu_seconds(endpoint.pid) - before
    assert not (kinds == ERROR).any(), load.path
    return 1e6 * spent / count, float((kinds == BID).mean())


def compared(
    bench: Bench, name: str, load: Load, target: float | None, in_flight: int = 64, server=None
) -> Row:
    """The two take turns, so that a slow spell of the machine falls on both. The first round only warms."""
    count = 2000 if in_flight > 1 else 500
    rounds = []
    for _ in range(1 + ROUNDS):
        # Each round goes on where the last one stopped.
        turn = count % len(load.bodies)
        load = load._replace(bodies=[*load.bodies[turn:], *load.bodies[:turn]])
        empty, _ = cost(bench.empty(load), load, in_flight, count)
        ours, share = cost(bench.ours(load, server), load, in_flight, count)
        rounds.append((empty, ours, share, empty / ours))
    empty, ours, share, ratio = map(statistics.median, zip(*rounds[1:], strict=True))
    return [
        name,
        f"{share:.0%}",
        f"{empty:.0f}",
        f"{ours:.0f}",
        f"{1e6 / ours:,.0f}",
        f"{ratio:.2f}",
        target or "",
    ]


COST_HEADINGS = ["Load", "Bids", "Empty handler, µs", "bidlift, µs", "A second", "Ratio", "Target"]


def cpu(bench: Bench) -> None:
    mix = bench.mix
    loads = [
        ("gRPC `Shade`", traffic.shades(), 2.5),
        ("gRPC `Bid`", traffic.as_protobuf(mix, setup.BID), 1.8),
        ("gRPC `Bid`, all bids", traffic.as_protobuf(bench.bids, setup.BID), 1.15),
        ("OpenRTB JSON", traffic.as_json(mix), 0.40),
        ("OpenRTB JSON, all bids", traffic.as_json(bench.bids), None),
        ("OpenRTB gzip", traffic.as_gzip(mix), None),
        ("OpenRTB protobuf", traffic.as_protobuf(mix), 0.36),
        ("gRPC `Shade`, one in flight", traffic.shades(), 0.67, 1),
        ("OpenRTB JSON, one in flight", traffic.as_json(mix), 0.48, 1),
    ]
    table(COST_HEADINGS, (compared(bench, *load) for load in loads))


def formats(bench: Bench) -> None:
    """Video and native creatives too, and requests that no cache has seen."""
    config = traffic.write_config(bench.folder / "formats", bench.models[0], all_formats=True)
    with setup.bidder(config) as server:
        mix, bids = warmed(server, traffic.requests(16_000, varied=True))
        loads = [
            ("Varied, gRPC `Bid`", traffic.as_protobuf(mix, setup.BID), 1.8),
            ("Varied, OpenRTB JSON", traffic.as_json(mix), 0.40),
            ("Varied, OpenRTB protobuf", traffic.as_protobuf(mix), 0.36),
        ]
        for media in ("banner", "video", "native"):
            some = [request for request in bids if media in request["imp"][0]]
            loads.append(
                (f"Varied, gRPC `Bid`, all {media} bids", traffic.as_protobuf(some, setup.BID), 1.15)
            )
        table(COST_HEADINGS, (compared(bench, *load, server=server) for load in loads))


def peer(bench: Bench) -> None:
    def rows(fastapi: Endpoint) -> Iterator[Row]:
        for each, in_flight, count in ((1, 64, 1000), (1, 1, 500), (100, 4, 100)):
            theirs, ours = traffic.shades(each, in_json=True), traffic.shades(each)
            rounds = [
                (
                    cost(fastapi, theirs, in_flight, count)[0],
                    cost(bench.ours(ours), ours, in_flight, count)[0],
                )
                for _ in range(ROUNDS)
            ]
            slow, fast = np.median(rounds, axis=0)
            yield [
                each,
                in_flight,
                f"{slow:,.0f}",
                f"{fast:,.0f}",
                f"{1e6 * each / fast:,.0f}",
                f"{slow / fast:.1f}",
            ]

    with setup.other_server("serving_peer", bench.models[0]) as started:
        headings = [
            "Opportunities a call",
            "In flight",
            "FastAPI, µs",
            "`Shade`, µs",
            "Opportunities a second",
        ]
        table([*headings, "Ratio"], rows(Endpoint(*started)))


def top_rate(endpoint: Endpoint, load: Load) -> float:
    return statistics.median(2000 / flat_out(endpoint.address, load, 2000).seconds for _ in range(5))


def paced(endpoint: Endpoint, load: Load, rate: float, seconds: float) -> tuple[Outcomes, float]:
    """Also the share of its core that the server used."""
    before = setup.cpu_seconds(endpoint.pid)
    outcomes = at_rate(endpoint.address, load, rate, seconds, 256, warm=False)
    return outcomes, (setup.cpu_seconds(endpoint.pid) - before) / outcomes.seconds


def equally_busy(endpoint: Endpoint, load: Load, busy: float, seconds: float) -> tuple[Outcomes, float]:
    """At the rate that takes this share of the server's core."""
    top = top_rate(endpoint, load)
    rate = top / 2
    for _ in range(2):
        rate = min(rate * busy / paced(endpoint, load, rate, 0.5)[1], top)
    return paced(endpoint, load, rate, seconds)


def at_half_load(bench: Bench, name: str, load: Load, publish: Callable[[Path], object] | None) -> Row:
    """Medians over the rounds, so that a stall of the host decides nothing. Each round has its own swap."""
    ours, empty = bench.ours(load), bench.empty(load)
    before = bench.server.log().count("Now serving model")
    rounds = []
    for _ in range(SHORT_ROUNDS):
        rate = top_rate(ours, load) / 2
        if publish:
            bench.models.reverse()
            threading.Timer(0.6, publish, bench.models[:1]).start()
        own, busy = paced(ours, load, rate, 3)
        bare, bare_busy = equally_busy(empty, load, busy, 3)
        tails = np.quantile(own.milliseconds, [0.5, 0.99, 0.999])
        rounds.append([rate, busy, bare_busy, *tails, np.quantile(bare.milliseconds, 0.99)])
    rate, busy, bare_busy, p50, p99, p999, bare_p99 = np.median(rounds, axis=0)
    swapped = bench.server.log().count("Now serving model") - before
    return [
        f"{name}, {swapped} model swaps" if publish else name,
        f"{rate:,.0f}",
        f"{busy:.0%} / {bare_busy:.0%}",
        *(f"{figure:.1f}" for figure in (p50, p99, p999, bare_p99, p99 / bare_p99)),
        bench.megabytes(),
    ]


def latency(bench: Bench) -> None:
    loads = {
        "gRPC `Bid`": traffic.as_protobuf(bench.mix, setup.BID),
        "OpenRTB JSON": traffic.as_json(bench.mix),
    }
    headings = ["Half load", "A second", "Busy, ours / empty", "p50, ms", "p99", "p99.9", "Empty p99"]
    with setup.publisher(bench.config) as publish:
        rows = (at_half_load(bench, *load, swaps) for swaps in (None, publish) for load in loads.items())
        table([*headings, "Ratio (target: 2 at most)", "Worker MB (under 400)"], rows)


def overloaded(bench: Bench, name: str, load: Load, connections: int = 2048, warm: bool = True) -> Row:
    """The top rate is measured anew for each round, because the host's speed drifts."""
    endpoint = bench.ours(load)
    share = cost(endpoint, load, 64, len(load.bodies))[1]
    tops, decided, lates, sizes = [], [], [], []
    for _ in range(ROUNDS if warm else 1):
        tops.append(top_rate(endpoint, load))
        run = at_rate(endpoint.address, load, 1.5 * tops[-1], 2, connections, warm=warm)
        assert not (run.kinds == ERROR).any(), name
        late = run.milliseconds > TMAX
        decided.append(((run.kinds == BID) & ~late).sum() / share / run.seconds / tops[-1])
        lates.append(late.mean())
        sizes.append(bench.megabytes())
        time.sleep(1)  # The worker's strain ends.
    return [
        name,
        f"{statistics.median(tops):,.0f}",
        f"{statistics.median(decided):.2f}",
        ", ".join(f"{one:.2f}" for one in decided),
        ", ".join(f"{one:.2%}" if one else "0" for one in lates),
        f"{sizes[0]}, {sizes[-1]}",
    ]


def overload(bench: Bench) -> None:
    all_bids, mix = traffic.as_json(bench.bids, tmax=TMAX), traffic.as_json(bench.mix, tmax=TMAX)
    loads = [
        ("OpenRTB JSON, all bids, on unused connections", all_bids, 2048, False),
        ("OpenRTB JSON, all bids", all_bids),
        ("gRPC `Bid`, all bids", traffic.as_protobuf(bench.bids, setup.BID, tmax=TMAX)),
        ("OpenRTB JSON, 10% bids", mix),
        ("gRPC `Bid`, 10% bids", traffic.as_protobuf(bench.mix, setup.BID, tmax=TMAX)),
    ]
    headings = ["At 1.5 times the top rate", "Top rate", "Decided in time (target: 0.5)", "By round"]
    headings += ["Late, by round (under 0.1%)", "Worker MB after the first round, and the last"]
    table(headings, (overloaded(bench, *load) for load in loads))


def store(bench: Bench) -> None:
    """Redis counts its own commands. If a bid called it, they would grow with the bids."""
    rows = []
    with (
        RedisServer() as books,
        redis.Redis.from_url(books.url, protocol=2) as client,
        setup.bidder(setup.write_config(bench.folder / "redis", bench.models[0], store=books.url)) as server,
    ):
        for rate in (10, 5000):
            client.config_resetstat()
            result = run_load(Target(server.http), rate=rate, seconds=5, billable=True)
            commands = client.info("commandstats")
            scripts = sum(commands.get(f"cmdstat_{name}", {}).get("calls", 0) for name in ("eval", "evalsha"))
            rows.append([f"{result.latency['bids'].requests:,}", scripts])
    table(["Bids in 5 s", "Redis scripts run"], rows)


def soak(bench: Bench) -> None:
    load = traffic.as_json(bench.mix)
    rate = top_rate(bench.ours(load), load) / 2
    minutes = (paced(bench.ours(load), load, rate, 60)[0].milliseconds for _ in range(10))
    rows = ([n, f"{np.quantile(times, 0.99):.1f}", bench.megabytes()] for n, times in enumerate(minutes, 1))
    table(["Minute at half load", "p99, ms", "Worker MB"], rows)


PARTS = {part.__name__: part for part in (cpu, formats, peer, latency, overload, store, soak)}


def train(folder: Path, seed: int) -> Path:
    model = folder / f"model-{seed}"
    run([*BIDLIFT, "train", data(traffic.LOG), "--family", "grid", "--seed", seed, "--out", model])
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--models", nargs=2, type=Path, help="two models to use, in place of training them")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no part is named {unknown.pop()}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with ThreadPoolExecutor() as pool:
            models = options.models or list(pool.map(train, [folder] * 2, range(2)))
        bench = Bench(folder, [model.resolve() for model in models], stack)
        os.sched_setaffinity(0, {setup.CLIENT_CORE})
        for name in options.parts or list(PARTS)[:-1]:
            PARTS[name](bench)


if __name__ == "__main__":
    main()
