"""Bid requests to bids: match, value, shade, reserve, sign and log. Transports only carry them."""

import math
import random
import threading
import time
from collections.abc import Mapping, Sequence

import msgspec

from bidder.config import Config
from bidder.experiments import OUTSIDE, UNKNOWN, Markets, Place
from bidder.lineup import Lineup, Trial, Values
from bidder.log import BidRecord, LogWriter
from bidder.matching import Match
from bidder.model import Policy
from bidder.money import Wallet, cost_of
from bidder.notices import Notices, creative_checksum
from bidder.openrtb import Bid, BidRequest
from bidder.tickets import Signer, Ticket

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


class _Chance(msgspec.Struct):
    """One impression that a campaign could buy."""

    auction: Auction
    match: Match
    values: Values
    places: list[Place]
    trial: Trial | None
    place: Place
    policy: Policy
    bid: float


class Engine:
    """The whole bidder behind one call. It does no I/O: the wallet and the log have threads for that."""

    def __init__(
        self,
        config: Config,
        markets: Mapping[str, Markets],
        policy: Policy,
        signer: Signer,
        wallet: Wallet,
        log: LogWriter,
        seed: int | None = None,
    ) -> None:
        self.policy = policy
        self.notices = Notices(config, signer, wallet, log)
        self._signer, self._wallet, self._log = signer, wallet, log
        self._lineup = Lineup(config, markets, wallet)
        self._jitter = random.Random(seed)
        # Never seeded: two workers with the same ids would take each other's bills for repeats.
        self._id_bits = random.Random().getrandbits
        self._lock = threading.Lock()

    @property
    def warnings(self) -> list[str]:
        """What is allowed in the configuration, but will cost it bids."""
        return self._lineup.matcher.warnings

    def configure(self, config: Config, markets: Mapping[str, Markets]) -> None:
        """Switch to a new configuration. If it cannot be used, this raises and nothing has changed."""
        lineup = Lineup(config, markets, self._wallet)
        self._wallet.configure(config)
        self.notices.configure(config)
        with self._lock:
            self._log_traffic(time.time())
            self._lineup = lineup

    def tidy(self, now: float) -> None:
        """Call about once a second, and once before closing the log."""
        with self._lock:
            self._log_traffic(now)
        self.notices.retry_unbooked()

    def decide(self, auctions: Sequence[Auction], now: float) -> None:
        """Fill in each auction's bids or reason. All their impressions are scored in one batch."""
        now = round(now, 3)
        with self._lock:
            self._lineup.refresh(now)
            chances = [chance for auction in auctions for chance in self._chances(auction, now)]
            for _ in range(_TRIES):
                if not chances:
                    break
                self._shade(chances)
                unfunded = [chance for chance in chances if not self._place(chance, now)]
                chances = [again for chance in unfunded if (again := self._runner_up(chance, now))]

    def _chances(self, auction: Auction, now: float) -> list[_Chance]:
        lineup, request = self._lineup, auction.request
        exchange = lineup.config.exchanges.get(auction.exchange)
        if exchange is None:
            auction.reason = "exchange_removed"
            return []
        if exchange.google_feedback:
            self.notices.take_feedback(request, now)
        places = [trial.assigner.assign(request) for trial in lineup.running]
        values = lineup.values(places)
        leaders = None if places else lineup.leaders
        matches = lineup.matcher.match(request, auction.exchange, values, now, None, leaders)
        if isinstance(matches, str):
            auction.reason = matches
            return []
        return [self._chance(auction, match, values, places) for match in matches]

    def _chance(self, auction: Auction, match: Match, values: Values, places: list[Place]) -> _Chance:
        trial, place, policy = None, _NO_PLACE, self.policy
        index = self._lineup.trial_of.get(match.campaign)
        if index is not None and places[index].arm != UNKNOWN:
            trial, place = self._lineup.running[index], places[index]
            policy = trial.policies.get(place.arm) or policy
        unshaded = match.floor if match.auction == "fixed" else match.value
        return _Chance(auction, match, values, places, trial, place, policy, unshaded)

    def _runner_up(self, chance: _Chance, now: float) -> _Chance | None:
        auction, values = chance.auction, chance.values.copy()
        values[chance.match.campaign] = 0
        matches = self._lineup.matcher.match(
            auction.request, auction.exchange, values, now, chance.match.imp_id
        )
        # A response has one currency, which the request's other bids have already fixed.
        if isinstance(matches, str) or matches[0].currency != chance.match.currency:
            return None
        return self._chance(auction, matches[0], values, chance.places)

    def _shade(self, chances: list[_Chance]) -> None:
        by_policy: dict[int, list[_Chance]] = {}
        for chance in chances:
            if chance.match.auction == "first":
                by_policy.setdefault(id(chance.policy), []).append(chance)
        exploring = self._lineup.config.server.exploration
        for group in by_policy.values():
            policy, matches = group[0].policy, [chance.match for chance in group]
            values, floors = [match.value for match in matches], [match.floor for match in matches]
            quotes = policy.quote([match.features for match in matches], values, floors)
            for chance, bid, value, floor in zip(group, quotes[:, 0].tolist(), values, floors, strict=True):
                chance.bid = policy.explore(bid, value, floor, self._jitter) if bid and exploring else bid

    def _place(self, chance: _Chance, now: float) -> bool:
        """Reserve the money and make the bid. False means that another campaign should be tried."""
        auction, match, trial = chance.auction, chance.match, chance.trial
        price = _price(chance.bid, match)
        if not price or time.monotonic() > auction.deadline:
            auction.reason = "deadline" if price else "no_surplus"
            return True
        config = self._lineup.config
        campaign, exchange = config.campaigns[match.campaign].id, config.exchanges[auction.exchange]
        hold, reserved = exchange.hold(match.media), cost_of(price * match.rate, match.multiplier)
        lease: str | None = ""
        if not auction.request.test:
            purse = self._wallet.purse(trial.account(campaign, chance.place.arm) if trial else campaign)
            lease = purse.reserve(reserved, hold, now) if purse else None
        if lease is None:
            auction.reason = "budget"
            return False
        ticket = Ticket(
            bid_id=f"{self._id_bits(88):022x}",
            time=now,
            exchange=auction.exchange,
            campaign=campaign,
            creative=creative_checksum(match.creative.id),
            price=price,
            rate=match.rate,
            multiplier=match.multiplier,
            lease=lease,
            reserved=reserved,
            bill_on_win=exchange.bill_on == "win",
            experiment=trial.assigner.experiment.id if trial else "",
            arm=chance.place.arm,
            geo=chance.place.geo,
            split=trial is not None and trial.split,
        )
        token = self._signer.feedback_token(ticket.bid_id, now) if exchange.google_feedback else None
        auction.bids.append(Bid(match, ticket.bid_id, price, hold, self._signer.urls(ticket), token))
        self._log.add(_bid_record(chance, ticket, hold))
        return True

    def _log_traffic(self, now: float) -> None:
        for trial in self._lineup.trials:
            if record := trial.assigner.take_counts(now):
                self._log.add(record)


def _price(bid: float, match: Match) -> float:
    """The bid in the response's currency: whole millionths, rounded down, but never under the floor."""
    if match.auction == "fixed":
        return match.floor_in_currency
    # The thousandth absorbs binary rounding, so that a bid of 0.07 does not become 0.069999.
    return bid and max(math.floor(bid / match.rate * 1e6 + 1e-3) / 1e6, match.floor_in_currency)


def _bid_record(chance: _Chance, ticket: Ticket, hold: float) -> BidRecord:
    request, match = chance.auction.request, chance.match
    return BidRecord(
        time=ticket.time,
        bid_id=ticket.bid_id,
        request_id=request.id,
        exchange=ticket.exchange,
        campaign=ticket.campaign,
        creative=match.creative.id,
        deal=match.deal or "",
        experiment=ticket.experiment,
        arm=ticket.arm,
        geo=ticket.geo,
        metro=request.metro or "",
        model_version=chance.policy.version,
        auction=match.auction,
        test=not ticket.lease,
        value=match.value,
        floor=match.floor,
        bid=ticket.price if match.rate == 1 else round(ticket.price * match.rate, 9),
        multiplier=match.multiplier,
        hold=hold,
        bill_on_win=ticket.bill_on_win,
        features=match.features,
    )
