"""Bids to an OpenRTB response, as JSON or as a protobuf message."""

from collections.abc import Sequence
from typing import Any

import msgspec

from bidder.config import Creative, Exchange
from bidder.config.fields import Format
from bidder.generated import openrtb_pb2
from bidder.openrtb.ads import NativeFill, Urls
from bidder.openrtb.renditions import Rendition
from bidder.openrtb.request import BidRequest
from bidder.openrtb.terms import Auction
from bidder.openrtb.wire import WireBid, WireResponse, WireSeat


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
    rendition: Rendition
    fill: NativeFill | None
    hold: float
    """Seconds for which a bid holds its price."""
    billing_id: str
    """Empty unless the request asks for one."""
    consent_macros: Sequence[tuple[str, str]] = ()
    """Each that the markup has, with its value."""
    dsa: dict[str, Any] | None = None
    learned_rate: float = 0.0
    """The rate of clicks or conversions behind the value, if a rate model gave it."""
    rate_version: str = ""


class Bid(msgspec.Struct, gc=False):
    match: Match
    id: str
    price: float
    """In the response's currency."""
    hold: float
    urls: Urls
    feedback_token: str | None = None


_encode = msgspec.json.Encoder().encode


def encode_json(request: BidRequest, bids: Sequence[Bid]) -> bytes:
    """The bids share one seat and one currency, as the matches of one request do."""
    if not bids:
        return _encode(WireResponse(request.id))
    first = bids[0].match
    exchange = first.rendition.exchange
    seat = WireSeat([_wire(bid, request) for bid in bids], exchange.seat)
    return _encode(WireResponse(request.id, first.currency, (seat,), exchange.response_ext or None))


def encode_message(request: BidRequest, bids: Sequence[Bid]) -> openrtb_pb2.BidResponse:
    response = openrtb_pb2.BidResponse(id=request.id)
    if bids:
        response.cur = bids[0].match.currency
        seat = response.seatbid.add(seat=bids[0].match.rendition.exchange.seat)
        for bid in bids:
            _add_message(seat, bid, request)
    return response


def encode_protobuf(request: BidRequest, bids: Sequence[Bid]) -> bytes:
    return encode_message(request, bids).SerializeToString() if bids else encode_id_alone(request.id)


def encode_id_alone(request_id: str) -> bytes:
    """A protobuf response without a bid: the tag of field 1, the id's length and the id."""
    text = request_id.encode()
    if len(text) < 128:
        return b"\n%c%b" % (len(text), text)
    return openrtb_pb2.BidResponse(id=request_id).SerializeToString()


def encode_no_bid(request: BidRequest, exchange: Exchange, seconds: float, *, protobuf: bool) -> bytes:
    """For an exchange that wants a body with every answer. ``seconds`` is the time that the request took."""
    timing = {"processing_time_ms": round(seconds * 1000)} if exchange.no_bid == "processing_time" else None
    if protobuf:
        return openrtb_pb2.BidResponse(id=request.id, google=timing).SerializeToString()
    return _encode(WireResponse(request.id, ext=(exchange.response_ext | (timing or {})) or None))


def _add_message(seat: openrtb_pb2.SeatBid, bid: Bid, request: BidRequest) -> None:
    """Of `ext`, only what has a field number can be sent."""
    match = bid.match
    wire = _wire(bid, request)
    message = seat.bid.add()
    message.ParseFromString(match.rendition.fixed_message)
    message.id = wire.id
    message.impid = wire.impid
    message.price = wire.price
    message.exp = wire.exp
    for name in ("dealid", "nurl", "lurl", "burl"):
        if (text := getattr(wire, name)) is not None:
            setattr(message, name, text)
    if wire.cat and wire.cattax and wire.cattax != match.rendition.fixed.cattax:
        message.cat[:] = wire.cat
        message.cattax = wire.cattax
    if match.fill and (match.fill.as_message or wire.adm_native):
        native = msgspec.json.decode(wire.adm or wire.adm_native or "")
        message.adm_native.MergeFrom(openrtb_pb2.NativeResponse(**native.get("native", native)))
    elif wire.adm is not None:
        message.adm = wire.adm
    if match.dsa:
        message.ext.dsa.MergeFrom(openrtb_pb2.DsaResponse(**match.dsa))
    if bid.feedback_token:
        message.google.event_notification_token.payload = bid.feedback_token
    if match.billing_id:
        message.google.billing_id = int(match.billing_id)


def _wire(bid: Bid, request: BidRequest) -> WireBid:
    match, urls = bid.match, bid.urls
    rendition = match.rendition
    wire = msgspec.structs.replace(rendition.fixed)
    wire.id = bid.id
    wire.impid = match.imp_id
    wire.price = bid.price
    wire.exp = int(bid.hold)
    wire.dealid = match.deal
    wire.nurl = urls.win if "win" in rendition.notice_urls else None
    wire.lurl = urls.loss if "loss" in rendition.notice_urls else None
    wire.burl = urls.bill if "bill" in rendition.notice_urls else None
    if match.creative.other_categories:
        taxonomy = request.cattax or 1
        if categories := match.creative.taxonomies.get(taxonomy):
            wire.cat = categories
            wire.cattax = taxonomy
    ext: dict[str, Any] = {"dsa": match.dsa} if match.dsa else {}
    markup = rendition.markup(urls, match.fill)
    for macro, value in match.consent_macros:
        markup = markup.replace(macro, value)
    if rendition.by_url:
        ext["vast_url"] = markup
    elif match.fill and rendition.exchange.native == "object":
        wire.adm_native = msgspec.Raw(markup)
    else:
        wire.adm = markup
    if bid.feedback_token:
        ext["event_notification_token"] = {"payload": bid.feedback_token}
    if match.billing_id:
        ext["billing_id"] = match.billing_id
    if ext:
        wire.ext = wire.ext | ext if wire.ext else ext
    return wire
