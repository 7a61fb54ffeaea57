"""Bid requests to bids: match, value, shade, reserve, sign and log. Transports only carry them."""

import math
import random
import threading
import time
from collections.abc import Mapping, Sequence

import msgspec

from bidder.active_campaigns import ActiveCampaigns, RunningExperiment
from bidder.config import Config
from bidder.experiments import OUTSIDE, UNKNOWN, Markets, Place
from bidder.feedback import feedback_token
from bidder.log import BidRecord, LogWriter
from bidder.matching import Match
from bidder.model import Policy
from bidder.money import Banker, cost_of
from bidder.notices import Notices, creative_checksum
from bidder.openrtb import Bid, BidRequest, encode_json
from bidder.openrtb.request import MAX_ID
from bidder.tickets import LONGEST_LEASE, Signer, Ticket
from bidder.valuation import RateModels, Values, compile_appraisal

# How many campaigns may be tried for one impression when the better ones have no money in hand.
_TRIES = 4
_NO_PLACE = Place(OUTSIDE)


class Auction(msgspec.Struct):
    """One request on its way through the engine."""

    request: BidRequest
    exchange: str
    deadline: float = math.inf
    """By ``time.monotonic``. Past it, no money is reserved and no bid is made."""
    arrival: float = 0.0
    bids: list[Bid] = []
    reason: str = ""
    """Why there is no bid, if there is none."""


class _Candidate(msgspec.Struct):
    """One impression that a campaign could buy."""

    auction: Auction
    match: Match
    values: Values
    places: list[Place]
    running: RunningExperiment | None
    place: Place
    policy: Policy
    bid: float


class Engine:
    """The whole bidder behind one call. It does no I/O: the banker and the log have threads for that."""

    def __init__(
        self,
        config: Config,
        markets: Mapping[str, Markets],
        policy: Policy,
        signer: Signer,
        banker: Banker,
        log: LogWriter,
        seed: int | None = None,
    ) -> None:
        self.policy = policy
        self.rates: RateModels = {}
        """Replaced whole, never changed in place."""
        compile_appraisal()
        self.notices = Notices(config, signer, banker, log)
        self._signer = signer
        self._banker = banker
        self._log = log
        self._active = ActiveCampaigns(config, markets, banker)
        self._jitter = random.Random(seed)
        # Never seeded: two workers with the same ids would take each other's bills for repeats.
        self._id_bits = random.Random().getrandbits
        self._lock = threading.Lock()

    @property
    def warnings(self) -> list[str]:
        """What is allowed in the configuration, but will cost it bids."""
        return self._active.matcher.warnings

    def configure(self, config: Config, markets: Mapping[str, Markets]) -> None:
        """Switch to a new configuration. If it cannot be used, this raises and nothing has changed."""
        active = ActiveCampaigns(config, markets, self._banker)
        active.matcher.warn_of_changes(self._active.matcher)
        self._banker.configure(config)
        self.notices.configure(config)
        with self._lock:
            self._log_traffic(time.time())
            self._active = active

    def pause(self, config: Config) -> None:
        """Take only a new configuration's pauses, which cannot fail."""
        with self._lock:
            self._active.pause(config)

    def tidy(self, now: float) -> None:
        """Call about once a second, and once before closing the log."""
        with self._lock:
            self._log_traffic(now)

    def decide(self, auctions: Sequence[Auction], now: float) -> None:
        """Fill in each auction's bids or reason. All their impressions are scored in one batch."""
        now = round(now, 3)
        with self._lock:
            self._active.refresh(now, self.rates)
            candidates = self._candidates(auctions, now)
            for _ in range(_TRIES):
                if not candidates:
                    break
                self._shade(candidates)
                unfunded = [candidate for candidate in candidates if not self._place(candidate, now)]
                candidates = []
                for candidate in unfunded:
                    if again := self._runner_up(candidate, candidates, now):
                        candidates.append(again)

    def _candidates(self, auctions: Sequence[Auction], now: float) -> list[_Candidate]:
        active = self._active
        exchanges, match, halted = active.config.exchanges, active.matcher.match, self._banker.halted
        candidates = []
        places: list[Place] = []
        if not active.running:
            values, appraiser = active.values(places)
        for auction in auctions:
            request = auction.request
            if (exchange := exchanges.get(auction.exchange)) is None:
                auction.reason = "exchange_removed"
                continue
            if exchange.google_feedback:
                self.notices.take_feedback(request, auction.exchange, now)
            if halted:
                auction.reason = "store"
                continue
            if active.running:
                places = active.places(request)
                values, appraiser = active.values(places)
            matches = match(request, auction.exchange, values, now, None, (), appraiser)
            if isinstance(matches, str):
                auction.reason = self._unfunded(matches) if matches == "not_spending" else matches
                continue
            for one in matches:
                candidates.append(self._candidate(auction, one, values, places))
        return candidates

    def _candidate(self, auction: Auction, match: Match, values: Values, places: list[Place]) -> _Candidate:
        running = None
        place = _NO_PLACE
        policy = self.policy
        index = self._active.experiment_of.get(match.campaign)
        if index is not None and places[index].arm != UNKNOWN:
            running = self._active.running[index]
            place = places[index]
            policy = running.policies.get(place.arm) or policy
        unshaded = match.floor if match.auction == "fixed" else match.value
        return _Candidate(auction, match, values, places, running, place, policy, unshaded)

    def _runner_up(self, candidate: _Candidate, waiting: list[_Candidate], now: float) -> _Candidate | None:
        auction = candidate.auction
        values = candidate.values.copy()
        values[candidate.match.campaign] = 0
        beside = [bid.match for bid in auction.bids] + [
            one.match for one in waiting if one.auction is auction
        ]
        _, appraiser = self._active.values(candidate.places)
        matches = self._active.matcher.match(
            auction.request, auction.exchange, values, now, candidate.match.imp_id, beside, appraiser
        )
        # A response has one currency, which the request's other bids have already fixed.
        if isinstance(matches, str) or matches[0].currency != candidate.match.currency:
            return None
        return self._candidate(auction, matches[0], values, candidate.places)

    def _shade(self, candidates: list[_Candidate]) -> None:
        by_policy: dict[int, list[_Candidate]] = {}
        for candidate in candidates:
            if candidate.match.auction == "first":
                by_policy.setdefault(id(candidate.policy), []).append(candidate)
        exploring = self._active.config.server.exploration
        for group in by_policy.values():
            policy = group[0].policy
            matches = [candidate.match for candidate in group]
            values, floors = [match.value for match in matches], [match.floor for match in matches]
            quotes = policy.quote([match.features for match in matches], values, floors)
            for candidate, bid, value, floor in zip(
                group, quotes[:, 0].tolist(), values, floors, strict=True
            ):
                candidate.bid = policy.explore(bid, value, floor, self._jitter) if bid and exploring else bid

    def _place(self, candidate: _Candidate, now: float) -> bool:
        """Reserve the money and make the bid. False means that another campaign should be tried."""
        auction, match = candidate.auction, candidate.match
        price = _price(candidate.bid, match)
        if not price or time.monotonic() > auction.deadline:
            auction.reason = "deadline" if price else "no_surplus"
            return True
        ticket = self._ticket(candidate, price, now)
        limit = match.rendition.exchange.max_response_bytes
        if limit and len(encode_json(auction.request, [*auction.bids, self._bid(match, ticket)])) > limit:
            auction.reason = "too_large"
            return False
        lease: str | None = ""
        if not auction.request.test:
            if self._banker.unbilled.bars(ticket.exchange, ticket.campaign, now):
                auction.reason = "unbilled"
                return False
            local_budget = self._banker.local_budget(ticket.account)
            win_seconds = match.rendition.win_seconds
            lease = (
                local_budget.reserve(ticket.reserved, match.hold, now, win_seconds) if local_budget else None
            )
        if lease is None:
            auction.reason = self._unfunded("budget")
            return False
        ticket.lease = lease
        auction.bids.append(self._bid(match, ticket))
        self._log.add(_bid_record(candidate, ticket, self._active.config))
        return True

    def _unfunded(self, reason: str) -> str:
        """Without its store, a worker cannot tell that a campaign is out of money."""
        return "store" if self._banker.store_unavailable else reason

    def _ticket(self, candidate: _Candidate, price: float, now: float) -> Ticket:
        """Until the money is reserved, its lease is a stand-in that makes it as long as it can be."""
        match, running = candidate.match, candidate.running
        return Ticket(
            bid_id=self._id_bits(88).to_bytes(11).hex(),
            time=now,
            exchange=candidate.auction.exchange,
            campaign=match.rendition.ad.campaign_id,
            creative=creative_checksum(match.creative.id),
            price=price,
            rate=match.rate,
            multiplier=match.multiplier,
            lease=LONGEST_LEASE,
            reserved=cost_of(price * match.rate, match.multiplier),
            bill_on_win=match.rendition.bill_on_win,
            experiment=running.assigner.experiment.id if running else "",
            arm=candidate.place.arm,
            geo=candidate.place.geo,
            split=running is not None and running.split,
        )

    def _bid(self, match: Match, ticket: Ticket) -> Bid:
        rendition = match.rendition
        token = None
        if rendition.exchange.google_feedback:
            token = feedback_token(self._signer, ticket)
        urls = self._signer.urls(ticket, rendition.queries)
        return Bid(match, ticket.bid_id, ticket.price, match.hold, urls, token)

    def _log_traffic(self, now: float) -> None:
        for running in self._active.experiments:
            if record := running.assigner.take_counts(now):
                self._log.add(record)


def _price(bid: float, match: Match) -> float:
    """The bid in the response's currency: whole millionths, rounded down, but never under the floor."""
    if match.auction == "fixed":
        return match.floor_in_currency
    # The thousandth absorbs binary rounding, so that a bid of 0.07 does not become 0.069999.
    return bid and max(math.floor(bid / match.rate * 1e6 + 1e-3) / 1e6, match.floor_in_currency)


def _bid_record(candidate: _Candidate, ticket: Ticket, config: Config) -> BidRecord:
    request = candidate.auction.request
    match = candidate.match
    # Python passes more than fifteen keywords through a dict, which takes over twice as long.
    record = BidRecord(
        time=ticket.time,
        bid_id=ticket.bid_id,
        request_id=request.id,
        exchange=ticket.exchange,
        campaign=ticket.campaign,
        creative=match.creative.id,
        model_version=candidate.policy.version,
        auction=match.auction,
        value=match.value,
        floor=match.floor,
        bid=ticket.price if match.rate == 1 else round(ticket.price * match.rate, 9),
        hold=match.hold,
        features=match.features,
    )
    record.google_query_id = request.ext.google_query_id[:MAX_ID] if request.ext else ""
    record.deal = match.deal or ""
    record.experiment = ticket.experiment
    record.arm = ticket.arm
    record.geo = ticket.geo
    record.metro = request.metro or ""
    record.rate = match.learned_rate or config.campaigns[match.campaign].expected_rate
    record.rate_version = match.rate_version
    record.test = not ticket.lease
    record.multiplier = match.multiplier
    record.bill_on_win = ticket.bill_on_win
    return record
