"""Workers that run on a clock which the test moves."""

import itertools
import threading
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime

import msgspec

from bidder.config import Config
from bidder.money import Settlement, open_store
from bidder.money.accounts import Day
from bidder.money.status import in_hand
from bidder.money.store.base import AccountTotals
from bidder.money.worker.leasing import Leaser
from bidder.stores import StoreUnavailable
from tests.redis_server import client_of

MIDNIGHT = datetime(2027, 3, 1, tzinfo=UTC).timestamp()
NOON = MIDNIGHT + 43_200
UNIT = 10**9
BID = 4 * UNIT // 1000
"""One impression at the campaigns' value, a CPM of 4."""
_CREATIVE = {
    "id": "c",
    "format": "banner",
    "width": 1,
    "height": 1,
    "domains": ["a.example"],
    "markup": "Buy",
}
_bid_ids = itertools.count()


def campaign(id="shoes", budget=500.0, **fields):
    return {"id": id, "budget": budget, "value_cpm": 4.0, "creatives": [_CREATIVE], **fields}


def configuration(*campaigns, hold=60, experiments=(), **server):
    sections = {"server": server, "exchanges": {"demo": {"hold_seconds": hold}}, "experiments": experiments}
    return msgspec.convert({**sections, "campaigns": campaigns or [campaign()]}, Config)


def moment(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def bill(bid, cost=None):
    return msgspec.structs.replace(bid, kind="bill", cost=bid.reserved if cost is None else cost)


def reserve(local_budget, amount, hold, now, win_notice=None):
    """The bid, as its loss notice would settle it, or None if it was refused."""
    lease = local_budget.reserve(amount, hold, now, win_notice)
    fields = {"account": local_budget.key, "lease": lease, "reserved": amount, "bid_time": now}
    return lease and Settlement(kind="loss", bid_id=f"{next(_bid_ids):022x}", cost=0, **fields)


class Place:
    """Where a store lives. Each `open` is another connection to it."""

    def __init__(self, folder, url, resources):
        self.folder, self.url, self._resources = folder, url, resources
        self.settings = {"state": str(folder), "store": url}
        if url:
            self.redis = resources.enter_context(client_of(url))
            self.redis.flushall()

    def server(self, **server):
        return configuration(**self.settings | server).server

    def keys(self, pattern):
        """Redis's keys for money, in all shards."""
        everywhere = {"target_nodes": "primaries"} if "+cluster" in self.url else {}
        return self.redis.keys(f"bidlift:money:*{pattern}", **everywhere)

    def open(self, simulated_time=True, **server):
        store = open_store(self.server(**server), simulated_time=simulated_time)
        if not self.url:
            # A disk's speed is no part of these tests.
            store._db.execute("PRAGMA synchronous = OFF")
        return self._resources.enter_context(closing(store))


class Flaky:
    """A store whose calls can be made to fail, before or after they are carried out."""

    def __init__(self, store):
        self.store, self.fault, self.callers = store, None, Counter()

    @property
    def calls(self):
        return self.callers.total()

    def __getattr__(self, name):
        def call(*arguments):
            self.callers[threading.get_ident()] += 1
            result = None if self.fault == "before" else getattr(self.store, name)(*arguments)
            if self.fault:
                raise StoreUnavailable("timed out")
            return result

        return call


class Fleet:
    """Workers on one store."""

    def __init__(self, store, config, workers=1, now=NOON):
        self.store, self.config, self.now = Flaky(store), config, now
        self.workers = []
        for _ in range(workers):
            self.add_worker()
        self.wait(1.0)

    def add_worker(self):
        worker = Leaser(self.store)
        worker.configure(self.config)
        self.workers.append(worker)
        self.step(worker)
        return worker

    def reload(self, config):
        self.config = config
        for worker in self.workers:
            worker.configure(config)
            self.step(worker)

    def step(self, worker):
        """Step for as long as its thread would be woken again."""
        for _ in range(20):
            worker.holds.wake.clear()
            try:
                worker.step(self.now)
            except StoreUnavailable:
                return
            if not worker.holds.wake.is_set():
                return
        raise AssertionError("the worker never comes to rest")

    def wait(self, seconds, steps=None):
        steps = steps or max(1, round(seconds))
        for _ in range(steps):
            self.now += seconds / steps
            for worker in self.workers:
                self.step(worker)

    def bid(self, key="shoes", amount=BID, worker=0, hold=None):
        """One request as the engine handles it. A refill that it calls for comes after it."""
        leaser = self.workers[worker]
        local_budget, hold = leaser.local_budgets[key], hold or self.config.exchanges["demo"].hold("banner")
        bid = reserve(local_budget, amount, hold, self.now) if local_budget.pace else None
        if leaser.holds.wake.is_set():
            self.step(leaser)
        return bid

    def bid_until_refused(self, *arguments, **options):
        bids, refusals = [], 0
        while refusals < 3:
            bid = self.bid(*arguments, **options)
            refusals = 0 if bid else refusals + 1
            bids += [bid] if bid else []
        return bids

    def spend_all(self, *arguments, **options):
        bids = self.bid_until_refused(*arguments, **options)
        self.settle(*map(bill, bids))
        return len(bids)

    def settle(self, *settlements):
        dated = [(one, Day.at(one.bid_time, self.config.server.zone).number) for one in settlements]
        return self.store.settle(dated, self.now)

    def totals(self, key="shoes"):
        return self.store.store.read().totals.get(key, AccountTotals())

    def held(self, key="shoes"):
        return in_hand(self.store.store.read().leases, self.now)[0][key]

    def free(self, key="shoes"):
        return [worker.local_budgets[key].free for worker in self.workers]
