"""The best campaign for each impression, over its open auction and its deals."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import accumulate

import msgspec
import numpy as np

from bidder.config import Config
from bidder.config.fields import Format
from bidder.matching.advice import changed_ads, warnings_about
from bidder.matching.blocks import BlockIndex
from bidder.matching.exchanges import ExchangeIndex
from bidder.matching.masks import Index, members, without
from bidder.matching.pods import PodIndex, is_dynamic
from bidder.matching.privacy import PrivacyIndex
from bidder.matching.slots import SlotIndex
from bidder.matching.targeting import TargetingIndex
from bidder.openrtb.ads import ads_of
from bidder.openrtb.features import features_of
from bidder.openrtb.request import BidRequest, Deal, DsaRequest, Imp, Player
from bidder.openrtb.response import Match
from bidder.openrtb.terms import Auction, Currencies, auction_of, deal_floor, floor_of, prices_by_duration
from bidder.privacy.advice import privacy_warnings
from bidder.valuation import Appraisal, Appraiser, Valuation, Values, leader

# Why a request gets no bid, in the order of the checks. Of several, the last one reached is given.
REASONS = (
    "unreadable",
    "seat",
    "supply_chain",
    "currency",
    "no_campaign",
    "no_creative",
    "requirements",
    "blocked",
    "insecure",
    "pod",
    "dsa",
    "privacy",
    "no_deal",
    "auction_type",
    "floor_unknown",
    "paused",
    "not_spending",
    "floor",
    "billing_id",
)

_STAGES = {reason: stage for stage, reason in enumerate(REASONS)}


class _Call(msgspec.Struct, gc=False):
    """What every impression of one request shares."""

    request: BidRequest
    values: Values
    exchange: ExchangeIndex
    now: float
    currency: str
    rate: float
    interested: int
    taken: list[Match]
    """What we bid on the request so far."""
    appraiser: Appraiser | None
    dsa: DsaRequest | None
    unblocked: int | None = None
    """The ads that the seller's lists leave, once an impression has needed to know."""
    refused: int | None = None
    """The ads that may not track this user, once an impression has needed to know."""
    compared: int = 0
    """The latest ads whose owners were compared. Most deals admit the same ones."""
    leader: int = 0
    """The most valuable of those owners."""


class _Offer(msgspec.Struct, gc=False):
    campaign: int
    ads: int
    """Those that may bid, of this campaign and of others."""
    value: float
    floor: float
    """In the response's currency."""
    auction: Auction
    deal: Deal | None
    appraisal: Appraisal | None
    billing_id: str = ""

    def rank(self) -> tuple[int, float, float, bool]:
        """A guaranteed deal obliges a bid. After that the higher value wins, then the lower floor."""
        return self.deal.guar if self.deal else 0, self.value, -self.floor, self.deal is not None


class Matcher:
    """An index of one configuration's campaigns. It never changes, so threads may share it."""

    def __init__(self, config: Config) -> None:
        self._ads = ads_of(config.campaigns)
        counts = [len(campaign.creatives) for campaign in config.campaigns]
        self._spans = [
            (first, (1 << count) - 1) for first, count in zip(accumulate([0, *counts]), counts, strict=False)
        ]
        """Each campaign's first ad, and the set that its ads would be if that came first of all."""
        self._owners = np.repeat(np.arange(len(counts), dtype=np.intp), counts)
        self._set_bytes = (len(self._ads) + 7) // 8
        self._formats: Index[Format] = Index()
        for position, ad in enumerate(self._ads):
            self._formats.add([ad.creative.format], 1 << position)
        targetings = [
            (campaign.targeting, own << first)
            for campaign, (first, own) in zip(config.campaigns, self._spans, strict=True)
        ]
        self._targeting = TargetingIndex(targetings, config.exchanges)
        self._blocks = BlockIndex(self._ads)
        self._slots = SlotIndex(self._ads)
        self._currencies = Currencies(config.server.currency, config.server.rates)
        self._pods = PodIndex(self._ads, self._slots)
        self._privacy = PrivacyIndex(config, self._ads)
        self._exchanges = {name: ExchangeIndex(name, config, self._ads) for name in config.exchanges}
        renditions = (one for index in self._exchanges.values() for one in index.renditions)
        self.warnings = warnings_about(
            config, self._ads, {one.ad for one in renditions if one.holds_our_urls}
        )
        self.warnings += privacy_warnings(config)
        for name, index in self._exchanges.items():
            self.warnings += index.warnings(self._targeting.at_exchange(name))

    def warn_of_changes(self, earlier: "Matcher") -> None:
        self.warnings += changed_ads(earlier._ads, self._ads)

    def appraiser(self, valuation: Valuation, worths: Values) -> Appraiser | None:
        """What `match` needs beside the values, unless every rate is fixed."""
        return Appraiser(valuation, worths, self._owners, self._formats) if worths.any() else None

    def match(
        self,
        request: BidRequest,
        exchange: str,
        values: Values,
        now: float,
        only_imp: str | None = None,
        beside: Sequence[Match] = (),
        appraiser: Appraiser | None = None,
    ) -> list[Match] | str:
        """One match at most for each impression but a dynamic pod, all in one currency, or one of `REASONS`.

        `values` holds each campaign's paced CPM value, 0 for one that may not bid, and less than 0 for
        one that is paused. With `only_imp`, there is one match at most, which may go `beside` the
        request's others. Where a campaign's rate is learned, `values` has only its ceiling, and the
        `appraiser` gives its value.
        """
        if request.unreadable:
            return "unreadable"
        index = self._exchanges[exchange]
        if refusal := index.refusal(request):
            return refusal
        if not (money := self._currencies.for_response(request)):
            return "currency"
        if not (ads := self._targeting.interested(request, exchange)):
            return "no_campaign"
        dsa = request.regs.ext.dsa if request.regs and request.regs.ext else None
        currency, rate = money
        call = _Call(request, values, index, now, currency, rate, ads, [*beside], appraiser, dsa)
        reason = REASONS[0]
        for imp in request.imp:
            if only_imp is None or imp.id == only_imp:
                offer = self._best_for_impression(call, imp, ads)
                if isinstance(offer, str):
                    reason = offer if _STAGES[offer] > _STAGES[reason] else reason
                else:
                    self._take(offer, call, imp, ads if only_imp is None else 0)
        matches = call.taken[len(beside) :] if beside else call.taken
        return _most_valuable_of(matches, index.settings.max_bids) if matches else reason

    def _take(self, offer: _Offer | str, call: _Call, imp: Imp, further: int) -> None:
        """Take the offer and, in a dynamic pod, the best of the `further` ads until the pod is full."""
        while not isinstance(offer, str):
            match = self._match_of(offer, call, imp)
            call.taken.append(match)
            if not (further and match.rendition.ad.vast and is_dynamic(getattr(imp, match.media))):
                return
            offer = self._best_for_impression(call, imp, further)

    def _best_for_impression(self, call: _Call, imp: Imp, ads: int) -> _Offer | str:
        pmp = imp.pmp
        if imp.unreadable or (pmp and pmp.unreadable) or (imp.qty and imp.qty.unreadable):
            return "unreadable"
        if not pmp and not (ads := ads & self._targeting.open_auction):
            return "no_campaign"
        if not (ads := self._slots.fitting(imp, ads, call.exchange.settings.interstitial_fill)):
            return "no_creative"
        return self._best_of_fitting(call, imp, ads)

    def _best_of_fitting(self, call: _Call, imp: Imp, ads: int) -> _Offer | str:
        ext = imp.ext
        exchange = call.exchange
        if not (ads := ads & exchange.accepted):
            return "requirements"
        if ext and (ext.excluded_creatives or ext.unreadable):
            ads = without(ads, exchange.excluded(ext))
        if call.unblocked is None:
            call.unblocked = self._blocks.allowed(call.request, call.interested)
        if not (ads := ads & call.unblocked):
            return "blocked"
        if imp.secure and not (ads := ads & exchange.secure):
            return "insecure"
        if call.taken and not (ads := self._pods.beside(call.request, imp, call.taken, ads)):
            return "pod"
        return self._best_of_permitted(call, imp, ads)

    def _best_of_permitted(self, call: _Call, imp: Imp, ads: int) -> _Offer | str:
        """These checks come last, so that no consent string is read for an ad that could not bid."""
        if call.dsa and not (ads := self._privacy.meeting(call.dsa, ads)):
            return "dsa"
        if ads & self._privacy.tracking:
            if call.refused is None:
                call.refused = self._privacy.refused(call.request)
            if not (ads := without(ads, call.refused)):
                return "privacy"
        return self._best_of_auctions(call, imp, ads)

    def _best_of_auctions(self, call: _Call, imp: Imp, ads: int) -> _Offer | str:
        pmp = imp.pmp
        exchange = call.exchange
        account = exchange.billing_id(imp.ext) if imp.ext and imp.ext.billing_id else ""
        best: _Offer | str = "no_deal"
        if not (pmp and pmp.private_auction):
            best = _billed_to(
                account, self._best_in_auction(call, imp, None, ads & self._targeting.open_auction)
            )
        for deal in pmp.deals if pmp else ():
            offer = self._best_in_auction(call, imp, deal, self._admitted(deal, exchange.settings.seat, ads))
            own = exchange.billing_id(deal.ext) if deal.ext else ""
            best = _better(best, _billed_to(account if own == "" else own, offer))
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
        if not (auction := auction_of(call.request, deal, call.exchange.settings.auction)):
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
                ads = without(ads, index.ads)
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
        if ads != call.compared:
            call.compared = ads
            call.leader = leader(ads.to_bytes(self._set_bytes, "little"), self._owners, call.values)
        campaign = call.leader
        value = call.values.item(campaign)
        if value <= 0:
            return "paused" if value else "not_spending"
        if value < floor * call.rate:
            return "floor"
        # A leader with a fixed rate is worth at least every other's ceiling, and needs no model.
        if call.appraiser is None or not call.appraiser.worths.item(campaign):
            return _Offer(campaign, ads, value, floor, auction, deal, None)
        best = call.appraiser.best(call.request, imp, call.exchange.name, call.now, ads, call.values)
        if not best.value or best.value < floor * call.rate:
            return "floor"
        return _Offer(best.campaign, best.ads, best.value, floor, auction, deal, best)

    def _match_of(self, offer: _Offer, call: _Call, imp: Imp) -> Match:
        first, own = self._spans[offer.campaign]
        position = first + _in_turn(offer.ads >> first & own, call.request)
        ad = self._ads[position]
        media = ad.creative.format
        appraisal = offer.appraisal
        return Match(
            imp.id,
            offer.campaign,
            ad.creative,
            media,
            offer.deal.id if offer.deal else None,
            offer.auction,
            offer.value,
            offer.floor * call.rate,
            call.currency,
            call.rate,
            offer.floor,
            imp.qty.multiplier if imp.qty else 1.0,
            appraisal.features
            if appraisal
            else features_of(call.request, imp, call.exchange.name, call.now, media),
            call.exchange.renditions[position],
            self._slots.natives.fill(imp.native, position) if ad.native and imp.native else None,
            call.exchange.settings.hold(media, imp.exp, bool(imp.instl)),
            offer.billing_id,
            self._privacy.macro_values(call.request, position) if self._privacy.macros[position] else (),
            self._privacy.dsa_answer(call.dsa, position) if call.dsa else None,
            appraisal.rate if appraisal else 0.0,
            appraisal.version if appraisal else "",
        )


def _in_turn(ads: int, request: BidRequest) -> int:
    """Creatives take turns by the request's id, so that a repeated request gets the same one."""
    if ads.bit_count() == 1:
        return ads.bit_length() - 1
    choices = members(ads)
    return choices[zlib.crc32(request.id.encode()) % len(choices)]


def _most_valuable_of(matches: list[Match], most: int) -> list[Match]:
    return sorted(matches, key=lambda match: -match.value)[:most] if 0 < most < len(matches) else matches


def _billed_to(billing_id: str | None, offer: _Offer | str) -> _Offer | str:
    if isinstance(offer, str):
        return offer
    if billing_id is None:
        return "billing_id"
    offer.billing_id = billing_id
    return offer


def _better(first: _Offer | str, second: _Offer | str) -> _Offer | str:
    if isinstance(first, str):
        return first if isinstance(second, str) and _STAGES[second] <= _STAGES[first] else second
    return second if not isinstance(second, str) and second.rank() > first.rank() else first
