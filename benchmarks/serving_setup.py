"""The servers, the model and the requests that the serving benchmark measures."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec
import numpy as np
import polars as pl
import psutil

from benchmarks.measure import BIDLIFT, run
from bidder.config import load_config
from bidder.model import compile_kernels
from bidder.registry import open_registry
from loadtest.market.requests import openrtb_request, shade_features
from loadtest.market.world import SIZES, Market
from tests.bidder.running import RunningServer
from tests.support import eventually, free_port

SERVER_CORE, CLIENT_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
_PINNED = ["taskset", "-c", str(SERVER_CORE)]
MARKET = Market(sites=2000)
SHADE = "/bidlift.v1.Bidder/Shade"
BID = "/bidlift.v1.Bidder/Bid"
OPENRTB = "/openrtb/demo"


def train_models(folder: Path) -> list[Path]:
    """A default model of the simulated market, with all thirteen features, and a second to swap in."""
    auctions, rng = MARKET.auctions(40_000, rng=1), np.random.default_rng(1)
    times = rng.uniform(0, 7 * 86_400, auctions.height)
    log = pl.DataFrame(
        [
            shade_features(row, rng.choice(["demo", "other"]), now)
            | {"format": rng.choice(["banner", "video"])}
            | {"country": rng.choice(["USA", "CAN"])}
            for row, now in zip(auctions.iter_rows(named=True), times, strict=True)
        ]
    )
    values = rng.uniform(2, 6, auctions.height)
    bids = pl.Series(
        np.maximum(values * rng.uniform(0.3, 0.9, auctions.height), auctions["floor"].to_numpy())
    )
    price = auctions.select(pl.max_horizontal("rival", "floor")).to_series()
    won = (bids >= price) & (bids >= auctions["header"])
    log = log.with_columns(value=values, floor=auctions["floor"], bid=bids, min_to_win=price, won=won)
    log.write_parquet(folder / "log.parquet")
    models = [folder / "model", folder / "other-model"]
    for seed, model in enumerate(models):
        run([*BIDLIFT, "train", folder / "log.parquet", "--out", model, "--seed", seed])
    return models


def write_config(folder: Path, model: Path, *, campaigns: int = 10, store: str | None = None) -> Path:
    """One campaign takes anything, so that every request gets a bid. The others target sites and regions."""
    folder.mkdir()
    lines = ["[server]", 'grpc = "127.0.0.1:0"', 'http = "127.0.0.1:0"', f"model = '{model}'"]
    lines += [f"store = '{store}'"] * (store is not None) + ["[exchanges.demo]"]
    rng = np.random.default_rng(0)
    for number in range(campaigns):
        lines += [
            "[[campaigns]]",
            f"id = 'c{number}'",
            "budget = 1e7",
            f"value_cpm = {rng.uniform(8, 12):.2f}",
        ]
        if number:
            domains = rng.choice(MARKET.domains, 50).tolist()
            lines += [f"targeting = {{ domains = {domains}, regions = ['NY', 'CA'] }}"]
        for size in SIZES:
            width, height = size.split("x")
            lines += ["[[campaigns.creatives]]", f"id = '{size}'", "format = 'banner'", f"width = {width}"]
            lines += [
                f"height = {height}",
                "domains = ['shoes.example']",
                "landing_url = 'https://shoes.example'",
            ]
            lines += ["markup = \"<a href='{click_url}'><img src='https://shoes.example/ad.png'></a>\""]
    (folder / "bidder.toml").write_text("\n".join(lines))
    return folder / "bidder.toml"


def openrtb_bodies(count: int, seed: int, **fields: object) -> list[bytes]:
    rows = MARKET.auctions(count, rng=seed).iter_rows(named=True)
    return [msgspec.json.encode(openrtb_request(row) | fields) for row in rows]


def bidder(config: Path) -> RunningServer:
    return RunningServer("--config", config, command=[*_PINNED, *BIDLIFT])


@contextmanager
def publisher(config: Path) -> Iterator[Callable[[Path], object]]:
    """Yields a function that has another process publish a model, and does not wait for it."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, _prepare_to_publish) as pool:
        pool.submit(int).result()
        publishing = []
        yield lambda model: publishing.append(pool.submit(_publish, config, model))
        for one in publishing:
            one.result()


def _prepare_to_publish() -> None:
    compile_kernels()
    os.nice(10)  # It shares the load generator's core.


def _publish(config: Path, model: Path) -> None:
    with open_registry(load_config(config).server) as registry:
        registry.publish(model)


@contextmanager
def other_server(module: str, argument: object) -> Iterator[tuple[str, int]]:
    """Its address and its process id. It is scheduled as a worker is, or it would be at a disadvantage."""
    port = free_port()
    command = [
        *_PINNED,
        "chrt",
        "-b",
        "0",
        sys.executable,
        "-m",
        f"benchmarks.{module}",
        str(argument),
        str(port),
    ]
    with subprocess.Popen(command, start_new_session=True) as process:
        try:
            eventually(lambda: _listens(port), 120)
            yield f"127.0.0.1:{port}", process.pid
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def _listens(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


def cpu_seconds(pid: int) -> float:
    """Of a process and its children."""
    parent = psutil.Process(pid)
    # Linux numbers a process's CPU clock so. The counts in /proc move only every 10 ms.
    return sum(time.clock_gettime(~process.pid << 3 | 2) for process in [parent, *parent.children()])
