"""What a money store does, and the records that pass to and from it.

A worker has one lease on each account. The store knows what it granted, and how much of that has been
released by a bill, a loss or an expiry; the difference is out of every other worker's reach. Only the
worker knows its single bids. It groups their holds into slots by the time that they expire, and a notice
names the worker and the slot.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import msgspec

from bidlift.errors import InputError

FORMAT_VERSION = 1
NOTICE_LIFETIME = 2 * 86_400
"""Seconds after its bid that a notice is still taken."""
BILL_MEMORY = NOTICE_LIFETIME + 3600
"""Seconds after its bid that a bill is remembered. The extra hour is for clocks and queues."""
DAYS_KEPT = 4
REAPED_AT_ONCE = 4


class Settlement(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """How a bid ended."""

    kind: Literal["bill", "loss"]
    bid_id: str
    account: str
    lease: str
    reserved: int
    cost: int
    bid_time: float


class Settled(NamedTuple):
    first: bool
    """Whether this call changed the books. It is False on a repeat, even of a call that timed out."""
    cost: int
    """Of a bill, as it was first booked."""


class AccountTotals(msgspec.Struct, gc=False):
    """One account's books."""

    spent: int = 0
    impressions: int = 0
    out: int = 0
    """In workers' hands: held by bids, or leased and not yet used."""
    released: int = 0
    """All the holds that have ended, billed or not."""
    days: dict[int, int] = {}
    """Recent spend, by the day of the bid."""
    plan: str = ""
    """The pacing schedule, which the store only passes on."""


class Limit(NamedTuple):
    account: str
    total: int
    daily: int | None

    def room(self, totals: AccountTotals, day: int) -> int:
        """What may still be leased. Negative after a late bill or a cut in the budget."""
        left = self.total - totals.spent
        if self.daily is not None:
            left = min(left, self.daily - totals.days.get(day, 0))
        return left - totals.out


class Ask(NamedTuple):
    account: str
    amount: int
    limits: Sequence[Limit]


class Lapse(NamedTuple):
    """All that bids on one account placed in a slot that has expired."""

    slot: int
    account: str
    placed: int


class Renewal(msgspec.Struct, kw_only=True):
    """A worker's whole business with the store, carried out at once or not at all."""

    worker: str
    serial: int
    """Counts from 1. A repeat changes nothing, and gets the first call's grants."""
    now: float
    day: int
    alive: float
    """Until when to count this worker among those that share the budgets."""
    expires: float
    """When its last possible hold ends, and whatever it still has returns."""
    swept: int = 0
    """Slots up to this one have expired, and are in `lapses` now or were before."""
    lapses: Sequence[Lapse] = ()
    returns: dict[str, int] = {}
    asks: Sequence[Ask] = ()
    plans: dict[str, str] = {}
    placed: dict[str, int] | None = None
    """All that its bids ever reserved, by account. It tells holds from unused leases, for `status`."""
    since: int | None = None
    """Asks for every account changed after this version, not just for those that this call touches."""
    reap: bool = True
    """Whether to take back the leases of workers that have expired."""


class Renewed(NamedTuple):
    grants: dict[str, int]
    totals: dict[str, AccountTotals]
    version: int
    workers: int


class Lease(NamedTuple):
    """One worker's dealings with one account, each summed since the worker started."""

    account: str
    granted: int
    released: int
    placed: int
    expires: float


class Books(NamedTuple):
    totals: dict[str, AccountTotals]
    leases: list[Lease]


class Store(Protocol):
    """Calls are atomic, durable, thread-safe and safe to repeat. Any may raise StoreUnavailable."""

    warnings: list[str]

    def renew(self, renewal: Renewal) -> Renewed | None:
        """None means that the store does not know the worker's last call, so its leases are void."""

    def settle(self, settlements: Sequence[tuple[Settlement, int]], now: float) -> list[Settled]:
        """Book settlements in order. Each comes with the number of its bid's day."""

    def read(self) -> Books: ...

    def close(self) -> None: ...


def lease_id(worker: str, slot: int) -> str:
    return f"{worker}.{slot:x}"


def worker_and_slot(lease: str) -> tuple[str, int]:
    worker, _, slot = lease.partition(".")
    return worker, int(slot or "0", 16)


def require_format(place: object, version: object) -> None:
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"The money store {place} has format {version}, and this bidlift reads format {FORMAT_VERSION}. "
            "Upgrade bidlift."
        )


def require_currency(place: object, stored: str, configured: str) -> None:
    if stored != configured:
        raise InputError(
            f"The money store {place} counts in {stored}, but [server] currency is {configured}. "
            "Change it back, or use a new store."
        )
