"""The guard against an exchange that sends wins and no bills, whose impressions the books would never see.

Until a win's hold ends, the hold keeps the budget safe. Past that, with still no bill of any bid from that
exchange, its wins are taken for spend. Notices reach any worker, so workers pool their counts in the store's
notes: "billed EXCHANGE" has the time of the last bill, and "unbilled EXCHANGE WORKER" has the wins since.
"""

import logging
import secrets
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, get_args

import msgspec

from bidder import metrics
from bidder.config import Config, Exchange
from bidder.config.fields import Format
from bidder.money.accounts import NANOS
from bidder.money.store.base import Store

logger = logging.getLogger(__name__)

# A run of wins may all have lost their header auctions. If one win in ten is billed, a run of 100 has one
# chance in 38,000. An exchange that has billed before has many such chances, so it is given longer runs.
_STOP_AT = 100
_STOP_AT_IF_BILLED_BEFORE = 1000
_HEED_IF_BILLED_BEFORE = 20
# A busy exchange's next bill comes sooner than this, and then there is nothing to share.
_QUIET_SECONDS = 1.0


class Tally(msgspec.Struct):
    """An exchange's wins since its last bill."""

    billing: str
    """How the exchange was set to bill. Under another setting the tally is void."""
    first: float
    due: float
    """When the earliest of their holds ends."""
    wins: int = 0
    amounts: dict[str, int] = {}
    """What they reserved, by campaign."""


class _Pooled(NamedTuple):
    """All workers' tallies for one exchange."""

    due: float
    wins: int
    amounts: Counter[str]
    stop_at: int


class _Bar(NamedTuple):
    start: float
    campaigns: frozenset[str] | None
    """None for all."""


class UnbilledGuard:
    """`win`, `bill` and `bars` are for any thread."""

    def __init__(self) -> None:
        self._id = secrets.token_hex(6)
        self._billing: dict[str, str] = {}
        self._own: dict[str, Tally] = {}
        self._billed: dict[str, float] = {}
        self._bars: dict[str, _Bar] = {}
        self._reported: dict[str, int] = {}
        self._lock = threading.Lock()

    def configure(self, config: Config) -> None:
        self._billing = _billing_by_exchange(config)

    def win(self, exchange: str, campaign: str, amount: int, hold_ends: float, now: float) -> None:
        with self._lock:
            if now < self._billed.get(exchange, 0):
                return  # A bill came while the win was being booked.
            tally = self._own.get(exchange)
            if tally is None:
                tally = self._own[exchange] = Tally(self._billing.get(exchange, ""), now, hold_ends)
            tally.due = min(tally.due, hold_ends)
            tally.wins += 1
            tally.amounts[campaign] = tally.amounts.get(campaign, 0) + amount

    def bill(self, exchange: str, now: float) -> None:
        with self._lock:
            self._billed[exchange] = now
            self._own.pop(exchange, None)

    def bars(self, exchange: str, campaign: str, now: float) -> bool:
        bar = self._bars.get(exchange)
        return bar is not None and now >= bar.start and (bar.campaigns is None or campaign in bar.campaigns)

    def review(
        self, notes: Mapping[str, str], left: Callable[[str], int], now: float, *, parting: bool = False
    ) -> dict[str, str | None]:
        """Decide who may bid where, given what each campaign has `left`. Gives the notes to change.

        A worker that is `parting` shares even what is too new to be worth a write.
        """
        with self._lock:
            changes = self._news(notes, now, 0 if parting else _QUIET_SECONDS)
            own = {self._name(name): _encoded(tally) for name, tally in self._own.items()}
            bills = {
                _billed_note(name): repr(at) for name, at in self._billed.items() if at > _billed(notes, name)
            }
        tallies = _pooled({**notes, **own, **bills}, self._billing)
        # Set ahead of time, because the money of an expired hold is bid again within milliseconds.
        self._bars = {name: _bar(tally, left) for name, tally in tallies.items()}
        self._report({name: tally for name, tally in tallies.items() if now >= tally.due})
        return changes

    def _news(self, notes: Mapping[str, str], now: float, quiet: float) -> dict[str, str | None]:
        changes: dict[str, str | None] = {}
        for name, exchange, tally in _shared(notes):
            if max(_billed(notes, exchange), self._billed.get(exchange, 0)) >= tally.first:
                changes[name] = None
        for exchange, at in list(self._billed.items()):
            # Not a time to come, which a fast clock would otherwise leave there.
            self._billed[exchange] = at = min(at, now)
            shared = _billed(notes, exchange)
            if at > shared and (changes or now > shared + quiet):
                changes[_billed_note(exchange)] = repr(at)
        for exchange, tally in list(self._own.items()):
            if _billed(notes, exchange) >= tally.first or tally.billing != self._billing.get(exchange):
                del self._own[exchange]
            elif now >= tally.first + quiet and notes.get(self._name(exchange)) != _encoded(tally):
                changes[self._name(exchange)] = _encoded(tally)
        return changes

    def _name(self, exchange: str) -> str:
        return f"unbilled {exchange} {self._id}"

    def _report(self, overdue: Mapping[str, _Pooled]) -> None:
        levels = {name: 1 + (self._bars[name].campaigns != frozenset()) for name in overdue}
        for name, level in levels.items():
            if level > self._reported.get(name, 0):
                logger.error("%s", _message(name, overdue[name], self._bars[name]))
        for name in self._reported.keys() - levels.keys():
            logger.info("The wins of exchange %r no longer count as unbilled.", name)
        self._reported = levels
        for name in self._billing:
            metrics.unbilled_wins.labels(name).set(overdue[name].wins if name in overdue else 0)


def unbilled_warnings(
    config: Config, notes: Mapping[str, str], left: Callable[[str], int], now: float
) -> list[str]:
    tallies = _pooled(notes, _billing_by_exchange(config))
    return [_message(name, tally, _bar(tally, left)) for name, tally in tallies.items() if now >= tally.due]


def forgive(store: Store, exchange: str, now: float) -> None:
    """Void the exchange's wins so far, in the store and in every worker."""
    store.note({_resumed_note(exchange): repr(now)})


def _resumed_note(exchange: str) -> str:
    return f"resumed {exchange}"


def _billed_note(exchange: str) -> str:
    return f"billed {exchange}"


def _billed(notes: Mapping[str, str], exchange: str) -> float:
    """The time up to which its wins are accounted for."""
    return max(float(notes.get(name, 0)) for name in (_billed_note(exchange), _resumed_note(exchange)))


def _shared(notes: Mapping[str, str]) -> Iterator[tuple[str, str, Tally]]:
    """Each note's name, exchange and tally."""
    for name, text in notes.items():
        if name.startswith("unbilled "):
            yield name, name.split(" ")[1], msgspec.json.decode(text, type=Tally)


def _pooled(notes: Mapping[str, str], billing: Mapping[str, str]) -> dict[str, _Pooled]:
    """For each exchange whose wins are worth heeding."""
    by_exchange: dict[str, list[Tally]] = {}
    for _, exchange, tally in _shared(notes):
        if tally.billing == billing.get(exchange) and tally.first > _billed(notes, exchange):
            by_exchange.setdefault(exchange, []).append(tally)
    pooled = {}
    for exchange, tallies in by_exchange.items():
        wins = sum(tally.wins for tally in tallies)
        billed_before = _billed_note(exchange) in notes
        if wins >= _HEED_IF_BILLED_BEFORE or not billed_before:
            pooled[exchange] = _Pooled(
                due=min(tally.due for tally in tallies),
                wins=wins,
                amounts=sum((Counter(tally.amounts) for tally in tallies), Counter[str]()),
                stop_at=_STOP_AT_IF_BILLED_BEFORE if billed_before else _STOP_AT,
            )
    return pooled


def _bar(tally: _Pooled, left: Callable[[str], int]) -> _Bar:
    if tally.wins >= tally.stop_at:
        return _Bar(tally.due, None)
    # The other half is for the bids that are open, and the wins that are not yet pooled.
    return _Bar(tally.due, frozenset(key for key, amount in tally.amounts.items() if 2 * amount >= left(key)))


def _message(exchange: str, tally: _Pooled, bar: _Bar) -> str:
    if bar.campaigns is None:
        action = "Bidding there has stopped."
    elif bar.campaigns:
        action = "Campaigns whose budgets are at risk have stopped bidding there."
    else:
        action = f"Bidding there stops at {tally.stop_at:,} wins, or sooner for a budget at risk."
    return (
        f"Exchange {exchange!r} has sent wins and no bills for longer than its hold. The books lack "
        f"{tally.wins:,} of its wins, worth up to {sum(tally.amounts.values()) / NANOS:,.4f}. {action} "
        'If it never calls `burl`, set bill_on = "markup" or "win". If the cause was another, mend it '
        f"and run `bidlift reconcile --resume {exchange}`."
    )


def _billing_by_exchange(config: Config) -> dict[str, str]:
    return {name: _billing(exchange) for name, exchange in config.exchanges.items()}


def _billing(exchange: Exchange) -> str:
    return " ".join(exchange.bills_on(media) for media in get_args(Format))


def _encoded(tally: Tally) -> str:
    return msgspec.json.encode(tally).decode()
