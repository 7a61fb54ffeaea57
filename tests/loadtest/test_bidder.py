"""The market and the generator against the real server, with two workers."""

import threading
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from bidder.config import load_config
from bidder.export import export_auctions
from bidder.registry import open_registry
from loadtest import Market, Target, run_load
from tests.bidder.running import RunningServer, campaign, settings
from tests.loadtest.books import assert_labels_agree, assert_spend_agrees, rows_of
from tests.support import ROOT, bidlift, eventually

SERVER = 'workers = 2\nadmin_token = "operator"\nshading_token = "caller"'
# Each part of this file bids as its own exchange for its own campaign, so that the books stay apart.
EXCHANGES = ("grpc", "http", "load")
OPERATOR = {"authorization": "Bearer operator"}
PATIENT = {"timeout": 60, "deadline_ms": 50_000}


@pytest.fixture(scope="module")
def bidder(tmp_path_factory):
    path = tmp_path_factory.mktemp("bidder") / "bidder.toml"
    sections = [
        f'[exchanges.{name}]\ntoken = "secret"\nhold_seconds = 1\n'
        + campaign(name, value=3.0, extra=f'targeting = {{ exchanges = ["{name}"] }}')
        for name in EXCHANGES
    ]
    path.write_text(settings(SERVER, rest="".join(sections)))
    with RunningServer("--config", path) as server:
        yield path, server


def exported(path, exchange, count):
    """The exchange's rows of the log, once all of them are past their hold time."""

    def attempt():
        export_auctions(load_config(path), path.parent / "auctions.csv")
        rows = [row for row in rows_of(path.parent / "auctions.csv") if row["exchange"] == exchange]
        return len(rows) >= count and rows

    return eventually(attempt, 120)


@pytest.mark.parametrize("protocol", ["grpc", "http"])
def test_with_no_notice_missing_every_label_is_the_truth(bidder, tmp_path, protocol):
    path, server = bidder
    where = ["--config", path, "--address", getattr(server, protocol), "--protocol", protocol]
    # The late notices come after the hold has expired.
    faults = ["--late", 0.3, "--repeated", 0.3, "--missing", 0, "--delay", 1.5]
    run = ["--exchange", protocol, "--auctions", 1500, "--seed", 1, "--out", tmp_path / "market.csv"]
    told = bidlift("market", *where, *faults, *run, "--json").json()
    records = rows_of(tmp_path / "market.csv")
    status = bidlift("status", "--config", path, "--json").json()

    assert told["warnings"] == []
    assert told["bids"] > told["wins"] > 200
    assert told["campaigns"][0]["clicks"] > 0
    assert_spend_agrees(records, {"campaigns": [one for one in status["campaigns"] if one["id"] == protocol]})
    # The last notices may still be on their way to the file.
    eventually(lambda: agrees(records, exported(path, protocol, len(records))), 20)


def agrees(records, rows):
    try:
        return assert_labels_agree(records, rows) == 0
    except AssertionError as difference:
        print(difference)
        return False


def test_shade_calls_carry_the_shading_token(bidder):
    path, server = bidder
    flags = ["--address", server.grpc, "--protocol", "shade", "--rate", 50, "--seconds", 0.2, "--timeout", 60]

    assert bidlift("loadtest", *flags, "--json").json()["errors"] == {"UNAUTHENTICATED": 10}
    assert bidlift("loadtest", *flags, "--config", path, "--json").json()["errors"] == {}


def test_a_swap_under_load_drops_no_request(bidder):
    path, server = bidder
    targets = [
        Target(address, protocol, "load", token="secret")
        for protocol, address in (("http", server.http), ("grpc", server.grpc))
    ]
    sent = 0
    # On a busy machine the workers may take longer than the load lasts. Then it is tried again for longer.
    for seconds in (3, 12, 48):
        loads = [biddable(150 * seconds, seed) for seed in (seconds, seconds + 1)]
        results = load_while_publishing(path, targets, loads, seconds)
        sent += 300 * seconds
        version_of = {row["request_id"]: row["model_version"] for row in exported(path, "load", sent)}

        assert [(one.errors, one.latency["bids"].requests) for one in results] == [({}, 150 * seconds)] * 2
        versions = [[version_of[request] for request in load["request_id"]] for load in loads]
        if all(one[0] == "factor-0.7" and "factor-0.7" not in one[-32:] for one in versions):
            return
        bidlift("models", "rollback", "--config", path, "--to", "configured", "--json").json()
        eventually(lambda: server.metric("bidlift_model_workers", OPERATOR, version="factor-0.7") == 2)
    pytest.fail("no swap fell inside a load")


def biddable(count, seed):
    """Auctions on which any policy bids, so that a no-bid is a dropped request."""
    return Market().auctions(count, rng=seed).with_columns(floor=0.0, size=pl.lit("300x250"))


def load_while_publishing(path, targets, loads, seconds):
    under_way = threading.Barrier(len(targets) + 1, timeout=120)
    options = {"rate": 150, "seconds": seconds, "billable": True, "on_start": under_way.wait, **PATIENT}
    with ThreadPoolExecutor() as threads, open_registry(load_config(path).server) as registry:
        runs = [
            threads.submit(run_load, target, auctions=auctions, **options)
            for target, auctions in zip(targets, loads, strict=True)
        ]
        under_way.wait()
        threading.Event().wait(seconds / 10)
        registry.publish(ROOT / "tests" / "fixtures" / "model-v1")
        return [run.result() for run in runs]
