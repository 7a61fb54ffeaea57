"""What `bidlift serve` finds wrong with its Redis, and what it does about it."""

import json
import re
import subprocess
import threading
import time

import pytest

from tests.bidder.money.store.calls import FIXTURE
from tests.faults.nodes import PRICE
from tests.faults.stores.test_failover import serves_a_new_model
from tests.redis_server import ClusterRedis, ReplicatedRedis, SentinelRedis
from tests.support import COMMAND, ROOT, eventually


def refusal(node):
    done = subprocess.run([*COMMAND, "serve", "--config", node.config], capture_output=True, timeout=240)
    assert done.returncode == 2, done.stderr
    return done.stderr.decode()


def test_bills_that_met_a_missing_permission_are_booked_when_they_come_again(redis, new_node):
    node = new_node(store=redis.url).start()
    bids = node.buy(100)
    redis.ask("ACL", "SETUSER", "default", "-expire")
    assert node.notify_all(bids) == {503: 100}
    assert "no permission to run EXPIRE" in refusal(new_node("b", store=redis.url))
    redis.ask("ACL", "SETUSER", "default", "+expire")
    assert node.notify_all(bids) == {204: 100}
    assert (node.status()["impressions"], node.status()["spend"]) == (100, pytest.approx(100 * PRICE))


def test_the_manuals_permissions_are_enough(new_node):
    rule = re.search(r"ACL SETUSER bidlift .*", (ROOT / "docs" / "stores.md").read_text())[0]
    with ReplicatedRedis() as redis:
        redis.servers[0].ask(*rule.split())
        node = new_node(store=redis.url.replace("//", "//bidlift:PASSWORD@")).start()
        assert node.notify_all(node.buy(3)) == {204: 3}
        assert (node.warnings(), node.said("Redis")) == ("", False)
        assert serves_a_new_model([node], node.state, 2)


def test_a_plain_url_that_leads_to_a_cluster_or_a_sentinel_is_told_the_right_one(new_node):
    with ClusterRedis(replicas=0) as cluster:
        node = new_node(store=cluster.servers[0].url)
        assert "redis+cluster://" in refusal(node)
        assert "redis+cluster://" in node.run("status").err
    with SentinelRedis() as group:
        assert "redis+sentinel://" in new_node("b", store=group.sentinels[0].url).run("status").err


def test_a_cluster_keeps_the_number_of_shards_that_it_began_with(new_node):
    with ClusterRedis(replicas=0) as cluster:
        node = new_node(store=f"{cluster.url}?shards=64").start()
        assert node.notify_all(node.buy(3)) == {204: 3}
        assert node.status()["impressions"] == 3
        assert "?shards=64" in refusal(new_node("b", store=cluster.url))


def test_a_new_node_leaves_format_1_alone_until_the_last_old_worker_has_stopped(redis, new_node):
    old_script = redis.client.register_script((FIXTURE / "ledger.lua").read_text())
    stopped = threading.Event()

    def old_worker():
        serial = 0
        while not stopped.wait(0.5):
            serial += 1
            times = {"now": time.time(), "alive": time.time() + 30, "expires": time.time() + 300}
            nothing = {"lapses": [], "returns": {}, "plans": {}, "asks": [], "reap": 0, "swept": "0"}
            old_script(args=[1, "renew", json.dumps({"worker": "old", "serial": serial, **times, **nothing})])

    worker = threading.Thread(target=old_worker)
    worker.start()
    try:
        eventually(redis.client.dbsize)
        node = new_node(store=redis.url).start()
        assert node.said("older bidlift")
        assert (node.bid(), redis.client.hget("bidlift:money:settings", "format")) == (None, b"1")
    finally:
        stopped.set()
        worker.join()
    assert node.notify_all(node.buy(3)) == {204: 3}
    assert redis.client.hget("bidlift:money:settings", "format") == b"2"
