"""The books go backwards, or a clock is wrong."""

import os
import shutil

from tests.faults.nodes import PRICE, start_all
from tests.redis_server import RedisServer
from tests.support import eventually

BUDGET = 0.28  # 100 impressions

# Python runs this at the start of every process, so it reaches the workers too. It spares gRPC, which
# hangs if Python's clock differs from that of its C core.
FAST_CLOCK = """
import os, sys, time
real = time.time
def fast():
    ours = sys._getframe(1).f_globals["__name__"].startswith("bidder")
    return real() + 420 * (ours and os.path.exists({switch!r}))
time.time = fast
"""


def assert_buys_exactly(node, count):
    # Each is billed at once, or its hold could expire while the next waits for a dead worker's lease.
    assert [node.notify(*node.buy(1)) for _ in range(count)] == [204] * count
    assert not node.bids_within(1)
    assert node.status()["spend"] == BUDGET


def assert_halted(node):
    eventually(lambda: node.metric("halted", cause="books") == 1)
    before = node.metric("no_bids_total", reason="store")
    assert node.bid() is None
    assert node.metric("no_bids_total", reason="store") == before + 1
    assert node.said("bidlift reconcile")
    assert node.readiness() == 200


def test_a_redis_that_comes_back_empty_halts_all_nodes_until_every_log_is_reconciled(redis, new_node):
    a, b = start_all(*(new_node(name, store=redis.url, budget=BUDGET) for name in "ab"))
    bids = a.buy(70)
    assert a.notify_all(bids[:30]) + b.notify_all(bids[30:60]) == {204: 60}
    b.server.kill()
    redis.kill()
    shutil.rmtree(redis.folder)
    redis.folder.mkdir()
    redis.start()
    assert_halted(a)
    assert_halted(b.start())
    assert (a.status()["state"], "went backwards" in a.warnings()) == ("halted", True)

    [compared] = a.run("reconcile", "--logs", b.state).json()["campaigns"]
    assert (compared["id"], compared["booked"], compared["logged"]) == ("shoes", 0, 0.168)
    partial = a.run("reconcile", "--apply")
    assert (partial.code, "30 lost bills are in none of these logs" in partial.out) == (1, True)
    assert_halted(a)

    rebuilt = a.run("reconcile", "--apply", "--logs", b.state).json()
    assert (rebuilt["halted"], rebuilt["campaigns"][0]["booked"]) == (False, 0.168)
    # Ten bids were open all along, and their money is not bid a second time.
    b.server.stop()
    late = a.buy(30)
    assert not any(a.bid() for _ in range(50))
    assert a.notify_all(bids + late) == {204: 100}
    assert (a.status()["spend"], a.status()["impressions"]) == (BUDGET, 100)


def test_a_node_notices_across_its_restart_that_a_lagging_replica_took_over(redis, new_node):
    node = new_node(store=redis.url, budget=BUDGET, exchange="hold_seconds = 5").start()
    assert node.notify_all(node.buy(30)) == {204: 30}
    with RedisServer() as replica:
        replica.ask("REPLICAOF", "127.0.0.1", redis.port)
        eventually(lambda: replica.client.info()["master_link_status"] == "up")
        replica.ask("REPLICAOF", "NO", "ONE")
        for _ in range(33):
            [bid] = node.buy(1)
            eventually(lambda bid=bid: node.notify(bid) == 204)
        node.server.kill()
        redis.kill()
        node.config.write_text(node.config.read_text().replace(redis.url, replica.url))
        assert_halted(node.start())
        assert node.status()["impressions"] == 30
        assert node.run("reconcile", "--apply").json()["campaigns"][0]["booked_impressions"] == 63
        assert_buys_exactly(node, 37)


def test_an_operator_can_accept_that_a_deleted_sqlite_store_is_gone(new_node):
    node = new_node(budget=BUDGET).start()
    assert node.notify_all(node.buy(10)) == {204: 10}
    assert node.server.stop() == 0
    for path in node.state.glob("money.sqlite*"):
        path.unlink()
    assert_halted(node.start())
    assert node.run("reconcile", "--accept-loss").json()["halted"] is False
    assert_buys_exactly(node, 100)
    assert node.metric("halted") == 0


def test_a_node_with_a_fast_clock_says_so_and_neither_bids_nor_ends_holds(redis, new_node, tmp_path):
    switch = tmp_path / "fast"
    switch.touch()
    (tmp_path / "sitecustomize.py").write_text(FAST_CLOCK.format(switch=str(switch)))
    sound, skewed = (new_node(name, store=redis.url, budget=BUDGET) for name in "ab")
    bids = sound.start().buy(80)
    skewed.start(PYTHONPATH=os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")]))
    eventually(lambda: skewed.metric("halted", cause="clock") == 1)
    assert skewed.said("420 seconds ahead of the store's")
    assert skewed.bid() is None

    switch.unlink()
    bids += skewed.buy(20)
    # The clock jumps past the holds of the node's own bids, and of the other's.
    switch.touch()
    eventually(lambda: skewed.metric("halted", cause="clock") == 1)
    assert not sound.bids_within(5)
    assert skewed.notify_all(bids) == {204: 100}
    assert round(sound.status()["spend"] / PRICE, 6) == 100
