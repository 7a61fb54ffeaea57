"""The cost of logging a bid, and the time and memory of `bidlift export` at two sizes.

python -m benchmarks.export_speed [BIDS]    compares BIDS (default ten million) with a tenth of it
python -m benchmarks.export_speed --jobs [--against CHECKOUT] [BIDS]
                                            compares one process with two, on BIDS (default 1.5 million)
"""

import argparse
import hashlib
import multiprocessing
import os
import random
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import msgspec

from benchmarks.measure import BIDLIFT, Run, best_seconds, run, table
from bidder.log import BidRecord, NoticeRecord
from bidder.log.writer import BLOCK_RECORDS
from tests.bidder.log.records import DirectWriter

START = 1_772_409_600.0
BIDS_A_SECOND = 2000
WORKERS = 4


def simulated_bids(count: int, rng: random.Random) -> list[BidRecord]:
    """Records with the variety of real traffic, which decides how well they compress."""
    bids = []
    for _ in range(count):
        site, value = int(rng.paretovariate(0.4)) % 5000, round(rng.lognormvariate(1, 0.5), 6)
        features = {
            "exchange": "demo",
            "publisher": f"publisher-{site // 5}",
            "domain": f"site-{site}.example",
            "placement": f"slot-{site}-{rng.randrange(4)}",
            "format": "banner",
            "size": rng.choice(["300x250", "728x90", "320x50"]),
            "position": str(rng.randrange(4)),
            "device_type": str(rng.randrange(1, 6)),
            "os": rng.choice(["android", "ios", "windows", "macos"]),
            "country": "USA",
            "region": f"r{rng.randrange(50)}",
            "hour": "14",
            "weekday": "2",
        }
        bids.append(
            BidRecord(
                time=START,
                bid_id=f"{rng.getrandbits(88):022x}",
                request_id=f"{rng.getrandbits(128):032x}",
                exchange="demo",
                campaign=f"campaign-{rng.randrange(100)}",
                creative=f"creative-{rng.randrange(300)}",
                metro=str(500 + rng.randrange(210)),
                model_version="0123456789ab",
                value=value,
                floor=round(rng.random(), 2),
                bid=round(value * rng.uniform(0.5, 0.9), 6),
                hold=300.0,
                features=features,
            )
        )
    return bids


def outcome(bid: BidRecord, rng: random.Random) -> list[NoticeRecord]:
    """Three bids in ten win the exchange, and two of those are billed."""
    draw, price = rng.random(), bid.bid
    kinds: list[dict] = [{"kind": "loss", "loss_code": 102, "min_to_win": round(price * (1 + draw), 6)}]
    if draw < 0.3:
        kinds = [{"kind": "win", "price": price, "min_to_win": round(price * (1 - draw), 6)}]
    if draw < 0.2:
        kinds.append({"kind": "bill", "price": price, "cost": round(price * 1e6)})
    return [NoticeRecord(time=0, bid_id="", bid_time=0, campaign=bid.campaign, **fields) for fields in kinds]


def write_share(folder: Path, count: int, worker: int) -> None:
    """One worker's logs. Notices come up to a minute late, and each bill is a block of its own."""
    rng = random.Random(worker)
    pool = [(bid, outcome(bid, rng)) for bid in simulated_bids(41 * BLOCK_RECORDS, rng)]
    writer = DirectWriter(folder, sys.exit)
    for first in range(worker * BLOCK_RECORDS, count, WORKERS * BLOCK_RECORDS):
        batch = pool[first % len(pool) :][: min(BLOCK_RECORDS, count - first)]
        notices = []
        for number, (bid, its_notices) in enumerate(batch, first):
            bid.time, bid.bid_id = round(START + number / BIDS_A_SECOND, 3), f"{rng.getrandbits(88):022x}"
            for notice in its_notices:
                notice.bid_id, notice.bid_time = bid.bid_id, bid.time
                notice.time = bid.time + 60 * rng.random()
            notices += its_notices
        writer.write_now([bid for bid, _ in batch])
        writer.write_now([notice for notice in notices if notice.kind != "bill"])
        for notice in notices:
            if notice.kind == "bill":
                writer.write_now([notice])
    writer.close()


def write_logs(folder: Path, count: int) -> None:
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(partial(write_share, folder, count), range(WORKERS)))


def logging_costs(folder: Path) -> Iterator[list[str]]:
    bids = simulated_bids(50_000, random.Random(1))
    writer = DirectWriter(folder, sys.exit)
    whole, own = time.process_time(), time.thread_time()
    for bid in bids:
        writer.add(bid)
    own = time.thread_time() - own
    writer.close()
    whole = time.process_time() - whole
    yield ["On the bid path, a bid", f"{own / len(bids) * 1e6:.2f} µs"]
    yield ["With encoding, compressing and writing, a bid", f"{whole / len(bids) * 1e6:.1f} µs"]
    encode = msgspec.json.Encoder().encode_lines
    hold = best_seconds(lambda: encode(bids[:BLOCK_RECORDS]), repeat=20)
    yield ["Longest hold of the interpreter lock (encoding a block)", f"{hold * 1e3:.2f} ms"]


def make_node(folder: Path, count: int) -> None:
    folder.mkdir()
    (folder / "bidder.toml").write_text("")
    write_logs(folder / "state" / "log", count)


def export(folder: Path, kind: str, *flags: str, before: Sequence[object] = ()) -> tuple[Run, float]:
    """The run, and its CPU seconds with those of its processes."""
    used = sum(os.times()[2:4])
    files = ["--config", folder / "bidder.toml", "--out", folder / "out.parquet"]
    done = run([*before, *BIDLIFT, "export", kind, *files, *flags])
    return done, sum(os.times()[2:4]) - used


def ways(folder: Path, count: int, against: Path | None) -> Iterator[list[str]]:
    """Without --jobs polars has a thread for each core, so one core shows what a second job adds."""
    make_node(folder, count)
    one_core = ["taskset", "--cpu-list", min(os.sched_getaffinity(0))]
    other = [(f"From {against}", [], ["env", "--chdir", against, f"PYTHONPATH={against}"])] if against else []
    own = [("No flag", [], []), ("No flag, on one core", [], one_core), ("--jobs 2", ["--jobs", "2"], [])]
    first = None
    for name, flags, before in [*other, *own]:
        done, cpu = export(folder, "auctions", *flags, before=before)
        first = first or (done.seconds, cpu)
        digest = hashlib.sha256((folder / "out.parquet").read_bytes()).hexdigest()[:8]
        speed = f"{first[0] / done.seconds:.2f}"
        yield [name, f"{done.seconds:.1f}", speed, f"{cpu:.1f}", f"{cpu / first[1]:.0%}", digest]


def exports(folder: Path, count: int) -> Iterator[list[str]]:
    make_node(folder, count)
    sizes = [sum(path.stat().st_size for path in folder.rglob(f"{name}-*")) for name in ("bids", "notices")]
    for kind in ("auctions", "spend"):
        done, cpu = export(folder, kind)
        per_bid = " + ".join(f"{size / count:.0f}" for size in sizes)
        yield [kind, f"{count:,}", f"{done.seconds:.1f}", f"{cpu:.1f}", f"{done.peak_mb:,.0f}", per_bid]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("bids", type=int, nargs="?")
    parser.add_argument("--jobs", action="store_true")
    parser.add_argument("--against", type=lambda text: Path(text).resolve())
    options = parser.parse_args()
    count = options.bids or (1_500_000 if options.jobs else 10_000_000)
    with tempfile.TemporaryDirectory() as scratch:
        if options.jobs:
            headings = ["export auctions", "Seconds", "Speed", "CPU seconds", "CPU", "Output's hash"]
            table(headings, ways(Path(scratch, "node"), count, options.against))
            return
        table(["Logging", "CPU time"], logging_costs(Path(scratch, "costs")))
        rows = (row for size in (count // 10, count) for row in exports(Path(scratch, str(size)), size))
        table(
            ["Export", "Bids", "Seconds", "CPU seconds", "Peak MB", "Log bytes a bid (record + notices)"],
            rows,
        )


if __name__ == "__main__":
    main()
