"""Random histories of bids, notices, faults and deaths, against a model that only lists the bids."""

import itertools
from contextlib import ExitStack, suppress

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from bidder.money.status import in_hand
from bidder.stores import StoreUnavailable
from tests.bidder.money.rig import BID, MIDNIGHT, Fleet, Place, bill, campaign, configuration

TEST, CONTROL = "hats/trial/test", "hats/trial/control"
BUDGETS = {"shoes": 40 * BID, "hats": 40 * BID, TEST: 10 * BID, CONTROL: 30 * BID}
DAILY = 25 * BID
LONGEST_HOLD = 8
CONFIG = configuration(
    campaign("shoes", 0.16, daily_budget=0.1),
    campaign("hats", 0.16),
    experiments=[{"id": "trial", "design": "split", "campaigns": ["hats"], "test_share": 0.25}],
    hold=LONGEST_HOLD,
)
workers = st.integers(0, 2)
faults = st.sampled_from([None, None, None, "before", "after"])


class Money(RuleBasedStateMachine):
    def __init__(self, folder, url):
        super().__init__()
        self.resources = ExitStack()
        self.fleet = Fleet(Place(folder, url, self.resources).open(), CONFIG, workers=3, now=MIDNIGHT - 15)
        self.expiry = {}
        self.ended, self.costs, self.late = set(), {}, set()

    @rule(
        worker=workers,
        key=st.sampled_from(["shoes", TEST, CONTROL]),
        amount=st.integers(BID // 2, 3 * BID),
        hold=st.sampled_from([1, LONGEST_HOLD]),
        count=st.sampled_from([1, 3, 30]),
        fault=faults,
    )
    def bid(self, worker, key, amount, hold, count, fault):
        self.fleet.store.fault = fault
        for _ in range(count):
            if bid := self.fleet.bid(key, amount, worker, hold):
                self.expiry[bid] = self.fleet.now + hold

    @rule(chance=st.randoms(use_true_random=True), share=st.sampled_from([0.5, 1]), fault=faults)
    def notify(self, chance, share, fault):
        bids = chance.choices(list(self.expiry)[-40:], k=12) if self.expiry else []
        notices = [chance.choice([bid, bill(bid, int(share * bid.reserved))]) for bid in bids]
        self.fleet.store.fault, results = fault, None
        with suppress(StoreUnavailable):
            results = self.fleet.settle(*notices)
        if fault == "before":
            return
        for index, (bid, notice) in enumerate(zip(bids, notices, strict=True)):
            first = notice.kind == "bill" and bid not in self.costs
            if first:
                self.costs[bid] = notice.cost
                if not self.holding(bid):
                    self.late.add(bid)
            self.ended.add(bid)
            if results and notice.kind == "bill":
                assert results[index] == (first, self.costs[bid])

    @rule(seconds=st.sampled_from([0.1, 0.3, 1.1, 4, 13]), awake=st.sets(workers), fault=faults)
    def wait(self, seconds, awake, fault):
        self.fleet.store.fault = fault
        self.fleet.now += seconds
        for worker in awake:
            self.fleet.step(self.fleet.workers[worker])

    @rule(worker=workers, cleanly=st.booleans(), fault=faults)
    def replace_a_worker(self, worker, cleanly, fault):
        self.fleet.store.fault = fault
        leaving = self.fleet.workers.pop(worker)
        if cleanly:
            with suppress(StoreUnavailable):
                leaving.stop(self.fleet.now)
        self.fleet.add_worker()

    def holding(self, bid):
        return bid not in self.ended and self.fleet.now < self.expiry[bid]

    def usable(self, key):
        """What workers could bid at this moment without asking anyone."""
        alive = [one for one in self.fleet.workers if one.holds.expires > self.fleet.now]
        return sum(
            local_budget.free
            for one in alive
            for name, local_budget in one.local_budgets.items()
            if name.startswith(key)
        )

    @invariant()
    def the_books_are_right_and_no_budget_is_passed(self):
        books = self.fleet.store.store.read()
        held, leased = in_hand(books.leases, self.fleet.now)
        for key, budget in BUDGETS.items():
            bids = [bid for bid in self.expiry if bid.account.startswith(key)]
            costs = [self.costs[bid] for bid in bids if bid in self.costs]
            totals = self.fleet.totals(key)
            assert (totals.spent, totals.impressions) == (sum(costs), len(costs))
            at_risk = sum(bid.reserved for bid in bids if self.holding(bid)) + self.usable(key)
            assert at_risk <= held[key] + leased[key] <= totals.out
            assert totals.spent + totals.out <= budget + sum(
                self.costs[bid] for bid in bids if bid in self.late
            )

    @invariant()
    def no_day_passes_its_budget(self):
        for today in (False, True):
            bids = [b for b in self.expiry if b.account == "shoes" and (b.bid_time >= MIDNIGHT) == today]
            spent = sum(self.costs.get(bid, 0) for bid in bids if bid not in self.late)
            usable = self.usable("shoes") if (self.fleet.now >= MIDNIGHT) == today else 0
            assert spent + sum(bid.reserved for bid in bids if self.holding(bid)) + usable <= DAILY

    def teardown(self):
        with self.resources:
            self.fleet.store.fault = None
            self.fleet.wait(30, steps=6)
            for key in BUDGETS:
                assert self.fleet.totals(key).out == self.usable(key), "money has leaked"


def test_spent_and_held_and_leased_never_pass_the_budget(place):
    folders = (place.folder / str(number) for number in itertools.count())
    run_state_machine_as_test(
        lambda: Money(next(folders), place.url), settings=settings(max_examples=25, stateful_step_count=40)
    )
