"""ARTF's BID_SHADE intent: propose lower prices for the bids that a host platform is about to send."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from bidder.config.fields import Format
from bidder.generated import artf_pb2, openrtb_pb2
from bidder.openrtb.decode import from_message
from bidder.openrtb.features import MAX_FEATURE, UNKNOWN, features_of
from bidder.openrtb.request import BidRequest, Imp, MalformedRequest
from bidder.openrtb.terms import Currencies, auction_of, floor_of
from bidder.openrtb.wire import MARKUP_TYPES

if TYPE_CHECKING:
    from bidder.model import Policy

MAX_BIDS = 1000
API_VERSION = "1.0"


class _Offer(NamedTuple):
    """One of the host's bids. Prices are in the currency of its response."""

    path: str
    price: float
    floor: float
    imp: Imp
    media: Format


def shade_bids(
    message: artf_pb2.RTBRequest, policy: "Policy", currency: str, rates: Mapping[str, float], now: float
) -> artf_pb2.RTBResponse:
    """Take each bid's price as its value. A bid whose terms are in any doubt is left alone.

    Raises MalformedRequest if bids come without a readable bid request, or if there are too many.
    """
    metadata = artf_pb2.Metadata(api_version=API_VERSION, model_version=policy.version)
    answer = artf_pb2.RTBResponse(id=message.id, metadata=metadata)
    response, intents = message.bid_response, message.applicable_intents
    if not response.seatbid or (intents and artf_pb2.BID_SHADE not in intents):
        return answer
    request = from_message(message.bid_request)
    currencies = Currencies(currency, rates)
    rate = currencies.rate(response.cur) if isinstance(response.cur, str) else None
    if not rate or request.unreadable or not (offers := _offers(request, response, currencies, rate)):
        return answer
    exchange = message.originator.id[:MAX_FEATURE] or UNKNOWN
    quotes = policy.quote(
        [features_of(request, offer.imp, exchange, now, offer.media) for offer in offers],
        [offer.price * rate for offer in offers],
        [offer.floor * rate for offer in offers],
    )
    for offer, shaded in zip(offers, quotes[:, 0].tolist(), strict=True):
        price = max(round(shaded / rate, 6), offer.floor)
        if shaded > 0 and 0 < price < offer.price:
            answer.mutations.add(
                intent=artf_pb2.BID_SHADE,
                op=artf_pb2.OPERATION_REPLACE,
                path=offer.path,
                adjust_bid=artf_pb2.AdjustBidPayload(price=price),
            )
    return answer


def _offers(
    request: BidRequest, response: openrtb_pb2.BidResponse, currencies: Currencies, rate: float
) -> list[_Offer]:
    if sum(len(seat.bid) for seat in response.seatbid) > MAX_BIDS:
        raise MalformedRequest(f"the bid response has more than {MAX_BIDS:,} bids")
    bids = [(_path(seat.seat, bid.id), bid) for seat in response.seatbid for bid in seat.bid]
    counts = Counter(path for path, _ in bids)
    imps = {imp.id: imp for imp in request.imp if not imp.unreadable}
    offers = []
    for path, bid in bids:
        if not path or counts[path] > 1 or not (imp := imps.get(bid.impid)):
            continue
        media = _media(imp, bid)
        stated = media and _first_price_floor(request, imp, bid, media)
        floor = currencies.convert(*stated, rate) if stated else None
        if media and floor is not None and floor < bid.price and math.isfinite(bid.price * rate):
            offers.append(_Offer(path, bid.price, floor, imp, media))
    return offers


def _path(seat: str | bytes, bid_id: str | bytes) -> str | None:
    """None if no path can name the bid. Protobuf gives text that is not UTF-8 as bytes."""
    if isinstance(seat, bytes) or isinstance(bid_id, bytes) or not bid_id or "/" in seat + bid_id:
        return None
    return f"/seatbid/{seat}/bid/{bid_id}"


def _media(imp: Imp, bid: openrtb_pb2.Bid) -> Format | None:
    """The format that the bid states, else the impression's first."""
    offered = (
        media for media, code in MARKUP_TYPES.items() if bid.mtype in (0, code) and getattr(imp, media)
    )
    return next(offered, None)


def _first_price_floor(
    request: BidRequest, imp: Imp, bid: openrtb_pb2.Bid, media: Format
) -> tuple[float, str] | None:
    deal = None
    if bid.dealid:
        deal = next((one for one in (imp.pmp.deals if imp.pmp else ()) if one.id == bid.dealid), None)
        if deal is None or deal.unreadable:
            return None
    # A bid that does not state its format may be for the player, whose floors must then hold.
    player = (
        (imp.video or imp.audio) if not bid.mtype else {"video": imp.video, "audio": imp.audio}.get(media)
    )
    if auction_of(request, deal) != "first" or (player and player.unreadable):
        return None
    floor = floor_of(imp, deal, player, bid.dur if bid.dur > 0 else None)
    if player and media == "banner" and floor != floor_of(imp, deal, None, None):
        return None
    return floor
