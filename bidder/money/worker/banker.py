"""A worker's money: local budgets to bid from, and two threads that do all the talking to the store."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future

from bidder import metrics
from bidder.config import Config
from bidder.money.accounts import Day
from bidder.money.store.base import Settled, Settlement, Store
from bidder.money.worker.booking import GroupCommit
from bidder.money.worker.leasing import TICK_SECONDS, Leaser
from bidder.money.worker.local_budget import LocalBudget
from bidder.stores import StoreUnavailable

logger = logging.getLogger(__name__)

# The least time between two steps, so that a budget's last bids cannot flood the store.
_PAUSE_SECONDS = 0.002
# A store or a machine that stalls for this long has kept bills waiting too.
_STALL_SECONDS = 1.5


class Banker:
    """Configure it, start it, and close it, which closes the store too. Any thread may use it."""

    def __init__(self, store: Store) -> None:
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
        self._booking_failed = -math.inf

    @property
    def generation(self) -> int:
        """Changes whenever any local budget's pace does."""
        return self._leaser.generation

    @property
    def store_unavailable(self) -> bool:
        """Whether calls to the store fail, or one has not come back."""
        now = time.monotonic()
        stalled = self._thread.is_alive() and now - self._last_step > _STALL_SECONDS
        return stalled or "Leasing" in self._failing or now - self._booking_failed < _STALL_SECONDS

    def configure(self, config: Config) -> None:
        self._shared = config.server.store is not None
        self._leaser.configure(config)

    def start(self) -> None:
        """Returns once the first leases are held."""
        # The first step reads the books, and the second asks for money.
        for _ in range(2):
            self._leaser.step(time.time())
        self._last_step = time.monotonic()
        self._thread.start()

    def local_budget(self, key: str) -> LocalBudget | None:
        return self._leaser.local_budgets.get(key)

    def settle(self, settlement: Settlement) -> Future[Settled]:
        """Resolves once the settlement is durable. After StoreUnavailable it is safe to offer it again."""
        return self._booker.submit(settlement, patient=self._shared and settlement.kind != "bill")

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
                self._leaser.note_outage(time.time())
            self._last_step = time.monotonic()
            try:
                self._leaser.step(time.time())
            except Exception as error:
                self._report("Leasing", error)
                pause = TICK_SECONDS
            else:
                self._report("Leasing", None)
                pause = _PAUSE_SECONDS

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
            self._leaser.note_outage(time.time())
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
