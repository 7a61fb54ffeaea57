"""How much of one account a worker should have in hand."""

import math
from collections.abc import Mapping

from bidder.money.accounts import Account, Day
from bidder.money.limits import limits_of
from bidder.money.pacing import Pacer
from bidder.money.store.base import AccountTotals, Ask
from bidder.money.worker.local_budget import Holds, LocalBudget

# An idle worker keeps enough for a burst at its top speed, until a refill can arrive.
_STANDBY_BIDS = 5000
# The most that all idle workers, and all busy ones, have in hand, as parts of what is left.
_IDLE_PARTS, _BUSY_PARTS = 32, 4
_LONE_PARTS = 4
# A busy worker keeps about this many seconds of its recent bidding.
_SECONDS_IN_HAND = 20
_MEMORY_SECONDS = 5
_IDLE_SECONDS = 1.0
# Money is leased this long before a flight starts.
_NOTICE_SECONDS = 2.0
_LONGEST_REST = 30.0


class LeaseSizer:
    """The leasing thread's side of a local budget."""

    def __init__(self, account: Account, holds: Holds) -> None:
        self.account = account
        self.local_budget = LocalBudget(account.key, holds)
        self.due = -math.inf
        """When to review it even if nothing happens."""
        self.ask: Ask | None = None
        self.plan: str | None = None
        self.returning = 0
        self.placed = 0
        self._holds = holds
        self._pacer = Pacer()
        self._taken = 0
        self._recent = 0.0
        self._last_use = -math.inf
        self._refused = 0

    def receive(self, amount: int) -> None:
        with self._holds.lock:
            self.local_budget.free += amount
        self._taken += amount

    def start_over(self) -> None:
        """Forget a lease that the store no longer knows. The caller has the lock."""
        self.local_budget.free = self.returning = self.placed = self._taken = 0
        self.ask = None
        self.due = -math.inf

    def give_up(self) -> None:
        self._keep(0)
        self.ask = self.plan = None
        self.local_budget.pace = 0.0

    def review(self, books: Mapping[str, AccountTotals], workers: int, day: Day, now: float) -> None:
        """Set the pace, and decide what to ask for or to return."""
        account, local_budget = self.account, self.local_budget
        free = self._note_use(now)
        self.due = min(now + _LONGEST_REST, day.end, _next_edge(account, now))
        if not account.runs(now, _NOTICE_SECONDS):
            self.give_up()
            return
        limits, room, control, self.plan = limits_of(account, books, self._pacer, day, now)
        room += self.returning
        pool = max(0, room + free)
        busy = now < self._last_use + _IDLE_SECONDS
        target = self._target(pool, workers, busy)
        short = free < target / 2 or (busy and free < self._refused <= target)
        self.ask = Ask(account.key, target - free, limits) if short and room > 0 else None
        if free > min(pool, target * 3 // 2):
            self._keep(target)
        local_budget.low_water = target // 2 if room > 0 else 0
        # What is left may be too little for any bid, which only a refusal can show.
        funded = pool >= max(1, min(self._refused, account.full_bid))
        local_budget.pace = round(control.pace, 4) if funded else 0.0
        self.due = min(self.due, now + control.steady, self._last_use + _IDLE_SECONDS if busy else math.inf)

    def _note_use(self, now: float) -> int:
        with self._holds.lock:
            free, refused = self.local_budget.free, self.local_budget.refused
            self.local_budget.refused = 0
        placed = self._taken - free
        if placed > self.placed or refused:
            fading = math.exp(min(0.0, self._last_use - now) / _MEMORY_SECONDS)
            self._recent = self._recent * fading + placed - self.placed
            self.placed = placed
            self._last_use = now
            self._refused = refused
        return free

    def _target(self, pool: int, workers: int, busy: bool) -> int:
        """What to have in hand, out of the `pool` that no bid holds and no other worker has."""
        bid = self.account.full_bid
        target = min(_STANDBY_BIDS * bid, pool // (_LONE_PARTS if workers == 1 else _IDLE_PARTS * workers))
        if busy:
            usual = int(self._recent * _SECONDS_IN_HAND / _MEMORY_SECONDS)
            refused = self._refused if self._refused <= pool else 0
            target = max(target, min(usual, pool // (_BUSY_PARTS * workers)), 2 * bid, 2 * refused)
        else:
            # The last few bids' worth is left for whichever worker has the traffic.
            target = max(target, bid) if workers == 1 or pool >= workers * bid else 0
        return min(target, pool)

    def _keep(self, amount: int) -> None:
        with self._holds.lock:
            excess = max(0, self.local_budget.free - amount)
            self.local_budget.free -= excess
            self.placed = self._taken - excess - self.local_budget.free
        self._taken -= excess
        self.returning += excess


def _next_edge(account: Account, now: float) -> float:
    edges = (edge for start, end in account.periods for edge in (start - _NOTICE_SECONDS, end))
    return min((edge for edge in edges if edge > now), default=math.inf)
