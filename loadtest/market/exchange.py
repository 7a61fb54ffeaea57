"""The exchange: it offers each auction to the bidder, sends the notices, and keeps its own books."""

import asyncio
import random
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import get_args

import polars as pl

from bidder.openrtb.google import decode_key
from bidlift.errors import InputError
from bidlift.report import Result
from bidlift.system import require_linux
from loadtest.limits import MOST_SECONDS, require_within
from loadtest.market.behaviours import BEHAVIOURS
from loadtest.market.links import Link, NoAnswerError, Receipt, open_links
from loadtest.market.requests import Auction, Format, exchange_request, feedback_request
from loadtest.market.rules import KINDS, Faults, Notice, Terms, decide, notices_of
from loadtest.target import Target

REFUSED = "bid refused: "
_BIDDERS, _COURIERS = 24, 8
_RETRY_PAUSES = (0.1, 0.2, 0.5, 1, 2, 4)
_MOST_FAILURES_IN_A_ROW = 200
_GRACE_SECONDS = 60
_RECORD = {
    **dict.fromkeys(("request_id", "bid_id", "campaign"), pl.String),
    **dict.fromkeys(("bid", "floor", "min_to_win"), pl.Float64),
    **dict.fromkeys(("won_exchange", "won", "clicked", "converted"), pl.Boolean),
    "price": pl.Float64,
}


@dataclass(frozen=True)
class MarketResult(Result):
    """The market's own books."""

    _report = "loadtest.market.report"

    auctions: int
    seconds: float
    records: pl.DataFrame
    """One row a bid: what truly happened, and how many notices of each kind the bidder acknowledged."""
    notices: dict[str, int]
    """Deliveries by their result: taken, refused, foreign (not sent) or undelivered."""
    errors: dict[str, int]
    """Bid requests that failed, and bids that the exchange refused, by cause."""
    broken_off: str | None
    """Why the run ended early, if the bidder stopped answering. The records are whole up to then."""
    unbillable: int = 0
    """Impressions whose bid had no bill URL where this exchange calls one."""

    def billed(self) -> dict[str, float]:
        """What each campaign was billed, each bill counted once. The bidder's spend must equal it."""
        billed = self.records.filter(pl.col("bill_notices") > 0)
        # A millionth of a CPM is a billionth of the currency, and sums of whole numbers are exact.
        nanos = billed.group_by("campaign").agg((pl.col("price") * 1e6).round().cast(pl.Int64).sum())
        return {campaign: amount / 1e9 for campaign, amount in sorted(nanos.rows())}


def run_market(
    target: Target,
    auctions: pl.DataFrame,
    *,
    faults: Faults | None = None,
    format: Format = "banner",
    rate: float | None = None,
    seconds: float = 600,
    on_progress: Callable[[float], None] = lambda auctions: None,
) -> MarketResult:
    """Run auctions against a bidder and send it their notices, as ``bidlift market``.

    The market waits for each answer, so it tests the bidder's books, not its speed.

    Args:
        target: The bidder to call, as a `Target`.
        auctions: From `Market.auctions`.
        faults: The shares of notices that come late, again or never, as `Faults`.
        format: What the slots take: "banner", "video" or "native".
        rate: The most auctions a second. By default there is no limit.
        seconds: Start no auction after this long.
        on_progress: Called with the auctions run since its last call.

    >>> import bidlift
    >>> target = bidlift.Target("127.0.0.1:8080")  # bidlift serve --config examples/bidder.toml
    >>> faults = bidlift.Faults(delay=0)
    >>> bidlift.run_market(target, bidlift.Market().auctions(20), faults=faults).auctions
    20
    """
    require_linux("The market")
    import uvloop

    require_within("The time limit in seconds", seconds, 0.001, MOST_SECONDS)
    if rate is not None:
        require_within("The rate", rate, 0.01, 1_000_000)
    if format not in get_args(Format):
        raise InputError(f"The format must be banner, video or native, not {format!r}.")
    terms = Terms(BEHAVIOURS[target.profile], format)
    if target.price_keys:
        terms = replace(
            terms, price_keys=(decode_key(target.price_keys[0]), decode_key(target.price_keys[1]))
        )
    exchange = _Exchange(target, terms, faults or Faults(), on_progress)
    return uvloop.run(exchange.run(auctions, rate or float("inf"), seconds))


class _Exchange:
    def __init__(
        self, target: Target, terms: Terms, faults: Faults, on_progress: Callable[[float], None]
    ) -> None:
        self._terms = terms
        self._unbillable = 0
        self._target = target
        self._faults = faults
        self._on_progress = on_progress
        self._offered = self._failures_in_a_row = 0
        self._broken_off: str | None = None
        self._rows: list[tuple[object, ...]] = []
        self._taken: dict[str, list[int]] = {kind: [] for kind in KINDS}
        self._notices: Counter[str] = Counter()
        self._errors: Counter[str] = Counter()
        self._late: asyncio.Queue[tuple[float, int, list[Notice]] | None] = asyncio.Queue()

    async def run(self, auctions: pl.DataFrame, rate: float, seconds: float) -> MarketResult:
        start = time.monotonic()
        rows = enumerate(auctions.iter_rows(named=True))
        timetable = ((start + number / rate, auction) for number, auction in rows)
        try:
            async with (
                asyncio.timeout(seconds + self._faults.delay + _GRACE_SECONDS),
                open_links(self._target, _BIDDERS + _COURIERS) as links,
                asyncio.TaskGroup() as tasks,
            ):
                for link in links[_BIDDERS:]:
                    tasks.create_task(self._send_late_notices(link))
                await asyncio.wait(
                    [
                        tasks.create_task(self._trade(link, timetable, start + seconds))
                        for link in links[:_BIDDERS]
                    ]
                )
                for _ in range(_COURIERS):
                    self._late.put_nowait(None)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        except TimeoutError:
            self._broken_off = f"{self._target.authority} took too long over the last notices."
        return self._result(time.monotonic() - start)

    async def _trade(self, link: Link, timetable: Iterator[tuple[float, Auction]], end: float) -> None:
        for due, auction in timetable:
            if self._broken_off or max(due, time.monotonic()) >= end:
                return
            await _sleep_until(due)
            self._offered += 1
            try:
                await self._auction(link, auction)
            except NoAnswerError as cause:
                self._errors[str(cause)] += 1
                self._failures_in_a_row += 1
                if self._failures_in_a_row >= _MOST_FAILURES_IN_A_ROW:
                    failure = self._target.unreachable(f"{cause}, {_MOST_FAILURES_IN_A_ROW} times in a row")
                    self._broken_off = str(failure)
            self._on_progress(1)

    async def _auction(self, link: Link, auction: Auction) -> None:
        terms = self._terms
        offer = await link.bid(exchange_request(auction, terms.behaviour, terms.format))
        self._failures_in_a_row = 0
        if offer is None:
            return
        if refusal := terms.behaviour.refusal(offer.body, terms.format):
            self._errors[REFUSED + refusal] += 1
            return
        outcome = decide(auction, offer.price)
        price = terms.cost(offer.price) if outcome.won else None
        row = len(self._rows)
        self._rows.append(
            (auction["request_id"], offer.id, offer.cid, offer.price, auction["floor"], *outcome, price)
        )
        for counts in self._taken.values():
            counts.append(0)
        # Seeded by the auction, so that the order in which answers come changes nothing.
        rng = random.Random(auction["request_id"])
        notices = notices_of(auction, offer, outcome, terms)
        self._unbillable += outcome.won and all(notice.kind != "bill" for notice in notices)
        now, later = self._faults.schedule(notices, rng)
        if later:
            self._late.put_nowait((time.monotonic() + self._faults.delay, row, later))
        if now:
            await self._deliver(link, row, now)

    async def _send_late_notices(self, link: Link) -> None:
        while entry := await self._late.get():
            due, row, notices = entry
            await _sleep_until(due)
            await self._deliver(link, row, notices)

    async def _deliver(self, link: Link, row: int, notices: list[Notice]) -> None:
        for pause in (0, *_RETRY_PAUSES):
            await asyncio.sleep(pause)
            receipts = await _send(link, notices)
            for notice, receipt in receipts:
                if receipt != "retry":
                    self._notices[receipt] += 1
                    self._taken[notice.kind][row] += receipt == "taken"
            notices = [notice for notice, receipt in receipts if receipt == "retry"]
            if not notices or self._broken_off:
                break
        self._notices["undelivered"] += len(notices)

    def _result(self, seconds: float) -> MarketResult:
        records = pl.DataFrame(self._rows, schema=_RECORD, orient="row").with_columns(
            pl.Series(f"{kind}_notices", counts, pl.Int64) for kind, counts in self._taken.items()
        )
        notices = {name: self._notices[name] for name in ("taken", "refused", "foreign", "undelivered")}
        return MarketResult(
            self._offered, seconds, records, notices, dict(self._errors), self._broken_off, self._unbillable
        )


async def _send(link: Link, notices: list[Notice]) -> list[tuple[Notice, Receipt]]:
    by_url = [notice for notice in notices if not notice.feedback]
    receipts = list(zip(by_url, await link.notify([notice.url for notice in by_url]), strict=True))
    if reports := [notice.feedback for notice in notices if notice.feedback]:
        receipt: Receipt = "taken"
        try:
            await link.bid(feedback_request(reports))
        except NoAnswerError:
            receipt = "retry"
        receipts += [(notice, receipt) for notice in notices if notice.feedback]
    return receipts


async def _sleep_until(moment: float) -> None:
    if (wait := moment - time.monotonic()) > 0:
        await asyncio.sleep(wait)
