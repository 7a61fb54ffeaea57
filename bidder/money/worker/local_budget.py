"""The money in one worker's hands. This is all of the package that the bid path runs."""

import math
import secrets
import threading
from collections import defaultdict
from typing import NamedTuple

from bidder.money.store.base import SLOTS_A_HOLD, SLOTS_A_SECOND, Lapse, lease_id


class Slot(NamedTuple):
    """Holds that expire together."""

    lease: str
    placed: defaultdict[str, int]
    last_bid: float
    """The time of the latest bid whose hold it covers."""


class Holds:
    """A worker's open holds on all accounts. `lock` guards them, and the worker's local budgets too."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.wake = threading.Event()
        self.used: set[str] = set()
        """The accounts that bids have asked for money since the last look."""
        self.low: set[str] = set()
        """Those of them that cannot wait."""
        self.usual = math.inf
        """The longest hold that the configuration sets. A request may ask for a longer one."""
        self.start_over()

    def start_over(self) -> None:
        self.worker = secrets.token_urlsafe(9)
        self.expires = -math.inf
        """When the store takes the leases back, unless it hears from the worker."""
        self.last_end = -math.inf
        """When the latest hold so far ends."""
        self.swept = 0
        self.current: dict[object, Slot] = {}
        """By the length of the hold, paired with the wait for a win notice where there is one."""
        self._placed: dict[int, defaultdict[str, int]] = {}

    def open_slot(self, hold_seconds: float, now: float, extra: int) -> Slot | None:
        """`extra` is the seconds that a win notice adds to the hold."""
        width = max(1, int(hold_seconds * SLOTS_A_SECOND / SLOTS_A_HOLD))
        # Past the swept slots, even if the clock has been set back.
        number = max(math.ceil((now + hold_seconds) * SLOTS_A_SECOND / width) * width, self.swept + 1)
        end = number / SLOTS_A_SECOND
        # A hold of unusual length is covered by the next renewal, a quarter of a second away.
        if (end if hold_seconds <= self.usual else now + self.usual) > self.expires:
            return None
        self.last_end = max(self.last_end, end)
        placed = self._placed.setdefault(number, defaultdict(int))
        return Slot(lease_id(self.worker, number, extra), placed, end - hold_seconds)

    def sweep(self, now: float) -> list[Lapse]:
        """Close the slots that have expired."""
        over = [number for number in self._placed if number <= now * SLOTS_A_SECOND]
        if over:
            self.swept = max(over)
            self.current = {}
        return [Lapse(number, *item) for number in over for item in self._placed.pop(number).items()]

    def stop(self, now: float) -> float:
        """Allow no more holds, and say when the last one ends."""
        self.expires = -math.inf
        self.current = {}
        return max([now, *(number / SLOTS_A_SECOND for number in self._placed)])


class LocalBudget:
    """What a worker may bid for one account."""

    __slots__ = ("_holds", "bids", "free", "key", "low_water", "pace", "refused")

    def __init__(self, key: str, holds: Holds) -> None:
        self.key = key
        self.pace = 0.0
        """What to multiply the campaign's value by. Zero when there is no money."""
        self.free = 0
        self.low_water = 0
        self.refused = 0
        """The latest amount that it could not cover."""
        self.bids = 0
        """Made since the store was last told."""
        self._holds = holds

    def reserve(
        self, amount: int, hold_seconds: float, now: float, win_seconds: float | None = None
    ) -> str | None:
        """Hold an amount for a bid, and name the lease for its notices. None if it cannot. No I/O.

        With `win_seconds`, the hold ends that soon unless a win notice comes.
        """
        holds = self._holds
        with holds.lock:
            holds.used.add(self.key)
            if amount > self.free:
                if not self.refused:
                    self._call_for_money()
                self.refused = amount
                return None
            kind = hold_seconds if win_seconds is None else (hold_seconds, win_seconds)
            slot = holds.current.get(kind)
            if slot is None or now > slot.last_bid:
                first = min(hold_seconds, win_seconds or hold_seconds)
                slot = holds.open_slot(first, now, math.ceil(hold_seconds - first))
                if slot is None:
                    return None
                holds.current[kind] = slot
            self.bids += 1
            slot.placed[self.key] += amount
            self.free -= amount
            if self.free < self.low_water:
                self._call_for_money()
            return slot.lease

    def _call_for_money(self) -> None:
        self.low_water = 0
        self._holds.low.add(self.key)
        self._holds.wake.set()
