"""What a money store does, and the records that pass to and from it.

A worker has one lease on each account. The store knows what it granted, and how much of that has been
released by a bill, a loss or an expiry; the difference is out of every other worker's reach. Only the
worker knows its single bids. It groups their holds into slots by the time that they expire, and a notice
names the worker and the slot. Where a win notice lengthens a hold, the store moves it from that slot to a
lease of its own, which it takes back as it would a dead worker's.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

import msgspec

from bidlift.errors import InputError

FORMAT_VERSION = 2
NOTICE_LIFETIME = 2 * 86_400
"""Seconds after its bid that a notice is still taken."""
BILL_MEMORY = NOTICE_LIFETIME + 3600
"""Seconds after its bid that a bill is remembered. The extra hour is for clocks and queues."""
DAYS_KEPT = 4
REAPED_AT_ONCE = 4
SLOTS_A_SECOND = 4
SLOTS_A_HOLD = 32
_WON = "won:"


class Settlement(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """What a notice says of a bid."""

    kind: Literal["bill", "loss", "win", "click"]
    bid_id: str
    """A click's is not its bid's own, since the store remembers one outcome for each id."""
    account: str
    lease: str
    reserved: int
    cost: int
    bid_time: float
    guessed: bool = False
    """Whether a bill's price was unreadable. A later bill whose price is not replaces its cost."""


class Settled(NamedTuple):
    first: bool
    """Whether this call changed the books. It is False on a repeat, even of a call that timed out."""
    cost: int
    """Of a bill, as it stands in the books."""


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
    bids: int = 0
    wins: int = 0
    """Bids that have had a win notice or a bill."""
    clicks: int = 0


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
    """By the worker's clock. Of `alive` and `expires`, the store takes only how long after it they are."""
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
    bids: dict[str, int] = {}
    """How many it has made since it last said, by account."""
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
    skew: float = 0.0
    """Seconds by which the caller's clock is ahead of the store's, beyond what the round trip explains."""
    went_back: bool = False
    """The store has lost something that it had confirmed, and grants nothing until that is accepted."""


class Lease(NamedTuple):
    """One worker's dealings with one account, each summed since the worker started."""

    account: str
    granted: int
    released: int
    placed: int
    expires: float
    """By the reader's clock."""


class Books(NamedTuple):
    totals: dict[str, AccountTotals]
    leases: list[Lease]
    went_back: bool = False
    bills_short: int = 0
    """After going back: how many bills they lack of the most that a node had seen in them."""
    notes: Mapping[str, str] = {}
    warnings: Sequence[str] = ()
    bills_doubtful: int = 0
    """As `bills_short`, but without the bills that have come since."""


class Store(Protocol):
    """Calls are atomic, durable, thread-safe and safe to repeat. Any may raise StoreUnavailable."""

    warnings: list[str]

    def renew(self, renewal: Renewal) -> Renewed | None:
        """None means that the store does not know the worker's last call, so its leases are void."""

    def settle(self, settlements: Sequence[tuple[Settlement, int]], now: float) -> list[Settled]:
        """Book settlements in order. Each comes with the number of its bid's day."""

    def restore(self, totals: Mapping[str, AccountTotals]) -> None:
        """Raise each account's spend, impressions and days to at least these. A copy is given separately."""

    def accept(self) -> None:
        """Take the books as they are, after they went back."""

    def note(self, changes: Mapping[str, str | None]) -> None:
        """Set notes that all nodes can read. None removes one."""

    def notes(self) -> dict[str, str]: ...

    def read(self) -> Books: ...

    def close(self) -> None: ...


def lease_id(worker: str, slot: int, extra: int = 0) -> str:
    """`extra` is the seconds that a win notice adds to the hold."""
    return f"{worker}.{slot:x}.{extra:x}" if extra else f"{worker}.{slot:x}"


def worker_and_slot(lease: str) -> tuple[str, int]:
    worker, slot, *_ = f"{lease}.".split(".")
    return worker, int(slot or "0", 16)


def hold_end(lease: str) -> float:
    """The latest time at which a hold under this lease ends."""
    held = won_hold(lease)
    return held[1] if held else worker_and_slot(lease)[1] / SLOTS_A_SECOND


def won_hold(lease: str) -> tuple[str, int] | None:
    """In whose name the store keeps the hold after a win notice, and until when, if a win lengthens it."""
    if lease.count(".") < 2:
        return None
    slot, extra = (int(part, 16) for part in lease.split(".")[1:])
    # A power of two, so that holds of many lengths share a few names.
    width = 1 << max(0, (extra // SLOTS_A_HOLD).bit_length() - 1)
    until = math.ceil((slot / SLOTS_A_SECOND + extra) / width) * width
    return f"{_WON}{until}", until


def lease_of(
    worker: str, account: str, granted: int, released: int, placed: Mapping[str, int], expires: float
) -> Lease:
    # All that the store keeps for won bids is held by them.
    return Lease(
        account, granted, released, granted if worker.startswith(_WON) else placed.get(account, 0), expires
    )


def require_format(place: object, version: object) -> None:
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"The money store {place} has format {version}, and this bidlift reads formats up to "
            f"{FORMAT_VERSION}. Upgrade bidlift."
        )


def require_currency(place: object, stored: str, configured: str) -> None:
    if stored != configured:
        raise InputError(
            f"The money store {place} counts in {stored}, but [server] currency is {configured}. "
            "Change it back, or use a new store."
        )
