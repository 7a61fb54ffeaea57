"""Logs of two nodes, and a job that kills the process that runs it."""

import os
import random
import signal

import polars as pl

from bidder.config import load_config
from bidder.export.source import PeriodLogs
from tests.bidder.log.records import MONDAY, bid, notice, write_log

BIDS = 1200


def log_traffic(*folders):
    """Two hours of bids. Any node takes a notice, and some come a day late."""
    rng = random.Random(0)
    logs = {folder: [] for folder in folders}
    for number in range(BIDS):
        made = bid(number, MONDAY + 6 * number, metro=rng.choice(["501", "803"]), bid=rng.uniform(1, 3))
        logs[rng.choice(folders)].append(made)
        for kind in rng.choice([["loss"], ["win"], ["win", "bill"], ["bill", "bill", "click"]]):
            paid = {"price": made.bid, "cost": round(made.bid * 1e6)} if kind == "bill" else {}
            logs[rng.choice(folders)].append(notice(made, kind, rng.choice([1, 1, 30, 86_400]), **paid))
    for folder, records in logs.items():
        records.sort(key=lambda record: record.time)
        write_log(folder, *(records[start : start + 40] for start in range(0, len(records), 40)))
    return folders


def heard(bids, notices):
    return sorted(bids["bid_id"]), sorted(notices["bid_id"])


def heard_or_die(mark, bids, notices):
    """The first process to meet the middle bid is killed, and leaves its id in the mark."""
    if str(BIDS // 2) in bids["bid_id"] and not mark.exists():
        mark.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return heard(bids, notices)


def run_job(node, job, logs=(), **where):
    source = PeriodLogs(load_config(node.folder / "bidder.toml"), logs, None, None, **where)
    schemas = ({clock: pl.Float64, "bid_id": pl.String} for clock in ("time", "bid_time"))
    return list(source.map(job, node.folder, *schemas))
