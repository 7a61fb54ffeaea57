"""A worker's money: local budgets to bid from, and two threads that do all the talking to the store."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from bidder import metrics
from bidder.config import Config
from bidder.money.accounts import Day
from bidder.money.advice import WENT_BACK
from bidder.money.store.base import Settled, Settlement, Store
from bidder.money.unbilled import UnbilledGuard
from bidder.money.worker.booking import GroupCommit
from bidder.money.worker.leasing import MOST_SKEW_SECONDS, TICK_SECONDS, Leaser
from bidder.money.worker.local_budget import LocalBudget
from bidder.stores import StoreUnavailable

logger = logging.getLogger(__name__)

# The least time between two steps, so that a budget's last bids cannot flood the store.
_PAUSE_SECONDS = 0.002
# A store or a machine that stalls for this long has kept bills waiting too.
_STALL_SECONDS = 1.5
_NOTES_SECONDS = 0.5


class Banker:
    """Configure it, start it, and close it, which closes the store too. Any thread may use it."""

    def __init__(self, store: Store) -> None:
        self.unbilled = UnbilledGuard()
        self._store = store
        self._leaser = Leaser(store)
        self._booker: GroupCommit[Settlement, Settled] = GroupCommit(
            lambda batch: self._book(batch, time.time()), "booker"
        )
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._lease, name="leaser", daemon=True)
        self._failing: set[str] = set()
        self._shared = False
        self._last_step = time.monotonic()
        self._clock_offset = time.time() - time.monotonic()
        self._booking_failed = self._next_notes = -math.inf
        self._halts: set[str] = set()

    @property
    def generation(self) -> int:
        """Changes whenever any local budget's pace does."""
        return self._leaser.generation

    @property
    def halted(self) -> bool:
        """Whether no bid may be made, because the books went backwards or the clock is wrong."""
        return self._leaser.halted

    @property
    def store_unavailable(self) -> bool:
        """Whether calls to the store fail, or one has not come back."""
        now = time.monotonic()
        stalled = self._thread.is_alive() and now - self._last_step > _STALL_SECONDS
        return stalled or "Leasing" in self._failing or now - self._booking_failed < _STALL_SECONDS

    def configure(self, config: Config) -> None:
        self._shared = config.server.store is not None
        self._leaser.configure(config)
        self.unbilled.configure(config)

    def start(self) -> None:
        """Returns once the first leases are held, or the store has failed to give them."""
        self.take_first_leases()
        self._last_step = time.monotonic()
        self._thread.start()

    def take_first_leases(self) -> None:
        # The first step reads the books, and the second asks for money.
        if self._step():
            self._step()

    def local_budget(self, key: str) -> LocalBudget | None:
        return self._leaser.local_budgets.get(key)

    def gauges(self) -> str:
        return self._leaser.gauges(time.time())

    def settle(self, settlement: Settlement) -> Future[Settled]:
        """Resolves once the settlement is durable. After StoreUnavailable it is safe to offer it again."""
        return self._booker.submit(settlement, patient=self._shared and settlement.kind != "bill")

    def delay_expiry(self) -> None:
        """Let no hold expire for a few seconds, because bills are on their way."""
        self._leaser.note_outage(time.time())

    def close(self) -> None:
        """Book the notices that are waiting, and return what no bid holds."""
        if self._closing.is_set():
            return
        self._closing.set()
        self._leaser.holds.wake.set()
        if self._thread.is_alive():
            self._thread.join()
        self._booker.close()
        try:
            self._leaser.stop(time.time())
            self._share_notes(parting=True)
        except StoreUnavailable as error:
            logger.warning("This worker's leases will return only when they expire. %s", error)
        finally:
            self._store.close()

    def _lease(self) -> None:
        wake = self._leaser.holds.wake
        pause = _PAUSE_SECONDS
        while not self._closing.wait(pause):
            wake.wait(TICK_SECONDS)
            wake.clear()
            if time.monotonic() - self._last_step > _STALL_SECONDS:
                self.delay_expiry()
            pause = _PAUSE_SECONDS if self._step() else TICK_SECONDS

    def _step(self) -> bool:
        """Whether it went well."""
        self._last_step = time.monotonic()
        offset = time.time() - time.monotonic()
        if abs(offset - self._clock_offset) > MOST_SKEW_SECONDS:
            self._leaser.note_clock_jump(offset - self._clock_offset)
        self._clock_offset = offset
        leased = self._attempt("Leasing", lambda: self._leaser.step(time.time()))
        if leased and (self._last_step >= self._next_notes or self.halted != bool(self._halts)):
            self._next_notes = self._last_step + _NOTES_SECONDS
            self._report_halts()
            self._attempt("Watching for unbilled wins", self._share_notes)
        return leased

    def _attempt(self, job: str, work: Callable[[], None]) -> bool:
        try:
            work()
        except Exception as error:
            self._report(job, error)
            return False
        self._report(job, None)
        return True

    def _share_notes(self, parting: bool = False) -> None:
        now = time.time() - self._leaser.skew
        if changes := self.unbilled.review(self._store.notes(), self._leaser.left, now, parting=parting):
            self._store.note(changes)

    def _report_halts(self) -> None:
        skew = self._leaser.skew
        metrics.clock_skew.set(abs(skew))
        for cause, found in (("books", self._leaser.went_back), ("clock", abs(skew) > MOST_SKEW_SECONDS)):
            metrics.halted.labels(cause).set(found)
            if found and cause not in self._halts:
                self._halts.add(cause)
                logger.error("%s", WENT_BACK if cause == "books" else _skew_message(skew))
            elif cause in self._halts and not found:
                self._halts.remove(cause)
                logger.info("The %s can be trusted again.", cause)

    def _book(self, settlements: Sequence[Settlement], now: float) -> list[Settled]:
        zone = self._leaser.zone
        today = Day.at(now, zone)
        dated = [
            (one, (today if today.start <= one.bid_time < today.end else Day.at(one.bid_time, zone)).number)
            for one in settlements
        ]
        try:
            results = self._store.settle(dated, now)
        except StoreUnavailable as error:
            self.delay_expiry()
            self._booking_failed = time.monotonic()
            self._report("Booking", error)
            raise
        self._report("Booking", None)
        freed = {one.account for one in settlements if one.cost < one.reserved}
        if any(
            local_budget is not None and not local_budget.pace
            for local_budget in map(self.local_budget, freed)
        ):
            self._leaser.hurry()
        return results

    def _report(self, job: str, error: Exception | None) -> None:
        """Count every failure, but log only the start and the end of an outage."""
        if error is not None:
            metrics.faults("store").inc()
            if job not in self._failing:
                self._failing.add(job)
                unforeseen = None if isinstance(error, StoreUnavailable) else error
                logger.error("%s has stopped. %s", job, error, exc_info=unforeseen)
        elif job in self._failing:
            self._failing.remove(job)
            logger.info("%s works again.", job)


def _skew_message(skew: float) -> str:
    return (
        f"This node's clock is {abs(skew):,.0f} seconds {'ahead of' if skew > 0 else 'behind'} the store's, "
        "so it does not bid. It still takes notices. Set the clock that is wrong."
    )
