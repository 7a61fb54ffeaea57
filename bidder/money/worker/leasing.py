"""Keeps one worker's local budgets filled from the store. It has no thread or clock of its own."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, tzinfo

import msgspec

from bidder.config import Config
from bidder.money.accounts import Day, accounts_of, campaign_of, longest_hold
from bidder.money.gauges import campaign_gauges
from bidder.money.limits import left_of
from bidder.money.store.base import SLOTS_A_HOLD, AccountTotals, Lapse, Renewal, Renewed, Store
from bidder.money.worker.lease_sizing import LeaseSizer
from bidder.money.worker.local_budget import Holds, LocalBudget
from bidder.stores import StoreUnavailable

logger = logging.getLogger(__name__)

TICK_SECONDS = 0.25
MOST_SKEW_SECONDS = 5.0
_HEARTBEAT_SECONDS = 1.0
# Bills that an outage kept out get this long to be booked before their holds may expire.
_GRACE_SECONDS = 3.0
# With many accounts in play, news is fetched and holds are reported less often.
_REVIEWS_A_SECOND = 500
_REPORTS_A_SECOND = 200


class Leaser:
    """`configure` and `local_budgets` are for any thread; `step` and `stop` are for one at a time."""

    def __init__(self, store: Store) -> None:
        self.holds = Holds()
        self.local_budgets: dict[str, LocalBudget] = {}
        self.generation = 0
        self.zone: tzinfo = UTC
        self.skew = 0.0
        """Seconds by which this node's clock is ahead of the store's."""
        self.went_back = False
        self.halted = False
        """Whether the clock or the books cannot be trusted. It then returns its leases, and takes none."""
        self._store = store
        self._sizers: dict[str, LeaseSizer] = {}
        self._families: dict[str, list[str]] = {}
        self._longest_hold = 1.0
        self._configured = False
        self._own_workers = self._workers = 1
        self._day = Day(0, 0.0, 0.0)
        self._calm_from = self._polled = self._rested = self._next_report = self._last_step = -math.inf
        self._reap_from = math.inf
        self._unreported = self._news = self._hurried = False
        self._waiting: set[str] = set()
        """The accounts with something to ask for, return or share."""
        self._start_over()

    def configure(self, config: Config) -> None:
        accounts = {account.key: account for account in accounts_of(config)}
        sizers = self._sizers.copy()
        for key, account in accounts.items():
            if key not in sizers:
                sizers[key] = LeaseSizer(account, self.holds)
        families: dict[str, list[str]] = {}
        for key, sizer in sizers.items():
            # One that is no longer configured stays, to return its lease and see its holds out.
            sizer.account = accounts.get(key) or replace(sizer.account, periods=())
            families.setdefault(campaign_of(key), []).append(key)
        self.zone, self._own_workers = config.server.zone, config.server.workers
        self._longest_hold = self.holds.usual = longest_hold(config)
        self._sizers = sizers
        self._families = families
        self.local_budgets = {key: sizers[key].local_budget for key in accounts}
        self._configured = True
        self.holds.wake.set()

    def step(self, now: float) -> None:
        """Review what needs it, and call the store if there is a reason to."""
        # After a reload, and after the clock has been set back, no earlier reckoning holds.
        if self._configured or now < self._last_step:
            self._configured = False
            self._day = Day(0, 0.0, 0.0)
            self._polled = self._rested = self._next_report = -math.inf
            self._calm_from = min(self._calm_from, now + _GRACE_SECONDS)
        self._last_step = now
        # A start may follow an outage too.
        self._reap_from = min(self._reap_from, now + _GRACE_SECONDS)
        if not self._day.start <= now < self._day.end:
            self._day = Day.at(now, self.zone)
            self._stale.update(self._sizers)
        polling = self._poll_is_due(now)
        self._review(self._to_review(now, polling), now)
        if self._unconfirmed is not None:
            self._send(self._unconfirmed, now)
            return
        with self.holds.lock:
            # A fast clock must not end holds early.
            lapses = self.holds.sweep(now - max(self.skew, 0)) if now >= self._calm_from else []
        if polling or lapses or self._waiting:
            self._send(self._renewal(now, lapses, polling), now)

    def stop(self, now: float) -> None:
        """Return all that no bid holds. The holds stay in the store until the last of them ends."""
        with self.holds.lock:
            last_hold = self.holds.stop(now)
        if self._unconfirmed is not None:
            self._confirm(self._unconfirmed)
        if not self._serial:
            return
        for sizer in self._sizers.values():
            sizer.give_up()
        self.generation += 1
        self._waiting = set(self._sizers)
        renewal = self._renewal(now, [], polling=False)
        renewal.alive, renewal.expires, renewal.placed = 0.0, last_hold, self._placed()
        renewal.bids = self._take_bids()
        self._store.renew(renewal)

    def note_outage(self, now: float) -> None:
        """Bills may have been kept waiting, so let no hold expire just yet."""
        self._calm_from = now + _GRACE_SECONDS

    def note_clock_jump(self, seconds: float) -> None:
        """Take the clock for wrong until the store has been asked."""
        self._judge(self.skew + seconds, self.went_back)
        self.hurry()

    def left(self, campaign: str) -> int:
        """What it has not spent, of its budget or of today's."""
        sizer = self._sizers.get(campaign)
        return left_of(sizer.account, self._books, self._day.number) if sizer else 0

    def gauges(self, now: float) -> str:
        """For any thread. Nothing until the books have been read, since zeros would be wrong."""
        books, local_budgets = self._books, self.local_budgets
        if not self._version:
            return ""
        accounts = [self._sizers[key].account for key in local_budgets]
        paces = {key: one.pace for key, one in local_budgets.items()}
        return campaign_gauges(accounts, books, paces, Day.at(now, self.zone).number)

    def hurry(self) -> None:
        """Fetch the news now: money may have come back to an account that had none."""
        self._hurried = True
        self.holds.wake.set()

    def _judge(self, skew: float, went_back: bool) -> None:
        self.skew = skew
        self.went_back = went_back
        halted = went_back or abs(skew) > MOST_SKEW_SECONDS
        if halted != self.halted:
            self.halted = halted
            self._stale.update(self._sizers)

    def _start_over(self) -> None:
        self._serial = self._version = 0
        self._books: dict[str, AccountTotals] = {}
        self._stale = set(self._sizers)
        self._waiting = set()
        self._unconfirmed: Renewal | None = None
        with self.holds.lock:
            self.holds.start_over()
            for sizer in self._sizers.values():
                sizer.start_over()

    def _poll_is_due(self, now: float) -> bool:
        if now < self._rested:
            return False
        gap = TICK_SECONDS if self._news or self.holds.used else _HEARTBEAT_SECONDS
        due, self._hurried = self._hurried or now >= self._polled + gap, False
        return due

    def _to_review(self, now: float, polling: bool) -> set[str]:
        holds = self.holds
        with holds.lock:
            keys, holds.low = holds.low, set()
            if holds.used:
                self._unreported = True
                if polling:
                    keys, holds.used = keys | holds.used, set()
        if polling:
            keys.update(key for key, sizer in self._sizers.items() if sizer.due <= now)
        keys, self._stale = keys | self._stale, set()
        return keys

    def _review(self, keys: Iterable[str], now: float) -> None:
        if not self._serial:
            self._stale.update(keys)
            return
        workers = max(self._workers, self._own_workers)
        changed = False
        for key in keys:
            sizer = self._sizers[key]
            pace = sizer.local_budget.pace
            if self.halted:
                sizer.give_up()
            else:
                sizer.review(self._books, workers, self._day, now)
            changed |= pace != sizer.local_budget.pace
            if sizer.ask or sizer.returning or sizer.plan:
                self._waiting.add(key)
        self.generation += changed

    def _renewal(self, now: float, lapses: list[Lapse], polling: bool) -> Renewal:
        # How long the worker may go on bidding without the store.
        term = min(max(self._longest_hold / 10, 3.0), 60.0)
        covered = max(self.holds.expires, self.holds.last_end)
        renewal = Renewal(
            worker=self.holds.worker,
            serial=self._serial + 1,
            now=now,
            day=self._day.number,
            alive=now + term,
            expires=max(covered, now + term + self._longest_hold * (1 + 1 / SLOTS_A_HOLD)),
            swept=self.holds.swept,
            lapses=lapses,
            since=self._version if polling else None,
            reap=polling and now >= max(self._calm_from, self._reap_from),
        )
        waiting = {key: self._sizers[key] for key in sorted(self._waiting)}
        renewal.asks = [one.ask for one in waiting.values() if one.ask]
        renewal.returns = {key: one.returning for key, one in waiting.items() if one.returning}
        renewal.plans = {key: one.plan for key, one in waiting.items() if one.plan}
        for one in waiting.values():
            one.ask = None
            one.returning = 0
            one.plan = None
        self._waiting = set()
        if polling and self._unreported and now >= self._next_report:
            renewal.placed = self._placed()
            renewal.bids = self._take_bids()
            self._unreported = False
            self._next_report = now + len(renewal.placed) / _REPORTS_A_SECOND
        return renewal

    def _placed(self) -> dict[str, int]:
        return {key: one.placed for key, one in self._sizers.items() if one.placed}

    def _take_bids(self) -> dict[str, int]:
        local_budgets = [one.local_budget for one in self._sizers.values() if one.local_budget.bids]
        with self.holds.lock:
            counts = {one.key: one.bids for one in local_budgets}
            for one in local_budgets:
                one.bids = 0
        return counts

    def _send(self, renewal: Renewal, now: float) -> None:
        repeat = renewal is self._unconfirmed
        renewed = self._confirm(renewal)
        if repeat:
            self.note_outage(now)
        if renewed is not None:
            self._take(renewal, renewed, now)
        if repeat or renewed is None:
            self.hurry()

    def _confirm(self, renewal: Renewal) -> Renewed | None:
        # If the call fails it is repeated without its asks, whose limits may by then be another day's.
        self._unconfirmed = msgspec.structs.replace(renewal, asks=(), since=self._version, reap=False)
        try:
            renewed = self._store.renew(renewal)
        except StoreUnavailable:
            self._stale.update(ask.account for ask in renewal.asks)
            raise
        self._unconfirmed = None
        if renewed is None:
            logger.warning("The store has ended this worker's leases, or lost them. Taking new ones.")
            self._start_over()
            return None
        self._serial = renewal.serial
        for key, amount in renewed.grants.items():
            self._sizers[key].receive(amount)
        return renewed

    def _take(self, renewal: Renewal, renewed: Renewed, now: float) -> None:
        self.holds.expires = renewal.expires
        self._books.update(renewed.totals)
        self._judge(renewed.skew, renewed.went_back)
        families = self._families
        keys = {key for campaign in map(campaign_of, renewed.totals) for key in families.get(campaign, ())}
        if renewed.workers != self._workers:
            self._workers = renewed.workers
            keys.update(self._sizers)
        keys, self._stale = keys | self._stale, set()
        self._review(keys, now)
        if renewal.since is not None:
            self._version = renewed.version
            self._news = bool(renewed.totals)
            self._polled = now
            self._rested = now + min(len(keys) / _REVIEWS_A_SECOND, _HEARTBEAT_SECONDS)
        if self._waiting:
            self.holds.wake.set()
