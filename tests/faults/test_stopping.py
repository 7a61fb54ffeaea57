"""Restarts and upgrades, node by node."""

import socket
import threading
import time
from collections import Counter

from tests.faults.nodes import KEY, PRICE, start_all
from tests.support import eventually


class Balancer:
    """Sends to the nodes in turn. It checks them twice a second, and drops one after two failed checks."""

    def __init__(self, nodes):
        self.failures = dict.fromkeys(nodes, 0)
        self._turn, self._done = 0, threading.Event()
        self._checks = threading.Thread(target=self._check)

    def __enter__(self):
        self._checks.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._checks.join()

    def pick(self):
        self._turn += 1
        healthy = [node for node, failures in self.failures.items() if failures < 2]
        return healthy[self._turn % len(healthy)]

    def _check(self):
        while not self._done.wait(0.5):
            for node in self.failures:
                self.failures[node] = 0 if node.readiness() == 200 else self.failures[node] + 1


def test_no_bill_fails_in_a_rolling_restart_behind_a_balancer(redis, new_node):
    nodes = start_all(*(new_node(name, store=redis.url, server="") for name in "ab"))
    bids, codes = nodes[0].buy(300), Counter()
    with Balancer(nodes) as balancer:
        for node, half in zip(nodes, (bids[:150], bids[150:]), strict=True):
            node.server.process.terminate()
            for bid in half:
                codes[balancer.pick().notify(bid)] += 1
                time.sleep(0.04)
            assert node.server.process.wait(60) == 0
            if node is nodes[0]:
                node.start()
                eventually(lambda: not balancer.failures[nodes[0]])
    assert codes == {204: 300}
    assert nodes[0].status()["impressions"] == 300


def test_an_unfinished_body_does_not_keep_a_node_from_returning_its_leases(new_node):
    node = new_node().start()
    eventually(lambda: node.status()["leased"])
    host, port = node.server.http.split(":")
    with socket.create_connection((host, int(port)), 60) as connection:
        connection.sendall(b"POST /openrtb/demo HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n\r\n{")
        assert node.readiness() == 200
        assert node.server.stop() == 0
    assert node.status()["leased"] == 0
    assert not node.said("Traceback")
    assert not node.said("was killed")


def test_bills_signed_with_either_key_are_booked_while_the_key_changes(redis, new_node):
    old, new = (new_node(name, store=redis.url) for name in "ab")
    old.start(BIDLIFT_PREVIOUS_SIGNING_KEYS="n" * 32)
    new.start(BIDLIFT_SIGNING_KEY="n" * 32, BIDLIFT_PREVIOUS_SIGNING_KEYS=f"{'x' * 32}, {KEY}")
    assert new.notify_all(old.buy(20)) + old.notify_all(new.buy(20)) == {204: 40}
    assert round(new.status()["spend"] / PRICE) == 40
