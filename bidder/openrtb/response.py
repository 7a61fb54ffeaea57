"""Bids to an OpenRTB response, as JSON or as a protobuf message."""

from collections.abc import Sequence
from functools import lru_cache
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
# The tags of fields that have a length: of a response's id, seatbid and cur, and of a seat's bid and seat.
_ID, _SEATBID, _CURRENCY, _BID, _SEAT = (bytes([number << 3 | 2]) for number in (1, 2, 4, 1, 2))


def encode_json(request: BidRequest, bids: Sequence[Bid]) -> bytes:
    """The bids share one seat and one currency, as the matches of one request do."""
    if not bids:
        return _encode(WireResponse(request.id))
    first = bids[0].match
    exchange = first.rendition.exchange
    seat = WireSeat([_wire(bid, request) for bid in bids], exchange.seat)
    return _encode(WireResponse(request.id, first.currency, (seat,), exchange.response_ext or None))


def encode_protobuf(request: BidRequest, bids: Sequence[Bid]) -> bytes:
    """The library writes each bid. Its objects for the messages around them would cost more than the bids."""
    if not bids:
        return encode_id_alone(request.id)
    first = bids[0].match
    seat = b""
    for bid in bids:
        seat += _sized(_BID, _message(bid, request).SerializeToString())
    if (name := first.rendition.exchange.seat) is not None:
        seat += _sized(_SEAT, name.encode())
    return encode_id_alone(request.id) + _sized(_SEATBID, seat) + _sized(_CURRENCY, first.currency.encode())


def encode_id_alone(request_id: str) -> bytes:
    """A protobuf response without a bid."""
    return _sized(_ID, request_id.encode())


def _sized(tag: bytes, content: bytes) -> bytes:
    return tag + _varint(len(content)) + content


@lru_cache(maxsize=4096)
def _varint(number: int) -> bytes:
    """Protobuf writes a number seven bits at a time, from the lowest."""
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def encode_no_bid(request: BidRequest, exchange: Exchange, seconds: float, *, protobuf: bool) -> bytes:
    """For an exchange that wants a body with every answer. ``seconds`` is the time that the request took."""
    timing = {"processing_time_ms": round(seconds * 1000)} if exchange.no_bid == "processing_time" else None
    if protobuf:
        return openrtb_pb2.BidResponse(id=request.id, google=timing).SerializeToString()
    return _encode(WireResponse(request.id, ext=(exchange.response_ext | (timing or {})) or None))


def _message(bid: Bid, request: BidRequest) -> openrtb_pb2.Bid:
    """Of `ext`, only what has a field number can be sent."""
    match, urls = bid.match, bid.urls
    rendition = match.rendition
    message = rendition.new_message()
    message.id = bid.id
    message.impid = match.imp_id
    message.price = bid.price
    message.exp = int(bid.hold)
    for field, url in rendition.notice_fields:
        setattr(message, field, getattr(urls, url))
    if match.deal is not None:
        message.dealid = match.deal
    if match.creative.other_categories and (listed := _categories(match.creative, request)):
        message.cat[:], message.cattax = listed
    markup = rendition.markup(urls, match.fill, match.consent_macros)
    if match.fill and (match.fill.as_message or rendition.exchange.native == "object"):
        native = msgspec.json.decode(markup)
        message.adm_native.MergeFrom(openrtb_pb2.NativeResponse(**native.get("native", native)))
    elif not rendition.by_url:
        message.adm = markup
    if match.dsa:
        message.ext.dsa.MergeFrom(openrtb_pb2.DsaResponse(**match.dsa))
    if bid.feedback_token:
        message.google.event_notification_token.payload = bid.feedback_token
    if match.billing_id:
        message.google.billing_id = int(match.billing_id)
    return message


def _wire(bid: Bid, request: BidRequest) -> WireBid:
    match, urls = bid.match, bid.urls
    rendition = match.rendition
    wire = msgspec.structs.replace(rendition.fixed)
    wire.id = bid.id
    wire.impid = match.imp_id
    wire.price = bid.price
    wire.exp = int(bid.hold)
    for field, url in rendition.notice_fields:
        setattr(wire, field, getattr(urls, url))
    wire.dealid = match.deal
    if match.creative.other_categories and (listed := _categories(match.creative, request)):
        wire.cat, wire.cattax = listed
    ext: dict[str, Any] = {"dsa": match.dsa} if match.dsa else {}
    markup = rendition.markup(urls, match.fill, match.consent_macros)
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


def _categories(creative: Creative, request: BidRequest) -> tuple[tuple[str, ...], int] | None:
    """The creative's categories in the request's taxonomy, if it has any there, and that taxonomy."""
    taxonomy = request.cattax or 1
    return (categories, taxonomy) if (categories := creative.taxonomies.get(taxonomy)) else None
