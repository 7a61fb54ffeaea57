"""One worker on one core, driven from another, beside empty handlers. Needs Linux and h2load.

python -m benchmarks.serving_speed [--soak]
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil
import redis

from benchmarks import h2load
from benchmarks import serving_setup as setup
from benchmarks.measure import table
from benchmarks.serving_setup import OPENRTB, SHADE
from loadtest import Target, run_load
from tests.bidder.running import RunningServer
from tests.redis_server import RedisServer

ROUNDS, SECONDS, SENDERS, TMAX = 5, 3, 16, 100
LATENCY_HEADINGS = [
    *("Load", "Sent a second", "Answers", "Bids", "p50 ms", "p99", "p99.9"),
    *("Late / late bids / errors", "Worker MB", "Stolen ms"),
]
Row = list[object]


def http_rate(address: str, seed: int, seconds: int = SECONDS) -> float:
    return (
        h2load.answers(address, OPENRTB, setup.openrtb_bodies(SENDERS, seed), seconds, grpc=False) / seconds
    )


def shade_rate(address: str, seed: int, batch: int = 1) -> float:
    return (
        h2load.answers(address, SHADE, setup.shade_bodies(SENDERS, seed, batch=batch), SECONDS, grpc=True)
        / SECONDS
    )


def medians(measures: dict[str, Callable[[int], float]]) -> dict[str, float]:
    """The measures take turns, so that a slow spell of the machine falls on all of them."""
    rounds = [{name: measure(seed) for name, measure in measures.items()} for seed in range(ROUNDS)]
    return {name: statistics.median(one[name] for one in rounds) for name in measures}


def throughput(server: RunningServer, crowded: RunningServer) -> dict[str, float]:
    with setup.empty_server("grpc") as (empty_grpc, _), setup.empty_server("http") as (empty_http, _):
        rates = medians(
            {
                "empty grpcio": lambda seed: shade_rate(empty_grpc, seed),
                "Shade, 1 a call": lambda seed: shade_rate(server.grpc, seed),
                "Shade, 100 a call": lambda seed: 100 * shade_rate(server.grpc, seed, 100),
                "empty granian": lambda seed: http_rate(empty_http, seed),
                "OpenRTB, 10 campaigns": lambda seed: http_rate(server.http, seed),
                "OpenRTB, 1,000 campaigns": lambda seed: http_rate(crowded.http, seed),
            }
        )
    rows = []
    for name, rate in rates.items():
        against = "empty granian" if "OpenRTB" in name or "granian" in name else "empty grpcio"
        rows.append([name, f"{rate:,.0f}", f"{rate / rates[against]:.2f} of {against}"])
    table(["Path", "A second", "Ratio"], rows)
    no_bids = server.metric("bidlift_no_bids_total") + crowded.metric("bidlift_no_bids_total")
    bids = server.metric("bidlift_answered_requests_total") + crowded.metric(
        "bidlift_answered_requests_total"
    )
    print(f"\n{bids:,.0f} requests got a bid and {no_bids:,.0f} did not.")
    print(f"{server.metric('bidlift_refused_requests_total'):,.0f} calls were refused.")
    return rates


def megabytes(server: RunningServer) -> str:
    return f"{server.workers()[0].memory_info().rss / 2**20:.0f}"


def stolen_ms() -> float:
    """How long a virtual machine's host has kept its cores from it. Each such pause shows as latency."""
    return 1000 * psutil.cpu_times().steal


def by_h2load(name: str, server: RunningServer, rate: float, *, grpc: bool) -> Row:
    """For rates beyond what `bidlift loadtest` can send from one core."""
    before, stolen = megabytes(server), stolen_ms()
    if grpc:
        sent = server.grpc, SHADE, setup.shade_bodies(SENDERS, 0, batch=1), rate, SENDERS
    else:
        sent = server.http, OPENRTB, setup.openrtb_bodies(SENDERS, 0, tmax=TMAX), rate, 1024
    statuses, times = h2load.paced(*sent, grpc=grpc)
    bids, late = statuses == 200, times > TMAX
    return [
        name,
        *(f"{figure:,.0f}" for figure in (rate, len(times) / 10, bids.sum() / 10)),
        *(f"{figure:.1f}" for figure in np.quantile(times, [0.5, 0.99, 0.999])),
        f"{late.sum():,} / {(late & bids).sum():,} / {(statuses > 204).sum():,}",
        f"{before} to {megabytes(server)}",
        f"{stolen_ms() - stolen:,.0f}",
    ]


def latency(name: str, server: RunningServer, rate: float, **options: object) -> Row:
    target = Target(server.http)
    before, stolen = megabytes(server), stolen_ms()
    options = {"seconds": 10, "connections": 32, "max_in_flight": 2000, **options}
    result = run_load(target, rate=rate, billable=True, auctions=setup.MARKET.auctions(20_000), **options)
    whole, bids = result.latency["all"], result.latency["bids"]
    return [
        name + " (generator limited)" * result.generator_limited,
        *(f"{figure:,.0f}" for figure in (rate, result.answer_rate, bids.requests / options["seconds"])),
        *(f"{figure:.1f}" for figure in (whole.p50, whole.p99, whole.p999)),
        f"{result.late:,} / {result.late_bids:,} / {sum(result.errors.values()):,}",
        f"{before} to {megabytes(server)}",
        f"{stolen_ms() - stolen:,.0f}",
    ]


def latencies(
    server: RunningServer, config: Path, models: list[Path], rates: dict[str, float]
) -> Iterator[Row]:
    top = rates["OpenRTB, 10 campaigns"]
    yield by_h2load("Shade, half the top rate", server, rates["Shade, 1 a call"] / 2, grpc=True)
    yield latency("OpenRTB, half the top rate", server, top / 2)
    for name in ("The same, with a worker's first two model swaps", "The same, with two more"):
        with setup.publisher(config, [models[1], models[0]]) as start:
            yield latency(name, server, top / 2, on_start=start)
    assert server.log().count("Now serving model") == 4, server.log()
    for name in ("OpenRTB, three times the top rate", "The same again"):
        yield by_h2load(name, server, 3 * top, grpc=False)


def idle_share(server: RunningServer, seconds: int = 20) -> float:
    time.sleep(5)
    before = setup.cpu_seconds(server.process.pid)
    time.sleep(seconds)
    return (setup.cpu_seconds(server.process.pid) - before) / seconds


def store_calls(folder: Path, model: Path) -> Iterator[Row]:
    """Redis counts its own commands. If a bid called it, they would grow with the bids."""
    with (
        RedisServer() as store,
        redis.Redis.from_url(store.url, protocol=2) as client,
        setup.bidder(setup.write_config(folder / "redis", model, store=store.url)) as server,
    ):
        for rate in (10, 100, 1000, 5000):
            client.config_resetstat()
            result = run_load(Target(server.http), rate=rate, seconds=5, billable=True)
            commands = client.info("commandstats")
            scripts = sum(commands.get(f"cmdstat_{name}", {}).get("calls", 0) for name in ("eval", "evalsha"))
            total = sum(one["calls"] for one in commands.values())
            yield [f"{result.latency['bids'].requests:,}", scripts, total]


def soak(server: RunningServer, rate: float) -> Iterator[Row]:
    for minute in range(1, 11):
        yield latency(f"Minute {minute}", server, rate, seconds=60, seed=minute)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soak", action="store_true", help="add a ten-minute run at half the top rate")
    soaking = parser.parse_args().soak
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        models = setup.train_models(folder)
        os.sched_setaffinity(0, {setup.CLIENT_CORE})
        config = setup.write_config(folder / "few", models[0])
        with setup.bidder(config) as server:
            with setup.bidder(setup.write_config(folder / "many", models[0], campaigns=1000)) as crowded:
                rates = throughput(server, crowded)
                idle = [
                    [count, f"{idle_share(one):.1%}", megabytes(one)]
                    for count, one in [(10, server), (1000, crowded)]
                ]
            table(["Campaigns", "Share of a core when idle", "Worker MB"], idle)
            table(LATENCY_HEADINGS, latencies(server, config, models, rates))
            if soaking:
                table(LATENCY_HEADINGS, soak(server, rates["OpenRTB, 10 campaigns"] / 2))
        table(["Bids in 5 s", "Redis scripts run", "All Redis commands"], store_calls(folder, models[0]))


if __name__ == "__main__":
    main()
