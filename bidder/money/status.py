"""Each campaign's money as the store has it, in units of the currency."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from bidder.config import Config
from bidder.money.accounts import NANOS, Account, Day, accounts_of, books_of
from bidder.money.advice import campaign_warnings, store_warnings
from bidder.money.limits import NOTHING, limits_of
from bidder.money.pacing import Pacer
from bidder.money.store import read_books
from bidder.money.store.base import Books, Lease


@dataclass(frozen=True)
class AccountStatus:
    id: str
    state: str
    budget: float
    spend: float
    held: float
    """By bids that are not yet billed, lost or expired."""
    leased: float
    """In workers' hands, and not yet bid."""
    impressions: int
    daily_budget: float | None
    spend_today: float
    pacing: str
    pace: float
    bids: int
    wins: int
    """Bids that have had a win notice or a bill."""
    win_rate: float | None
    clicks: int
    cpm: float | None
    cpc: float | None
    copies: list["AccountStatus"] = field(default_factory=list)


@dataclass(frozen=True)
class Status:
    campaigns: list[AccountStatus]
    warnings: list[str]
    books: Books


def read_status(config: Config, now: float) -> Status:
    """It changes no amount in the store, and needs no running server."""
    return status_of(config, read_books(config.server), now)


def status_of(config: Config, books: Books, now: float) -> Status:
    warnings = store_warnings(config, books, now)
    day, (held, leased) = Day.at(now, config.server.zone), in_hand(books.leases, now)
    campaigns: dict[str, AccountStatus] = {}
    accounts = accounts_of(config)
    copied = {account.campaign for account in accounts if account.twin and account.runs(now)}
    for account in accounts:
        key = account.key
        one = _account_status(account, books, held[key], leased[key], key in copied, day, now)
        if account.twin is None:
            campaigns[key] = one
        else:
            campaigns[account.campaign].copies.append(one)
    warnings += campaign_warnings(config, books, held, now)
    warnings += [
        f"{one.id!r} is over its budget: a bill came after its hold had ended, or the budget was cut."
        for one in campaigns.values()
        if one.spend > one.budget
    ]
    return Status(list(campaigns.values()), warnings, books)


def in_hand(leases: Iterable[Lease], now: float) -> tuple[Counter[str], Counter[str]]:
    """By account: what bids hold, and what workers have leased and not used."""
    held, leased = Counter[str](), Counter[str]()
    for lease in leases:
        if lease.expires > now:
            balance = lease.granted - lease.released
            # A notice can overtake the worker's report of its bid.
            holding = min(max(lease.placed - lease.released, 0), balance)
            for key in books_of(lease.account):
                held[key] += holding
                leased[key] += balance - holding
    return held, leased


def _account_status(
    account: Account, books: Books, held: int, leased: int, copied: bool, day: Day, now: float
) -> AccountStatus:
    totals = books.totals.get(account.key, NOTHING)
    account_limits = limits_of(account, books.totals, Pacer(), day, now)
    limit = account_limits.limits[0]
    today = totals.days.get(day.number, 0)
    left_today = None if limit.daily is None else limit.daily - today
    state = _state(account, limit.total - totals.spent, left_today, held, copied, now)
    if books.went_back and state not in ("scheduled", "ended", "paused"):
        state = "halted"
    pace = (
        account_limits.control.pace
        if state in ("running", "split") and account_limits.control.headroom
        else 0.0
    )
    return AccountStatus(
        id=account.key,
        state=state,
        budget=limit.total / NANOS,
        spend=totals.spent / NANOS,
        held=held / NANOS,
        leased=leased / NANOS,
        impressions=totals.impressions,
        daily_budget=None if limit.daily is None else limit.daily / NANOS,
        spend_today=today / NANOS,
        pacing="even" if account.even else "asap",
        pace=round(pace, 4),
        bids=totals.bids,
        wins=totals.wins,
        # A win notice can overtake the worker's report of its bid.
        win_rate=min(totals.wins / totals.bids, 1.0) if totals.bids else None,
        clicks=totals.clicks,
        cpm=1000 * totals.spent / totals.impressions / NANOS if totals.impressions else None,
        cpc=totals.spent / totals.clicks / NANOS if totals.clicks else None,
    )


def _state(account: Account, left: int, left_today: int | None, held: int, copied: bool, now: float) -> str:
    if account.paused and now < account.flight[1]:
        return "paused"
    if not (copied or account.runs(now)):
        waiting = now < account.flight[0] or any(now < start for start, _ in account.periods)
        return "scheduled" if waiting else "ended"
    if left < account.full_bid:
        return "spent"
    if left_today is not None and left_today < account.full_bid:
        return "spent today"
    if min(left, left if left_today is None else left_today) - held < account.full_bid:
        return "all held"
    return "split" if copied else "running"
