"""The banker's two threads, on the real clock."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from bidder.money import Banker
from bidder.money.worker import booking
from bidder.stores import StoreUnavailable, topology
from tests.bidder.money.rig import BID, Flaky, Place, bill, campaign, configuration, reserve
from tests.redis_server import RedisServer
from tests.support import eventually

HOLD = 3600


def started(store, budget=500.0):
    banker = Banker(store)
    banker.configure(configuration(campaign(budget=budget), hold=HOLD))
    banker.start()
    return closing(banker)


def bid(banker):
    return reserve(banker.local_budget("shoes"), BID, HOLD, time.time())


class Gated(Flaky):
    """A store whose commits wait for the test."""

    def __init__(self, store):
        super().__init__(store)
        self.gate, self.batches = threading.Event(), []

    def settle(self, settlements, now):
        self.batches.append(len(settlements))
        assert self.gate.wait(60)
        return self.store.settle(settlements, now)


def test_bills_wait_for_their_commit_share_it_and_are_refused_when_too_many_wait(place, monkeypatch):
    monkeypatch.setattr(booking, "MOST_WAITING", 100)
    store = Gated(place.open())
    with started(store) as banker:
        futures = [banker.settle(bill(bid(banker)))]
        eventually(lambda: store.batches)
        futures += [banker.settle(bill(bid(banker))) for _ in range(100)]
        assert isinstance(banker.settle(bill(bid(banker))).exception(0), StoreUnavailable)
        assert not any(future.done() or future.cancel() for future in futures)
        store.gate.set()
    assert [future.result(0) for future in futures] == [(True, BID)] * 101
    assert store.batches == [1, 100]
    assert place.open().read().totals["shoes"].out == BID


def test_a_bill_whose_call_timed_out_counts_once_when_it_is_sent_again(place):
    store = Flaky(place.open())
    with started(store) as banker:
        won, store.fault = bill(bid(banker)), "after"
        assert isinstance(banker.settle(won).exception(60), StoreUnavailable)
        store.fault = None
        assert banker.settle(won).result(60) == (False, BID)
    assert isinstance(banker.settle(won).exception(0), StoreUnavailable)
    assert place.open().read().totals["shoes"].spent == BID


def test_threads_that_race_for_a_budget_get_all_of_it_and_no_more(place):
    bids = []

    def buy(banker):
        def all_bought():
            bids.extend(iter(lambda: bid(banker), None))
            return len(bids) >= 1000

        eventually(all_bought)

    with started(place.open(), 4.0) as first, started(place.open(), 4.0) as second:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(buy, [first, first, second, second]))
        assert len(bids) == 1000
        eventually(lambda: first.local_budget("shoes").pace == 0)
        second.settle(bids[0]).result(60)
        eventually(lambda: bid(first) or bid(second))


def test_a_redis_that_comes_back_empty_is_reported_and_bidding_goes_on_once_accepted(tmp_path, caplog):
    with RedisServer(appendonly="no") as server, ExitStack() as resources:
        store = Place(tmp_path, server.url, resources).open()
        banker = resources.enter_context(started(store))
        before = bid(banker)
        server.kill()
        assert isinstance(banker.settle(bill(before)).exception(60), StoreUnavailable)
        assert bid(banker)
        server.start()
        eventually(lambda: "or lost them" in caplog.text)
        assert store.read().went_back
        store.accept()
        assert eventually(lambda: bid(banker)).lease[:12] != before.lease[:12]
        assert banker.settle(bill(before)).result(60) == (True, BID)


def test_calls_that_a_frozen_redis_carries_out_after_their_timeout_count_once(tmp_path, monkeypatch, caplog):
    with RedisServer() as server, ExitStack() as resources:
        place = Place(tmp_path, server.url, resources)
        monkeypatch.setattr(topology, "TIMEOUT_SECONDS", 2)
        with started(place.open(), 4.0) as banker:
            server.process.send_signal(signal.SIGSTOP)
            bills = [bill(one) for one in iter(lambda: bid(banker), None)]
            assert isinstance(banker.settle(bills[0]).exception(60), StoreUnavailable)
            eventually(lambda: "Leasing has stopped" in caplog.text)
            server.process.send_signal(signal.SIGCONT)
            bills.append(bill(eventually(lambda: bid(banker))))
            for one in bills:
                eventually(lambda one=one: not banker.settle(one).exception(60))
        totals = place.open().read().totals["shoes"]
        assert (totals.spent, totals.out) == (len(bills) * BID, 0)


def test_losses_that_overlap_wait_for_a_batch_but_a_bill_does_not(monkeypatch):
    monkeypatch.setattr(booking, "LINGER_SECONDS", 60)
    batches, gate = [], threading.Event()

    def write(items):
        batches.append(len(items))
        assert gate.wait(60)
        return items

    with closing(booking.GroupCommit(write, "test")) as commit:
        commit.submit("alone", patient=True)
        eventually(lambda: batches)
        loss = commit.submit("overlapping", patient=True)
        gate.set()
        time.sleep(0.1)
        assert not loss.done()
        commit.submit("bill").result(30)
        futures = [commit.submit("loss", patient=True) for _ in range(32)]
        futures[-1].result(30)
    assert batches == [1, 2, 32]
