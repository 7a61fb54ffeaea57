"""The store is away, frozen or full."""

import shutil

import pytest
from google.protobuf.json_format import ParseDict
from grpc_health.v1 import health_pb2, health_pb2_grpc

from bidder.generated.bidder_pb2 import Notice, NotifyRequest
from bidder.generated.bidder_pb2_grpc import BidderStub
from bidder.generated.openrtb_pb2 import BidRequest
from bidder.log import NoticeRecord
from bidder.log.reader import LogReader
from bidder.server.rpc import MAX_NOTIFY_CALLS
from tests.bidder.running import banner_request, filled
from tests.faults.nodes import PRICE
from tests.support import eventually


def logged_bills(node):
    return {
        one.bid_id: one.cost for one in LogReader([node.state]).records(NoticeRecord) if one.kind == "bill"
    }


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_bills_that_come_once_while_redis_is_down_are_booked_after_a_restart(redis, new_node, ending):
    node = new_node(store=redis.url).start()
    bids = node.buy(320)
    redis.kill()
    assert node.notify_all(bids[:300]) == {503: 300}
    getattr(node.server, ending)()

    node.start()
    assert "Cannot use Redis" in node.server.log()
    assert node.notify_all(bids[290:]) == {503: 30}
    redis.start()
    eventually(lambda: not list(node.state.glob("waiting/*.jsonl")))
    status = node.status()
    assert (status["impressions"], round(status["spend"] / PRICE, 6)) == (320, 320)
    assert logged_bills(node) == {bid["id"]: 2_800_000 for bid in bids}
    eventually(node.bid)


def test_a_node_without_its_store_says_why_and_is_ready_while_its_disk_takes_bills(redis, new_node):
    node = new_node(store=redis.url, exchange="hold_seconds = 5").start()
    [bid] = node.buy(1)
    assert node.metric("store_unavailable") == 0
    redis.kill()
    eventually(lambda: node.metric("store_unavailable") == 1)
    eventually(lambda: not node.bid())
    assert node.metric("no_bids_total", reason="store") == node.metric("no_bids_total") > 0
    assert node.readiness() == 200

    shutil.rmtree(node.state / "waiting")
    (node.state / "waiting").touch()
    eventually(lambda: node.readiness() == 503)
    assert node.notify(bid) == 503
    redis.start()
    eventually(lambda: node.readiness() == 200 and node.metric("store_unavailable") == 0)
    eventually(lambda: node.status()["impressions"] == 1)


def test_notify_calls_that_wait_on_a_frozen_redis_fail_no_bid_and_no_health_check(redis, new_node):
    node = new_node(store=redis.url).start()
    bills = [filled(bid["burl"], price=2.8, min_to_win="") for bid in node.buy(MAX_NOTIFY_CALLS + 20)]
    request = ParseDict(banner_request(tmax=60_000), BidRequest())
    with node.server.channel() as channel:
        stub, health = BidderStub(channel), health_pb2_grpc.HealthStub(channel)
        redis.pause()
        calls = [stub.Notify.future(NotifyRequest(notices=[Notice(url=bill)])) for bill in bills]
        eventually(lambda: sum(call.done() for call in calls) >= 20)
        assert stub.Bid(request, metadata=[("x-exchange", "demo")], timeout=60).seatbid
        assert health.Check(health_pb2.HealthCheckRequest(), timeout=60).status == 1
        assert sum(not call.done() for call in calls) == MAX_NOTIFY_CALLS
        redis.resume()
        assert sum(call.code().name == "OK" for call in calls) == MAX_NOTIFY_CALLS
    assert node.metric("refused_requests_total", reason="busy") == 20
    eventually(lambda: node.status()["impressions"] == MAX_NOTIFY_CALLS)


def test_a_bill_that_waits_on_a_frozen_redis_at_sigterm_is_kept(redis, new_node):
    node = new_node(store=redis.url).start()
    bids = node.buy(8)
    redis.pause()
    assert node.notify_all(bids) == {503: 8}
    assert node.server.stop() == 0
    assert not node.said("was killed")
    redis.kill()
    redis.start()
    assert "wait in" in node.warnings()
    node.start()
    eventually(lambda: node.status()["impressions"] == 8)


def test_a_full_redis_is_warned_of_and_loses_no_bill(redis, new_node):
    node = new_node(store=redis.url, exchange="hold_seconds = 5").start()
    bids = node.buy(20)
    redis.client.config_set("maxmemory", 1)
    eventually(lambda: node.metric("store_unavailable") == 1)
    assert node.notify_all(bids) == {503: 20}
    eventually(lambda: not node.bid())
    assert node.metric("no_bids_total", reason="store") > 0
    assert "maxmemory" in node.warnings()
    assert node.readiness() == 200
    redis.client.config_set("maxmemory", 0)
    eventually(lambda: node.status()["impressions"] == 20)
