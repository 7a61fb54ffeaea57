"""Exchanges that leave notices out."""

import time
from contextlib import ExitStack

from tests.bidder.money.delivery import Delivery
from tests.bidder.money.rig import Place
from tests.faults.nodes import start_all
from tests.support import eventually


def test_win_notice_seconds_frees_the_money_of_silent_losses_and_keeps_that_of_wins(redis, new_node):
    exchange = "hold_seconds = 1800\nwin_notice_seconds = 2"
    a, b = start_all(*(new_node(name, store=redis.url, budget=0.28, exchange=exchange) for name in "ab"))
    won = []
    # Each round bids all that is free and wins half of it. No bill comes until the end.
    while len(won) < 100:
        bid = eventually(a.bid)
        assert b.notify(bid, "nurl") == 204
        won.append(bid)
        a.bid()
    assert not a.bids_within(4)
    assert b.notify_all(won) == {204: 100}
    assert (a.status()["spend"], a.status()["held"]) == (0.28, 0)


def test_without_it_status_says_why_the_campaign_is_starved(new_node):
    node = new_node(budget=0.28, exchange="hold_seconds = 1800").start()
    node.buy(100)
    eventually(lambda: "Starved by open bids" in node.warnings())
    assert "1,800 seconds" in node.warnings()
    assert "set win_notice_seconds" in node.warnings()


def test_wins_without_bills_stop_the_bidding_within_the_budget_even_across_a_restart(redis, new_node):
    a, b = start_all(
        *(new_node(name, store=redis.url, budget=0.84, exchange="hold_seconds = 4") for name in "ab")
    )
    wins, deadline = [], time.monotonic() + 12
    while time.monotonic() < deadline:
        if bid := a.bid():
            assert b.notify(bid, "nurl") == 204
            wins.append(bid)
    assert 100 <= len(wins) <= 300
    for node in (a, b):
        assert node.said("has sent wins and no bills")
        assert node.metric("unbilled_wins", exchange="demo") == len(wins)
    assert f"{len(wins)} of its wins" in a.warnings()
    assert a.metric("no_bids_total", reason="unbilled") > 0

    a.server.kill()
    assert a.start().bid() is None
    a.run("reconcile", "--resume", "demo").json()
    eventually(a.bid)
    assert "no bills" not in a.warnings()


def test_with_it_a_simulated_video_flight_delivers_its_budget(tmp_path):
    with ExitStack() as resources:
        assert 0.97 <= Delivery(4, 0.1, win_notice=60).run(Place(tmp_path, None, resources).open()) <= 1
