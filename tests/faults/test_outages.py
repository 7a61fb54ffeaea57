"""The store is away, frozen or full."""

import shutil

import pytest

from bidder.log import NoticeRecord
from bidder.log.reader import LogReader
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
