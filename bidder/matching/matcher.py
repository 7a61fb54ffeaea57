"""The best campaign for each impression, over its open auction and its deals."""

import zlib
from collections.abc import Iterator

import msgspec
import numpy as np
from numpy.typing import NDArray

from bidder.config import Config
from bidder.matching.advice import serves_https, warnings_about
from bidder.matching.blocks import BlockIndex
from bidder.matching.masks import members
from bidder.matching.slots import SlotIndex
from bidder.matching.targeting import TargetingIndex
from bidder.openrtb.ads import Ad
from bidder.openrtb.features import features_of
from bidder.openrtb.request import BidRequest, Deal, Imp, Player
from bidder.openrtb.response import Match
from bidder.openrtb.terms import Auction, Currencies, auction_of, deal_floor, floor_of, prices_by_duration

# Why a request gets no bid, in the order of the checks. Of several, the last one reached is given.
REASONS = (
    "unreadable",
    "seat",
    "currency",
    "no_campaign",
    "no_creative",
    "blocked",
    "insecure",
    "no_deal",
    "auction_type",
    "floor_unknown",
    "not_spending",
    "floor",
)

Values = NDArray[np.float64]

# Up to this many, a loop is quicker than NumPy's calls.
_FEW_ADS = 8
_MOST_LEADERS = 4096


class _Call(msgspec.Struct, gc=False):
    """What every impression of one request shares."""

    request: BidRequest
    values: Values
    seat: str | None
    rate: float
    unblocked: int
    leaders: dict[int, int]
    """The most valuable campaign in each set of ads met so far. Most deals admit the same set."""


class _Offer(msgspec.Struct, gc=False):
    ads: int
    """Those of one campaign."""
    value: float
    floor: float
    """In the response's currency."""
    auction: Auction
    deal: Deal | None

    def rank(self) -> tuple[int, float, float, bool]:
        """A guaranteed deal obliges a bid. After that the higher value wins, then the lower floor."""
        return self.deal.guar if self.deal else 0, self.value, -self.floor, self.deal is not None


class Matcher:
    """An index of one configuration's campaigns. It never changes, so threads may share it."""

    def __init__(self, config: Config) -> None:
        self._ads: list[Ad] = []
        self._ads_of_campaign: list[int] = []
        self._owners: list[int] = []
        for number, campaign in enumerate(config.campaigns):
            self._ads_of_campaign.append(((1 << len(campaign.creatives)) - 1) << len(self._ads))
            self._ads += [Ad(campaign.id, creative) for creative in campaign.creatives]
            self._owners += [number] * len(campaign.creatives)
        self._owner_array = np.array(self._owners, dtype=np.intp)
        targetings = [campaign.targeting for campaign in config.campaigns]
        self._targeting = TargetingIndex(
            list(zip(targetings, self._ads_of_campaign, strict=True)), config.exchanges
        )
        self._blocks = BlockIndex(self._ads)
        self._slots = SlotIndex(self._ads)
        self._currencies = Currencies(config.server.currency, config.server.rates)
        self._seats = {name: exchange.seat for name, exchange in config.exchanges.items()}
        https = serves_https(config)
        self._secure = sum(
            1 << position
            for position, ad in enumerate(self._ads)
            if ad.creative.secure and (https or not ad.holds_our_urls)
        )
        self.warnings = warnings_about(config, self._ads)

    def match(
        self,
        request: BidRequest,
        exchange: str,
        values: Values,
        now: float,
        only_imp: str | None = None,
        leaders: dict[int, int] | None = None,
    ) -> list[Match] | str:
        """At most one match for each impression, all in one currency, or else one of `REASONS`.

        `values` holds each campaign's paced CPM value, and 0 for one that may not bid. A caller may keep
        `leaders` from one request to the next for as long as the values stay the same.
        """
        if request.unreadable:
            return "unreadable"
        seat = self._seats[exchange]
        if (request.wseat and seat not in request.wseat) or seat in request.bseat:
            return "seat"
        if not (money := self._currencies.for_response(request)):
            return "currency"
        if not (ads := self._targeting.interested(request, exchange)):
            return "no_campaign"
        if leaders is None:
            leaders = {}
        elif len(leaders) > _MOST_LEADERS:
            leaders.clear()
        call = _Call(request, values, seat, money[1], self._blocks.allowed(request, ads), leaders)
        matches = []
        reason = REASONS[0]
        for imp in request.imp:
            if only_imp is None or imp.id == only_imp:
                offer = self._best_for_impression(call, imp, ads)
                if isinstance(offer, str):
                    reason = max(reason, offer, key=REASONS.index)
                else:
                    matches.append(self._match_of(offer, call, imp, money[0], exchange, now))
        return matches or reason

    def _best_for_impression(self, call: _Call, imp: Imp, ads: int) -> _Offer | str:
        pmp = imp.pmp
        if imp.unreadable or (pmp and pmp.unreadable) or (imp.qty and imp.qty.unreadable):
            return "unreadable"
        if not pmp and not (ads := ads & self._targeting.open_auction):
            return "no_campaign"
        if not (ads := self._slots.fitting(imp, ads)):
            return "no_creative"
        if not (ads := ads & call.unblocked):
            return "blocked"
        if imp.secure and not (ads := ads & self._secure):
            return "insecure"
        best: _Offer | str = "no_deal"
        if not (pmp and pmp.private_auction):
            best = self._best_in_auction(call, imp, None, ads & self._targeting.open_auction)
        for deal in pmp.deals if pmp else ():
            best = _better(best, self._best_in_auction(call, imp, deal, self._admitted(deal, call.seat, ads)))
        return best

    def _admitted(self, deal: Deal, seat: str | None, ads: int) -> int:
        seats = deal.wseat or deal.wseats
        if deal.unreadable or not deal.id or (seats and seat not in seats):
            return 0
        ads &= self._targeting.in_deal(deal.id)
        return self._blocks.only_from(deal.wadomain, ads) if deal.wadomain else ads

    def _best_in_auction(self, call: _Call, imp: Imp, deal: Deal | None, ads: int) -> _Offer | str:
        if not ads:
            return "no_deal"
        if not (auction := auction_of(call.request, deal)):
            return "auction_type"
        if not (imp.video or imp.audio):
            return self._best_above_floor(call, imp, deal, auction, ads, None, None)
        best: _Offer | str = "floor_unknown"
        for group, player, duration in self._by_floor(imp, deal, ads):
            best = _better(best, self._best_above_floor(call, imp, deal, auction, group, player, duration))
        return best

    def _by_floor(
        self, imp: Imp, deal: Deal | None, ads: int
    ) -> Iterator[tuple[int, Player | None, int | None]]:
        """Split the ads into groups that face one floor. Duration floors leave out untimed ads."""
        for player, index in ((imp.video, self._slots.videos), (imp.audio, self._slots.audios)):
            if player and (prices_by_duration(player) or prices_by_duration(deal)):
                for duration, group in index.by_duration.items():
                    if group & ads:
                        yield group & ads, player, duration
                ads &= ~index.ads
        if ads:
            yield ads, None, None

    def _best_above_floor(
        self,
        call: _Call,
        imp: Imp,
        deal: Deal | None,
        auction: Auction,
        ads: int,
        player: Player | None,
        duration: int | None,
    ) -> _Offer | str:
        stated = floor_of(imp, deal, player, duration)
        floor = self._currencies.convert(stated[0], stated[1], call.rate) if stated else None
        if floor is None or (auction == "fixed" and deal and not deal_floor(deal, player, duration)):
            return "floor_unknown"
        if (campaign := call.leaders.get(ads)) is None:
            campaign = call.leaders[ads] = self._most_valuable(ads, call.values)
        value = call.values.item(campaign)
        if value <= 0:
            return "not_spending"
        if value < floor * call.rate:
            return "floor"
        return _Offer(ads & self._ads_of_campaign[campaign], value, floor, auction, deal)

    def _most_valuable(self, ads: int, values: Values) -> int:
        """The campaign with the highest value among the owners of these ads; of equals, the first."""
        campaign = int(values.argmax())
        if ads & self._ads_of_campaign[campaign]:
            return campaign
        if ads.bit_count() <= _FEW_ADS:
            return max([self._owners[ad] for ad in members(ads)], key=values.item)
        packed = np.frombuffer(ads.to_bytes((len(self._ads) + 7) // 8, "little"), np.uint8)
        owners = self._owner_array[np.unpackbits(packed, bitorder="little").view(bool).nonzero()[0]]
        return int(owners[values[owners].argmax()])

    def _match_of(
        self, offer: _Offer, call: _Call, imp: Imp, currency: str, exchange: str, now: float
    ) -> Match:
        position = _in_turn(offer.ads, call.request)
        ad = self._ads[position]
        media = ad.creative.format
        return Match(
            imp.id,
            self._owners[position],
            ad.creative,
            media,
            offer.deal.id if offer.deal else None,
            offer.auction,
            offer.value,
            offer.floor * call.rate,
            currency,
            call.rate,
            offer.floor,
            imp.qty.multiplier if imp.qty else 1.0,
            features_of(call.request, imp, exchange, now, media),
            call.seat,
            ad,
            self._slots.natives.fill(imp.native, 1 << position) if ad.native and imp.native else None,
        )


def _in_turn(ads: int, request: BidRequest) -> int:
    """Creatives take turns by the request's id, so that a repeated request gets the same one."""
    if ads.bit_count() == 1:
        return ads.bit_length() - 1
    choices = members(ads)
    return choices[zlib.crc32(request.id.encode()) % len(choices)]


def _better(first: _Offer | str, second: _Offer | str) -> _Offer | str:
    if isinstance(first, str):
        return max(first, second, key=REASONS.index) if isinstance(second, str) else second
    return second if not isinstance(second, str) and second.rank() > first.rank() else first
