"""Real nodes keep every bill, once, while Redis changes its primaries or moves its keys."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from bidder.stores import StoreUnavailable
from tests.bidder.money.rig import NOON, Place
from tests.bidder.money.store.calls import books, notice
from tests.bidder.registry.bundles import rescaled
from tests.faults.nodes import PRICE, start_all
from tests.redis_server import ClusterRedis, ReplicatedRedis, SentinelRedis
from tests.support import bidlift, eventually


class Buyer:
    """Buys from one node after another. A bill goes to the next node until it gets a 204, and never again."""

    def __init__(self, nodes):
        self.nodes, self.bills, self.done = nodes, [], threading.Event()

    def run(self):
        for seller, other in itertools.cycle(zip(self.nodes, reversed(self.nodes), strict=True)):
            if self.done.wait(0.02):
                return
            if bid := seller.bid():
                eventually(lambda bid=bid, other=other: other.notify(bid) == 204, 120)
                self.bills.append(bid)

    def buys_more(self):
        goal = len(self.bills) + 20
        eventually(lambda: len(self.bills) >= goal, 120)


@contextmanager
def buying(nodes):
    buyer = Buyer(nodes)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(buyer.run)
        try:
            buyer.buys_more()
            yield buyer
        finally:
            buyer.done.set()
        running.result()
    status, count = nodes[0].status(), len(buyer.bills)
    assert (status["impressions"], status["spend"]) == (count, pytest.approx(count * PRICE))


def serves_a_new_model(nodes, folder, factor):
    version = rescaled(folder / f"model-{factor}", factor)
    bidlift("models", "publish", folder / f"model-{factor}", "--config", nodes[0].config, "--json").json()
    return eventually(lambda: all(node.metric("model_workers", version=version) for node in nodes))


def test_billing_resumes_within_ten_seconds_of_a_planned_failover_behind_one_name(new_node):
    with ReplicatedRedis() as redis:
        node = new_node(store=redis.url).start()
        with buying([node]) as buyer:
            bid = node.buy(1)[0]
            redis.fail_over()
            start = time.monotonic()
            eventually(lambda: node.notify(bid) == 204, 10)
            print(f"billing resumed after {time.monotonic() - start:.2f} s")
            buyer.bills.append(bid)
            buyer.buys_more()


@pytest.mark.parametrize("replicas", [1, 2])
def test_sentinel_through_a_planned_failover_and_a_death(new_node, tmp_path, replicas):
    with SentinelRedis(replicas) as redis:
        nodes = start_all(*(new_node(name, store=redis.url) for name in "ab"))
        with buying(nodes) as buyer:
            redis.fail_over()
            buyer.buys_more()
            redis.wait_for_replicas()
            redis.sentinels[0].kill()
            redis.primaries()[0].kill()
            buyer.buys_more()
        assert serves_a_new_model(nodes, tmp_path, 2)


def test_a_cluster_through_a_planned_failover_a_resharding_and_a_hung_primary(new_node, tmp_path):
    def owner():
        return next(one for one in redis.primaries() if one.ask("KEYS", "*outcomes*"))

    with ClusterRedis() as redis:
        nodes = start_all(*(new_node(name, store=redis.url) for name in "ab"))
        with buying(nodes) as buyer:
            redis.fail_over(owner())
            buyer.buys_more()
            assert redis.reshard(owner()) >= 5
            buyer.buys_more()
            redis.wait_for_replicas()
            owner().pause()
            buyer.buys_more()
        assert serves_a_new_model(nodes, tmp_path, 2)
        redis.reshard(next(one for one in redis.primaries() if one.ask("KEYS", "*models*")))
        assert serves_a_new_model(nodes, tmp_path, 3)


def test_a_bill_is_not_confirmed_until_a_replica_has_it(tmp_path):
    with ReplicatedRedis() as redis, ExitStack() as resources:
        store, bill = Place(tmp_path, redis.url, resources).open(), [notice("bill", "a", 8)]
        primary, replica = redis.servers
        replica.pause()
        for _ in ("the first time", "as a repeat"):
            with pytest.raises(StoreUnavailable, match="no replica has confirmed"):
                store.settle(bill, NOON)
        replica.resume()
        assert store.settle(bill, NOON) == [(False, 8)]
        primary.kill()
        redis.fail_over()
        assert books(store) == (8, 1, 0)


def test_a_primary_whose_replica_has_left_is_doubted_and_then_goes_on_alone(tmp_path, caplog):
    with ReplicatedRedis() as redis, ExitStack() as resources:
        store, bill = Place(tmp_path, redis.url, resources).open(), [notice("bill", "a", 8)]
        redis.servers[1].ask("REPLICAOF", "NO", "ONE")
        eventually(lambda: not redis.servers[0].replica_ports())
        with pytest.raises(StoreUnavailable, match="replica has just left"):
            store.settle(bill, NOON)
        time.sleep(5)
        assert store.settle(bill, NOON) == [(False, 8)]
        assert "has lost a replica" in caplog.text
