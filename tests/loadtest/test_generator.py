"""The generator against servers with known delays.

A busy machine only adds to a latency, so times are checked from below, and from above only by counts.
"""

import itertools
import json
import math
import threading
import time

import grpc
import numpy as np
import pytest

from bidder.generated import bidder_pb2, openrtb_pb2
from loadtest import Target, run_load
from loadtest.generator.result import summarise
from loadtest.generator.tally import BID as BID_OUTCOME
from loadtest.generator.tally import NO_BID, Tally
from tests.loadtest.servers import BID, grpc_server, http_server
from tests.support import bidlift, free_port

PATIENT = {"timeout": 30, "deadline_ms": 20_000}


def test_the_figures_are_those_of_the_known_latencies():
    tally = Tally(1000, rate=100, timeout=2)
    tally.sent = 1000
    for index in range(1000):
        tally.latencies[index] = (1000 - index) / 1000
        tally.outcomes[index] = BID_OUTCOME if index < 100 else NO_BID
    for index in range(5):
        tally.outcomes[index] = 0
    tally.errors["timeout"] = 5

    result = summarise(tally, "http", deadline_ms=850)

    assert result.latency["all"] == pytest.approx((1000, 500, 900, 990, math.inf, math.inf))
    assert result.latency["bids"] == pytest.approx((95, 948, 986, 995, 995, 995))
    assert result.latency["no_bids"] == pytest.approx((900, 450, 810, 891, 900, 900))
    assert (result.late, result.late_bids, result.errors) == (145, 95, {"timeout": 5})
    assert result.answer_rate == pytest.approx(99.5)
    assert not result.generator_limited


def test_slow_bids_are_measured_apart_from_quick_no_bids():
    turn, seen = itertools.count(), []

    def answer(path, body):
        seen.append((path, json.loads(body)))
        if next(turn) % 4:
            return 204, b""
        time.sleep(1)
        return 200, BID

    with http_server(answer) as address:
        result = run_load(Target(address, exchange="ssp"), rate=100, seconds=1, timeout=30, deadline_ms=900)

    bids, no_bids = result.latency["bids"], result.latency["no_bids"]
    assert (bids.requests, no_bids.requests, result.errors, result.late_bids) == (25, 75, {}, 25)
    assert result.milliseconds[result.is_bid].min() >= 1000
    assert no_bids.p50 < bids.p50
    assert {(path, request["tmax"], request["test"]) for path, request in seen} == {("/openrtb/ssp", 900, 1)}
    assert len({request["id"] for _, request in seen}) == 100
    assert len({request["site"]["domain"] for _, request in seen}) > 30


def test_sending_goes_on_while_nothing_is_answered():
    everyone = threading.Barrier(60, timeout=30)

    def answer(path, body):
        everyone.wait()
        return 204, b""

    with http_server(answer) as address:
        result = run_load(Target(address), rate=120, seconds=0.5, connections=2, **PATIENT)

    assert (result.errors, result.held_back) == ({}, 0)
    # No answer left before the last request was due.
    assert np.all(result.milliseconds >= (59 - np.arange(60)) / 120 * 1000)


def test_a_stall_is_charged_to_the_requests_that_it_held_up():
    stalls = iter([1.0])

    def answer(path, body):
        time.sleep(next(stalls, 0))
        return 204, b""

    with http_server(answer) as address:
        result = run_load(Target(address), rate=100, seconds=1, max_in_flight=1, **PATIENT)

    # Timed from its sending, only the first request would look slow.
    assert np.all(result.milliseconds >= 1000 - 10 * np.arange(100))
    assert result.held_back > 50
    assert result.generator_limited


def test_every_failure_is_counted_by_its_cause():
    script, over = iter([500, None, "silence", 404, 500]), threading.Event()

    def answer(path, body):
        status = next(script, 204)
        if status == "silence":
            over.wait(60)
            status = None
        return status, b""

    with http_server(answer) as address:
        result = run_load(Target(address), rate=100, seconds=0.2, timeout=3)
        over.set()

    assert result.errors == {"HTTP 500": 2, "connection lost": 1, "timeout": 1, "HTTP 404": 1}
    assert result.latency["no_bids"].requests == 15
    assert result.latency["all"].p90 == math.inf


def test_it_says_when_it_is_itself_the_limit():
    hiccups = iter([0.8])
    with http_server(lambda path, body: (204, b"")) as address:
        result = run_load(
            Target(address), rate=50, seconds=1, on_progress=lambda _: time.sleep(next(hiccups, 0)), **PATIENT
        )

    assert result.generator_lag.max > 700
    assert result.generator_limited


def test_a_rate_beyond_its_reach_is_not_blamed_on_the_server():
    with http_server(lambda path, body: (204, b"")) as address:
        result = run_load(Target(address), rate=1_000_000, seconds=0.05, timeout=0.2, max_in_flight=200)

    assert result.errors["never sent"] > 25_000
    assert result.generator_limited


def test_grpc_bids_go_over_several_connections():
    turn, peers, exchanges = itertools.count(), set(), set()

    def bid(body, context):
        peers.add(context.peer())
        exchanges.add(dict(context.invocation_metadata())["x-exchange"])
        assert openrtb_pb2.BidRequest.FromString(body).imp[0].banner.w > 0
        kind = next(turn) % 3
        if kind == 0:
            context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "busy")
        time.sleep(0.2 * (kind == 1))
        return openrtb_pb2.BidResponse(seatbid=[{"bid": [{"price": 1}]}] * (kind == 1)).SerializeToString()

    with grpc_server(Bid=bid) as address:
        result = run_load(Target(address, "grpc", "ssp"), rate=100, seconds=0.3, connections=3, **PATIENT)

    assert (len(peers), exchanges, result.errors) == (3, {"ssp"}, {"RESOURCE_EXHAUSTED": 10})
    assert result.latency["bids"].requests == result.latency["no_bids"].requests == 10
    assert result.milliseconds[result.is_bid].min() >= 200


def test_shade_calls_carry_a_batch_of_varied_opportunities():
    seen = []

    def shade(body, context):
        seen.append(bidder_pb2.ShadeRequest.FromString(body).opportunities)
        return bidder_pb2.ShadeResponse(quotes=[{"bid": 1}]).SerializeToString()

    with grpc_server(Shade=shade) as address:
        result = run_load(Target(address, "shade"), rate=100, seconds=0.1, batch=7, **PATIENT)

    assert result.latency["bids"].requests == 10
    assert len({one.value for call in seen for one in call}) == 70
    assert seen[0][0].features["domain"].endswith(".example")


def test_the_command_gives_json_and_a_page(tmp_path):
    with http_server(lambda path, body: (200, BID)) as address:
        flags = ["--address", address, "--rate", 200, "--seconds", 0.2, "--timeout", 30]
        result = bidlift("loadtest", *flags, "--json", "--report", tmp_path / "load.html").json()

    assert result.keys() == {
        *("protocol", "rate", "requests", "answer_rate", "deadline_ms", "late", "late_bids", "errors"),
        *("held_back", "generator_cpu", "generator_limited", "latency", "generator_lag", "warnings"),
    }
    assert result["latency"]["bids"].keys() == {"requests", "p50", "p90", "p99", "p999", "max"}
    assert (result["latency"]["bids"]["requests"], result["latency"]["no_bids"]["p50"]) == (40, None)
    assert (tmp_path / "load.html").read_text().count("<svg") == 2


@pytest.mark.parametrize("protocol", ["http", "grpc"])
def test_a_server_that_is_not_there_is_one_line(protocol):
    outcome = bidlift(
        "loadtest", "--address", f"127.0.0.1:{free_port()}", "--protocol", protocol, "--rate", 1
    )
    assert outcome.code == 1
    assert "Start `bidlift serve`" in outcome.err


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--rate", "nan"], "The rate"),
        (["--seconds", 4000], "3,600"),
        (["--rate", 100_000, "--seconds", 3000], "20,000,000"),
        (["--deadline-ms", 5000], "timeout"),
        (["--batch", 2], "Only Shade"),
        (["--exchange", "a b"], "exchange"),
    ],
)
def test_runs_are_bounded(flags, named):
    outcome = bidlift("loadtest", "--address", f"127.0.0.1:{free_port()}", *flags)
    assert outcome.code == 2
    assert named in outcome.err
