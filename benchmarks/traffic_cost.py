"""The CPU time of each kind of HTTP call, in one worker with 1,000 campaigns and in its Redis.

A deployment is sized from these. Needs Linux and h2load.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import h2load
from benchmarks import serving_setup as setup
from benchmarks.measure import table
from tests.bidder.running import RunningServer, filled
from tests.redis_server import RedisServer

NOTICES, CONNECTIONS, SECONDS = 20_000, 64, 5


def bids(server: RunningServer, seed: int) -> list[dict[str, str]]:
    answers = [
        server.client.post(setup.OPENRTB, content=body) for body in setup.openrtb_bodies(NOTICES, seed)
    ]
    return [answer.json()["seatbid"][0]["bid"][0] for answer in answers if answer.status_code == 200]


def notify(made: list[dict[str, str]], key: str) -> int:
    urls = [filled(bid[key], price=0.01, loss=102, min_to_win=50) for bid in made]
    return h2load.fetched(urls, CONNECTIONS)


def calls(server: RunningServer) -> dict[str, Callable[[], int]]:
    """Each sends one kind of call, and counts them."""
    won, lost = bids(server, seed=1), bids(server, seed=2)
    request = partial(h2load.answers, server.http, setup.OPENRTB, seconds=SECONDS)
    return {
        "Win notice": partial(notify, won, "nurl"),
        "Bill": partial(notify, won, "burl"),
        "Loss notice": partial(notify, lost, "lurl"),
        "Request with a bid": partial(request, setup.openrtb_bodies(16, 0)),
        "Request with no bid": partial(request, setup.openrtb_bodies(16, 0, badv=["shoes.example"])),
    }


def rows(server: RunningServer, store: RedisServer) -> Iterator[list[str]]:
    os.sched_setaffinity(store.process.pid, {setup.CLIENT_CORE})
    pids = server.process.pid, store.process.pid
    for name, send in calls(server).items():
        before = [setup.cpu_seconds(pid) for pid in pids]
        count = send()
        after = [setup.cpu_seconds(pid) for pid in pids]
        micros = [f"{1e6 * (end - start) / count:.0f}" for start, end in zip(before, after, strict=True)]
        yield [name, f"{count:,}", *micros]
    print(f"\n{server.metric('bidlift_no_bids_total'):,.0f} requests got no bid.")


def main() -> None:
    with tempfile.TemporaryDirectory() as name, RedisServer(auto_aof_rewrite_percentage=0) as store:
        folder = Path(name)
        model = setup.train_models(folder)[0]
        os.sched_setaffinity(0, {setup.CLIENT_CORE})
        config = setup.write_config(folder / "bidder", model, campaigns=1000, store=store.url)
        with setup.bidder(config) as server:
            table(["Call", "Sent", "Worker µs", "Redis µs"], rows(server, store))


if __name__ == "__main__":
    main()
