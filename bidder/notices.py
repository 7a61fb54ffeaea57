"""Notices to money and to log records, the same by HTTP and by gRPC."""

import logging
import threading
import zlib
from collections.abc import Sequence
from concurrent.futures import Future
from enum import Enum
from typing import Any, NamedTuple
from urllib.parse import unquote

from msgspec.structs import replace

from bidder import feedback, metrics
from bidder.config import Config, Exchange
from bidder.log import LogWriter, NoticeRecord
from bidder.money import NOTICE_LIFETIME, Banker, Settled, Settlement, cost_of
from bidder.money.accounts import campaign_of
from bidder.money.store.base import hold_end, won_hold
from bidder.openrtb import BidRequest
from bidder.openrtb.prices import read_cpm, read_number, read_price
from bidder.spool import Spool, Waiting
from bidder.tickets import KINDS, Signer, Ticket

logger = logging.getLogger(__name__)

_MAX_QUERY_LENGTH = 2000


class Result(Enum):
    TAKEN = "taken"
    FORGED = "forged"
    RETRY = "retry"
    EXPIRED = "expired"


class Receipt(NamedTuple):
    result: Result
    redirect: str | None = None


def creative_checksum(creative_id: str) -> int:
    return zlib.crc32(creative_id.encode())


class Notices:
    """Takes notices from any thread. A bill's receipt comes only once the bill is durable."""

    def __init__(self, config: Config, signer: Signer, banker: Banker, log: LogWriter) -> None:
        self._signer = signer
        self._banker = banker
        self._log = log
        self._spool: Spool | None = None
        self._exchanges: dict[str, Exchange] = {}
        self._landing_pages: dict[tuple[str, int], str] = {}
        self._accounts: dict[int, str | None] = {}
        self.configure(config)

    def configure(self, config: Config) -> None:
        # Added to, never cut: notices still come for what a reload has removed.
        self._exchanges = self._exchanges | config.exchanges
        self._accounts = feedback.accounts_by_checksum(config, self._accounts)
        self._landing_pages = self._landing_pages | {
            (campaign.id, creative_checksum(creative.id)): creative.landing_url
            for campaign in config.campaigns
            for creative in campaign.creatives
            if creative.landing_url
        }

    def take(self, path: str, query: str, now: float) -> Receipt | Future[Receipt]:
        """Take the notice whose URL has this path, ending in KIND/TOKEN, and this query."""
        kind, token = ["", *path.rsplit("/", 2)][-2:]
        ticket = self._signer.open(kind, token)
        if ticket is None:
            return _receipt(kind if kind in KINDS else "unknown", Result.FORGED)
        if kind in ("click", "conversion"):
            self._log.add(_record(ticket, kind, now))
            if kind == "click":
                self._count_click(ticket, now)
            page = self._landing_pages.get((ticket.campaign, ticket.creative)) if kind == "click" else None
            return _receipt(kind, Result.TAKEN, page)
        if now - ticket.time > NOTICE_LIFETIME:
            return _receipt(kind, Result.EXPIRED)
        macros = _macros(query)
        if _is_audit(kind, macros):
            metrics.notices(kind, "audit").inc()
            return Receipt(Result.TAKEN)
        return self._outcome(kind, ticket, macros, now)

    def take_feedback(self, request: BidRequest, exchange: str, now: float) -> None:
        """Take the outcomes of earlier bids that Google sends inside a request. It waits for nothing."""
        for report in request.feedback:
            bid = feedback.open_token(self._signer, report.token)
            metrics.notices("feedback", "forged" if bid is None else "taken").inc()
            if bid is None:
                continue
            record = feedback.record_of(report, bid, now)
            self._log.add(record)
            account = self._accounts.get(bid.account)
            # A report without a status does not say that the bid is over.
            if bid.lease and account and report.creative_status_code and now - bid.time <= NOTICE_LIFETIME:
                settlement = feedback.settlement_of(bid, account, won=record.kind == "win")
                if settlement.kind == "win":
                    self._win("feedback_win", exchange, settlement, now)
                else:
                    self._banker.settle(settlement)

    def start_spool(self, spool: Spool) -> None:
        """From now on, keep there the bills that the store cannot take, and book those that are there."""
        self._spool = spool
        spool.start(self._book_waiting)

    def _count_click(self, ticket: Ticket, now: float) -> None:
        """Nobody waits for the count. It is made only while the store could tell a repeat."""
        if ticket.lease and now - ticket.time <= NOTICE_LIFETIME:
            click = _settlement(ticket, "click", 0)
            self._banker.settle(replace(click, bid_id=f"{ticket.bid_id} click", lease="", reserved=0))

    def _book_waiting(self, notices: Sequence[Waiting]) -> None:
        bookings = [self._banker.settle(notice.settlement) for notice in notices]
        logged = threading.Semaphore(0)
        bills = 0
        for notice, booking in zip(notices, bookings, strict=True):
            cost = booking.result().cost
            if notice.record is not None:
                notice.record.cost = cost
                self._log.add_urgently(notice.record, logged.release)
                bills += 1
        # The spool forgets them next, so they must be in the log by then.
        for _ in range(bills):
            logged.acquire()
        metrics.notices("retried_bill", Result.TAKEN.value).inc(bills)

    def _outcome(
        self, kind: str, ticket: Ticket, macros: dict[str, str], now: float
    ) -> Receipt | Future[Receipt]:
        exchange = self._exchanges.get(ticket.exchange) or Exchange()
        price = read_price(macros.get("price", ""), exchange)
        min_to_win = read_cpm(macros.get("min", ""), exchange)
        fields: dict[str, Any] = {
            "price": None if price is None else round(price * ticket.rate, 9),
            "min_to_win": None if min_to_win is None else round(min_to_win * ticket.rate, 9),
        }
        if kind == "loss":
            return self._loss(ticket, exchange, _loss_code(macros.get("loss", "")), fields, now)
        if kind == "win":
            self._log.add(_record(ticket, "win", now, **fields))
            if not ticket.bill_on_win:
                return self._win(kind, ticket.exchange, _settlement(ticket, "win", 0), now)
        record = _record(ticket, "bill", now, **fields)
        if not ticket.lease:
            self._log.add(record)
            return _receipt(kind, Result.TAKEN)
        self._banker.unbilled.bill(ticket.exchange, now)
        cost = _cost(ticket, price, read_number(macros.get("qty", "")))
        return self._settle(kind, _settlement(ticket, "bill", cost, guessed=price is None), record)

    def _win(self, kind: str, exchange: str, won: Settlement, now: float) -> Receipt | Future[Receipt]:
        if not won.lease:
            return _receipt(kind, Result.TAKEN)

        def tally(booking: Future[Settled]) -> None:
            # Only the store can tell a repeat, or a win that comes after its own bill.
            if booking.exception() is not None or booking.result().first:
                campaign = campaign_of(won.account)
                self._banker.unbilled.win(exchange, campaign, won.reserved, hold_end(won.lease), now)

        booking = self._banker.settle(won)
        booking.add_done_callback(tally)
        # Where a win does not lengthen the hold it is only counted, and nobody need wait for that.
        return self._follow(kind, won, None, booking) if won_hold(won.lease) else _receipt(kind, Result.TAKEN)

    def _loss(
        self, ticket: Ticket, exchange: Exchange, code: int | None, fields: dict[str, Any], now: float
    ) -> Receipt | Future[Receipt]:
        # Code 0 means that the bid won, though it comes by the loss URL: the hold must stay.
        kind = "win" if code == 0 else "header_loss" if code in exchange.header_loss_codes else "loss"
        record = _record(ticket, kind, now, loss_code=code, **fields)
        self._log.add(record)
        if kind == "win":
            return self._win("loss", ticket.exchange, _settlement(ticket, "win", 0), now)
        if not ticket.lease:
            return _receipt("loss", Result.TAKEN)
        return self._settle("loss", _settlement(ticket, "loss", 0), None)

    def _settle(self, kind: str, settlement: Settlement, record: NoticeRecord | None) -> Future[Receipt]:
        return self._follow(kind, settlement, record, self._banker.settle(settlement))

    def _follow(
        self, kind: str, settlement: Settlement, record: NoticeRecord | None, booking: Future[Settled]
    ) -> Future[Receipt]:
        """A bill comes with its record, which is logged once its cost is known."""
        receipt: Future[Receipt] = Future()
        # A caller that hangs up must not cancel the booking's last steps.
        receipt.set_running_or_notify_cancel()
        flight = None
        # A loss that is forgotten only leaves its hold to expire.
        if settlement.kind != "loss" and self._spool is not None:
            flight = self._spool.watch(Waiting(settlement, record), booking)

        def answer(result: Result) -> None:
            receipt.set_result(_receipt(kind, result))

        def finish(settled: Future[Settled]) -> None:
            if settled.exception() is not None:
                if flight is None:
                    answer(Result.RETRY)
                else:
                    flight.keep().add_done_callback(lambda _: answer(Result.RETRY))
            elif record is not None:
                record.cost = settled.result().cost
                self._log.add_urgently(record, lambda: answer(Result.TAKEN))
            else:
                answer(Result.TAKEN)

        booking.add_done_callback(finish)
        return receipt


def _receipt(kind: str, result: Result, redirect: str | None = None) -> Receipt:
    metrics.notices(kind, result.value).inc()
    return Receipt(result, redirect)


def _record(ticket: Ticket, kind: Any, now: float, **fields: Any) -> NoticeRecord:
    return NoticeRecord(
        time=now,
        bid_id=ticket.bid_id,
        bid_time=ticket.time,
        kind=kind,
        campaign=ticket.campaign,
        experiment=ticket.experiment,
        arm=ticket.arm,
        geo=ticket.geo,
        test=not ticket.lease,
        **fields,
    )


def _settlement(ticket: Ticket, kind: Any, cost: int, *, guessed: bool = False) -> Settlement:
    return Settlement(
        kind=kind,
        bid_id=ticket.bid_id,
        account=ticket.account,
        lease=ticket.lease,
        reserved=ticket.reserved,
        cost=cost,
        bid_time=ticket.time,
        guessed=guessed,
    )


def _cost(ticket: Ticket, price: float | None, quantity: float | None) -> int:
    """What to book. Nothing in the query is signed, so it can lower the cost of a bid but never raise it."""
    if price is None or price > ticket.price:
        metrics.odd_prices(ticket.exchange, "unreadable" if price is None else "above_bid").inc()
        price = ticket.price
    if quantity is None or ticket.multiplier == 1:
        quantity = ticket.multiplier
    return min(cost_of(price * ticket.rate, min(quantity, ticket.multiplier)), ticket.reserved)


def _macros(query: str) -> dict[str, str]:
    # A player that does not unescape its VAST sends "&amp;" between the parameters.
    parts = (part.partition("=") for part in query[:_MAX_QUERY_LENGTH].replace("&amp;", "&").split("&"))
    return {name: unquote(value).strip() for name, _, value in parts}


def _is_audit(kind: str, macros: dict[str, str]) -> bool:
    """Whether this is a review of the ad and no outcome. A real loss code is one, whatever the price says."""
    if kind == "loss":
        code = macros.get("loss", "")
        if _loss_code(code) is not None:
            return False
        if code.upper() == "AUDIT":
            return True
    return macros.get("price", "").upper() == "AUDIT"


def _loss_code(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else None
