"""The rules of the books, applied to rows in memory. ledger.lua has the same rules for Redis."""

from collections import defaultdict
from dataclasses import dataclass, field

import msgspec

from bidder.money.accounts import books_of
from bidder.money.store.base import DAYS_KEPT, AccountTotals, Renewal, Settled, Settlement, worker_and_slot


class LeaseBalance(msgspec.Struct, array_like=True, gc=False):
    granted: int = 0
    released: int = 0


@dataclass
class Ledger:
    """The rows that one transaction needs. A row that is absent here is absent from the store."""

    totals: defaultdict[str, AccountTotals] = field(default_factory=lambda: defaultdict(AccountTotals))
    leases: defaultdict[tuple[str, str], LeaseBalance] = field(
        default_factory=lambda: defaultdict(LeaseBalance)
    )
    """By worker and account."""
    settled: dict[tuple[str, int, str], int] = field(default_factory=dict)
    """The holds that notices have released, by worker, slot and account."""
    swept: dict[str, int] = field(default_factory=dict)
    bills: dict[tuple[int, str], int] = field(default_factory=dict)
    """Costs, by the bid's second and id."""
    losses: set[tuple[str, int, str]] = field(default_factory=set)
    """Worker, slot and bid id."""

    def renew(self, renewal: Renewal) -> dict[str, int]:
        """Take back what has expired or is returned, then grant what the limits allow."""
        worker = renewal.worker
        for slot, account, placed in renewal.lapses:
            self._release(worker, account, placed - self.settled.get((worker, slot, account), 0))
        for account, amount in renewal.returns.items():
            self._grant(worker, account, -amount)
        for account, plan in renewal.plans.items():
            self.totals[account].plan = plan
        grants = {}
        for account, amount, limits in renewal.asks:
            rooms = (limit.room(self.totals[limit.account], renewal.day) for limit in limits)
            grants[account] = max(0, min(amount, *rooms))
            self._grant(worker, account, grants[account])
        return grants

    def reap(self, account: str, lease: LeaseBalance) -> None:
        for key in books_of(account):
            self.totals[key].out -= lease.granted - lease.released

    def settle(self, one: Settlement, day: int) -> Settled:
        bill = (int(one.bid_time), one.bid_id)
        if bill in self.bills:
            return Settled(False, self.bills[bill] if one.kind == "bill" else 0)
        worker, slot = worker_and_slot(one.lease)
        holding = slot > self.swept.get(worker, slot) and (worker, slot, one.bid_id) not in self.losses
        if holding:
            where = (worker, slot, one.account)
            self.settled[where] = self.settled.get(where, 0) + one.reserved
            self._release(worker, one.account, one.reserved)
        if one.kind == "loss":
            if holding:
                self.losses.add((worker, slot, one.bid_id))
            return Settled(holding, 0)
        self.bills[bill] = one.cost
        for key in books_of(one.account):
            _spend(self.totals[key], one.cost, day)
        return Settled(True, one.cost)

    def _grant(self, worker: str, account: str, amount: int) -> None:
        self.leases[worker, account].granted += amount
        for key in books_of(account):
            self.totals[key].out += amount

    def _release(self, worker: str, account: str, amount: int) -> None:
        lease = self.leases[worker, account]
        # A store restored from an older copy gets notices for money that it never granted.
        amount = max(0, min(amount, lease.granted - lease.released))
        lease.released += amount
        for key in books_of(account):
            self.totals[key].out -= amount
            self.totals[key].released += amount


def _spend(totals: AccountTotals, cost: int, day: int) -> None:
    totals.spent += cost
    totals.impressions += 1
    if day not in totals.days:
        totals.days = {old: spent for old, spent in totals.days.items() if old > day - DAYS_KEPT}
    totals.days[day] = totals.days.get(day, 0) + cost
