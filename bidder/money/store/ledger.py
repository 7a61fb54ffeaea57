"""The rules of the books, applied to rows in memory. lua/ledger.lua has the same rules for Redis."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import msgspec

from bidder.money.accounts import books_of, campaign_of
from bidder.money.store.base import (
    DAYS_KEPT,
    AccountTotals,
    Renewal,
    Settled,
    Settlement,
    won_hold,
    worker_and_slot,
)


class LeaseBalance(msgspec.Struct, array_like=True, gc=False):
    granted: int = 0
    released: int = 0


class Outcome(NamedTuple):
    """How far a bid that won has come. `held` is won, with its hold moved to the store's own lease."""

    state: Literal["won", "held", "guessed", "billed"]
    cost: int = 0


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
    outcomes: dict[tuple[int, str], Outcome] = field(default_factory=dict)
    """By the bid's second and id."""
    losses: set[tuple[str, int, str]] = field(default_factory=set)
    """The bids that left their slot without a bill: worker, slot and bid id."""
    new_holders: dict[str, int] = field(default_factory=dict)
    """The store's own leases that it has begun for won bids, and when each expires."""
    new_bills: int = 0

    def renew(self, renewal: Renewal, granting: bool) -> dict[str, int]:
        """Take back what has expired or is returned, then grant what the limits allow."""
        worker = renewal.worker
        for slot, account, placed in renewal.lapses:
            self._release(worker, account, placed - self.settled.get((worker, slot, account), 0))
        for account, amount in renewal.returns.items():
            self._grant(worker, account, -amount)
        for account, plan in renewal.plans.items():
            self.totals[account].plan = plan
        for account, bids in renewal.bids.items():
            for totals in self._books(account):
                totals.bids += bids
        grants = {}
        for account, amount, limits in renewal.asks:
            rooms = (limit.room(self.totals[limit.account], renewal.day) for limit in limits)
            grants[account] = max(0, min(amount, *rooms)) if granting else 0
            self._grant(worker, account, grants[account])
        return grants

    def reap(self, account: str, lease: LeaseBalance) -> None:
        for totals in self._books(account):
            totals.out -= lease.granted - lease.released

    def settle(self, one: Settlement, day: int, now: float) -> Settled:
        bid = (int(one.bid_time), one.bid_id)
        state, booked = self.outcomes.get(bid, (None, 0))
        if one.kind == "click":
            self._count(one.account, clicks=int(state is None))
            self.outcomes[bid] = Outcome("won")
            return Settled(state is None, 0)
        if state in ("billed", "guessed"):
            if one.kind != "bill":
                return Settled(False, 0)
            if state == "billed" or one.guessed:
                return Settled(False, booked)
        elif one.kind == "loss":
            if state == "held":
                self.outcomes[bid] = Outcome("won")
            return Settled(self._end_hold(one, state == "held"), 0)
        elif one.kind == "win":
            if state is None:
                self._count(one.account, wins=1)
                self.outcomes[bid] = Outcome("held" if self._hold_won(one, now) else "won")
            return Settled(state is None, 0)
        else:
            self._end_hold(one, state == "held")
            self._count(one.account, wins=int(state is None), impressions=1)
            self.new_bills += 1
        self.outcomes[bid] = Outcome("guessed" if one.guessed else "billed", one.cost)
        for totals in self._books(one.account):
            _spend(totals, one.cost - booked, day)
        return Settled(True, one.cost)

    def restore(self, account: str, least: AccountTotals) -> None:
        totals = self.totals[account]
        missing = max(0, least.impressions - totals.impressions)
        totals.impressions += missing
        self.new_bills += missing if account == campaign_of(account) else 0
        totals.spent = max(totals.spent, least.spent)
        totals.days |= {day: max(spent, totals.days.get(day, 0)) for day, spent in least.days.items()}

    def _end_hold(self, one: Settlement, moved: bool) -> bool:
        if not moved:
            return self._leave_slot(one)
        held = won_hold(one.lease)
        if held is None or held[0] not in self.swept:
            return False
        self._release(held[0], one.account, one.reserved)
        return True

    def _hold_won(self, one: Settlement, now: float) -> bool:
        held = won_hold(one.lease)
        if held is None or held[1] <= now or (*worker_and_slot(one.lease), one.bid_id) in self.losses:
            return False
        self._leave_slot(one, moving=True)
        holder, until = held
        if holder not in self.swept:
            self.swept[holder] = 0
            self.new_holders[holder] = until
        self._grant(holder, one.account, one.reserved)
        return True

    def _leave_slot(self, one: Settlement, moving: bool = False) -> bool:
        """Whether the bid still had its hold in its worker's slot."""
        worker, slot = worker_and_slot(one.lease)
        if slot <= self.swept.get(worker, slot) or (worker, slot, one.bid_id) in self.losses:
            return False
        where = (worker, slot, one.account)
        self.settled[where] = self.settled.get(where, 0) + one.reserved
        self._release(worker, one.account, one.reserved, moving)
        if one.kind != "bill":
            self.losses.add((worker, slot, one.bid_id))
        return True

    def _books(self, account: str) -> list[AccountTotals]:
        return [self.totals[key] for key in books_of(account)]

    def _count(self, account: str, wins: int = 0, impressions: int = 0, clicks: int = 0) -> None:
        for totals in self._books(account):
            totals.wins += wins
            totals.clicks += clicks
            totals.impressions += impressions

    def _grant(self, worker: str, account: str, amount: int) -> None:
        self.leases[worker, account].granted += amount
        for totals in self._books(account):
            totals.out += amount

    def _release(self, worker: str, account: str, amount: int, moving: bool = False) -> None:
        lease = self.leases[worker, account]
        # A store restored from an older copy gets notices for money that it never granted.
        amount = max(0, min(amount, lease.granted - lease.released))
        lease.released += amount
        for totals in self._books(account):
            totals.out -= amount
            totals.released += 0 if moving else amount


def _spend(totals: AccountTotals, cost: int, day: int) -> None:
    """The cost is negative when a guess is corrected downward."""
    totals.spent = max(0, totals.spent + cost)
    if day not in totals.days:
        totals.days = {old: spent for old, spent in totals.days.items() if old > day - DAYS_KEPT}
    totals.days[day] = max(0, totals.days.get(day, 0) + cost)
