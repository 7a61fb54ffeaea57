"""Comparing the books with the logs, and rebuilding them from the logs."""

import math
import secrets
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from bidder.config import Config
from bidder.export.labels import booked_cost
from bidder.export.source import PeriodLogs
from bidder.money.accounts import NANOS, Day, books_of, cost_of, longest_hold, split_account
from bidder.money.limits import NOTHING
from bidder.money.status import in_hand
from bidder.money.store import open_store, read_books
from bidder.money.store.base import (
    NOTICE_LIFETIME,
    AccountTotals,
    Ask,
    Books,
    Limit,
    Renewal,
    Settlement,
    Store,
)

_BATCH = 500
_NO_LIMIT = 10**27
_ACCOUNT = dict.fromkeys(["bid_id", "campaign", "experiment", "arm"], pl.String) | {"test": pl.Boolean}
_NOTICES = _ACCOUNT | {"kind": pl.String, "bid_time": pl.Float64, "cost": pl.Int64, "price": pl.Float64}
_BIDS = _ACCOUNT | {"exchange": pl.String} | dict.fromkeys(["time", "bid", "multiplier", "hold"], pl.Float64)


@dataclass(frozen=True)
class Comparison:
    id: str
    booked: float
    logged: float
    booked_impressions: int
    logged_impressions: int


@dataclass(frozen=True)
class Reconciliation:
    campaigns: list[Comparison]
    halted: bool
    """Whether the books went backwards, and nodes still do not bid."""
    resumed: bool
    bills_short: int
    """The fewest bills that the books still lack, by what the nodes had seen in them."""
    warnings: list[str]


def reconcile_books(
    config: Config, logs: Sequence[Path | str] = (), *, apply: bool = False, accept_loss: bool = False
) -> Reconciliation:
    """Without `apply` or `accept_loss` it writes nothing. It is safe to repeat, and while nodes run."""
    # The logs are listed first. A bill is booked before it is logged, so sound books never trail them.
    source = PeriodLogs(config, logs, None, None)
    before = books = read_books(config.server)
    short = books.bills_short
    if not (apply or accept_loss):
        logged = _logged(config, source, None)
    else:
        with closing(open_store(config.server)) as store:
            logged = _logged(config, source, store if apply else None)
            books = store.read()
            short = _still_short(books, logged)
            if accept_loss or (books.went_back and not short):
                open_bids = _open_bids(config, logs, source.now) if apply and books.went_back else {}
                _resume(config, store, books, open_bids, source.now)
                books = store.read()
    return Reconciliation(
        campaigns=_compare(config, books, logged),
        halted=books.went_back,
        resumed=before.went_back and not books.went_back,
        bills_short=short if books.went_back else 0,
        warnings=source.warnings(),
    )


def _still_short(books: Books, logged: Mapping[str, AccountTotals]) -> int:
    """Bills that came after the loss may be repeats of lost ones, but only whole logs can vouch for that."""
    whole = all(one.impressions <= logged.get(key, NOTHING).impressions for key, one in books.totals.items())
    return books.bills_short if whole else books.bills_doubtful


def _logged(config: Config, source: PeriodLogs, store: Store | None) -> dict[str, AccountTotals]:
    """Each account's logged bills. With a store, those that it lacks are booked on the way."""
    totals: defaultdict[str, AccountTotals] = defaultdict(AccountTotals)
    forgotten: set[str] = set()
    for _, notices in _slices(source, {}):
        bills = _with_accounts(config, notices.filter(kind="bill")).with_columns(cost=booked_cost())
        # Of a bid's bills, one with a readable price if there is any.
        bills = bills.sort(pl.col("price").is_null()).unique("bid_id", keep="first")
        sums = bills.group_by("account").agg(pl.col("cost").cast(pl.Int128).sum(), pl.len())
        for account, spent, impressions in sums.iter_rows():
            for key in books_of(account):
                totals[key].spent += spent
                totals[key].impressions += impressions
        remembered = pl.col("bid_time") > source.now - NOTICE_LIFETIME
        forgotten.update(*map(books_of, bills.filter(~remembered)["account"].unique()))
        if store is not None:
            _book_again(config, store, bills.filter(remembered), source.now)
    # The store cannot tell an old bill from a repeat, so these can only raise its totals.
    if store is not None and forgotten:
        store.restore({key: totals[key] for key in forgotten})
    return totals


def _book_again(config: Config, store: Store, bills: pl.DataFrame, now: float) -> None:
    zone = config.server.zone
    for batch in bills.sort("bid_time").iter_slices(_BATCH):
        settlements = [
            Settlement(
                kind="bill",
                bid_id=bill["bid_id"],
                account=bill["account"],
                lease="",
                reserved=0,
                cost=bill["cost"],
                bid_time=bill["bid_time"],
                guessed=bill["price"] is None,
            )
            for bill in batch.iter_rows(named=True)
        ]
        store.settle([(one, Day.at(one.bid_time, zone).number) for one in settlements], now)


def _open_bids(config: Config, logs: Sequence[Path | str], now: float) -> dict[str, tuple[int, float]]:
    """By account: what the bids that may still be billed would hold, and when their last hold ends."""
    longest = max([longest_hold(config), *(one.max_hold_seconds for one in config.exchanges.values())])
    waits = {name: one.win_notice_seconds or math.inf for name, one in config.exchanges.items()}
    holds: dict[str, tuple[int, float]] = {}
    for bids, notices in _slices(PeriodLogs(config, logs, now - longest, None), _BIDS):
        ended = notices.filter(pl.col("kind").is_in(["bill", "loss", "header_loss"]))
        won = set(notices.filter(kind="win")["bid_id"])
        for bid in _with_accounts(config, bids.join(ended, on="bid_id", how="anti")).iter_rows(named=True):
            wait = math.inf if bid["bid_id"] in won else waits.get(bid["exchange"], math.inf)
            if (end := bid["time"] + min(bid["hold"], wait)) > now:
                amount, last = holds.get(bid["account"], (0, end))
                holds[bid["account"]] = amount + cost_of(bid["bid"], bid["multiplier"] or 1), max(last, end)
    return holds


def _resume(
    config: Config, store: Store, books: Books, open_bids: Mapping[str, tuple[int, float]], now: float
) -> None:
    """Lift the halt, and hold again the money of the open bids that the store forgot."""
    held, _ = in_hand(books.leases, now)
    amounts = {key: amount - held[key] for key, (amount, _) in open_bids.items() if amount > held[key]}
    # The store grants nothing before this. Workers resume only at their next poll, and then with little.
    store.accept()
    if amounts:
        holder = Renewal(
            worker=secrets.token_urlsafe(9),
            serial=1,
            now=now,
            day=Day.at(now, config.server.zone).number,
            alive=0,
            expires=max(open_bids[key][1] for key in amounts),
            asks=[Ask(key, amount, [Limit(key, _NO_LIMIT, None)]) for key, amount in amounts.items()],
            placed=amounts,
            reap=False,
        )
        store.renew(holder)


def _slices(source: PeriodLogs, bids: Mapping[str, object]) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    return source.slices(Path(tempfile.gettempdir()), bids, _NOTICES)


def _with_accounts(config: Config, records: pl.DataFrame) -> pl.DataFrame:
    """Those that are no test, with the account that each draws on."""
    splits = [one.id for one in config.experiments if one.design == "split"]
    keys = ["campaign", "experiment", "arm"]
    records = records.filter(pl.col("test").is_null()).with_columns(pl.col(keys).fill_null(""))
    names = records.select(keys).unique()
    accounts = [split_account(*key) if key[1] in splits else key[0] for key in names.iter_rows()]
    return records.join(names.with_columns(account=pl.Series(accounts, dtype=pl.String)), on=keys)


def _compare(config: Config, books: Books, logged: Mapping[str, AccountTotals]) -> list[Comparison]:
    known = {key for totals in (books.totals, logged) for key, one in totals.items() if one.impressions}
    configured = [campaign.id for campaign in config.campaigns]
    comparisons = []
    for key in [*configured, *sorted(key for key in known - {*configured} if "/" not in key)]:
        booked = books.totals.get(key, NOTHING)
        in_logs = logged.get(key, NOTHING)
        comparisons.append(
            Comparison(
                id=key,
                booked=booked.spent / NANOS,
                logged=in_logs.spent / NANOS,
                booked_impressions=booked.impressions,
                logged_impressions=in_logs.impressions,
            )
        )
    return comparisons
