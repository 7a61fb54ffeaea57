"""Bids to an OpenRTB response, as JSON or as a protobuf message."""

from collections.abc import Sequence
from typing import Any

import msgspec

from bidder.config import Creative
from bidder.config.fields import Format
from bidder.generated import openrtb_pb2
from bidder.openrtb.ads import Ad, NativeFill, Urls
from bidder.openrtb.request import BidRequest
from bidder.openrtb.terms import Auction

MARKUP_TYPES: dict[Format, int] = {"banner": 1, "video": 2, "audio": 3, "native": 4}


class Match(msgspec.Struct, gc=False):
    """A campaign that may bid on an impression, and the terms on which it would."""

    imp_id: str
    campaign: int
    """Its position among the configuration's campaigns."""
    creative: Creative
    media: Format
    deal: str | None
    auction: Auction
    value: float
    floor: float
    """In the server's currency, like the value. In a fixed-price deal it is the agreed price."""
    currency: str
    rate: float
    """Units of the server's currency in one of the response's."""
    floor_in_currency: float
    multiplier: float
    features: dict[str, str]
    seat: str | None
    ad: Ad
    fill: NativeFill | None


class Bid(msgspec.Struct, gc=False):
    match: Match
    id: str
    price: float
    """In the response's currency."""
    hold: float
    urls: Urls
    feedback_token: str | None = None


class _WireBid(msgspec.Struct, gc=False, omit_defaults=True):
    id: str
    impid: str
    price: float
    nurl: str
    lurl: str
    burl: str
    adm: str
    adomain: tuple[str, ...]
    cid: str
    crid: str
    mtype: int
    exp: int
    dealid: str | None = None
    w: int | None = None
    h: int | None = None
    dur: int | None = None
    protocol: int | None = None
    bundle: str | None = None
    language: str | None = None
    cat: tuple[str, ...] | None = None
    cattax: int | None = None
    attr: tuple[int, ...] | None = None
    apis: tuple[int, ...] | None = None
    api: int | None = None
    ext: dict[str, Any] | None = None


class _WireSeat(msgspec.Struct, gc=False, omit_defaults=True):
    bid: list[_WireBid]
    seat: str | None = None


class _WireResponse(msgspec.Struct, gc=False):
    id: str
    cur: str
    seatbid: tuple[_WireSeat]


_encode = msgspec.json.Encoder().encode


def encode_json(request: BidRequest, bids: Sequence[Bid]) -> bytes:
    """The bids share one seat and one currency, as the matches of one request do."""
    if not bids:
        return _encode({"id": request.id})
    first = bids[0].match
    seat = _WireSeat([_wire(bid) for bid in bids], first.seat)
    return _encode(_WireResponse(request.id, first.currency, (seat,)))


def encode_message(request: BidRequest, bids: Sequence[Bid]) -> openrtb_pb2.BidResponse:
    response = openrtb_pb2.BidResponse(id=request.id)
    if bids:
        response.cur = bids[0].match.currency
        seat = response.seatbid.add(seat=bids[0].match.seat)
        for bid in bids:
            fields = msgspec.structs.asdict(_wire(bid))
            fields["google"] = fields.pop("ext")
            if bid.match.fill and bid.match.fill.as_message:
                native = msgspec.json.decode(fields.pop("adm"))
                fields["adm_native"] = native.get("native", native)
            seat.bid.add(**fields)
    return response


def _wire(bid: Bid) -> _WireBid:
    match, urls = bid.match, bid.urls
    creative = match.creative
    wire = _WireBid(
        bid.id,
        match.imp_id,
        bid.price,
        urls.win,
        urls.loss,
        urls.bill,
        match.ad.markup(urls, match.fill),
        creative.domains,
        match.ad.campaign_id,
        creative.id,
        MARKUP_TYPES[match.media],
        int(bid.hold),
        match.deal,
        creative.width,
        creative.height,
        creative.duration,
        creative.protocol,
        creative.bundle,
        creative.language,
    )
    if creative.categories:
        wire.cat, wire.cattax = creative.categories, creative.category_taxonomy
    if creative.attributes:
        wire.attr = creative.attributes
    if creative.apis:
        wire.apis, wire.api = creative.apis, creative.apis[0]  # OpenRTB 2.5 knows only `api`.
    if bid.feedback_token:
        wire.ext = {"event_notification_token": {"payload": bid.feedback_token}}
    return wire
