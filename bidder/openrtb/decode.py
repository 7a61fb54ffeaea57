"""Bytes to a `BidRequest`. A well-formed one takes one typed pass; the rest goes through `lenient`."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TypeVar

import msgspec
from google.protobuf.message import DecodeError

from bidder import names
from bidder.generated import openrtb_pb2
from bidder.openrtb import lenient
from bidder.openrtb.messages import as_json
from bidder.openrtb.request import (
    MAX_DEALS,
    MAX_DEPTH,
    MAX_OBJECTS,
    BidRequest,
    Geo,
    Imp,
    MalformedRequest,
    Native,
    NativeRequest,
    Part,
    Pmp,
)

PartT = TypeVar("PartT", bound=Part)

_LONGEST_PLACE = 32
_NOWHERE = Geo()
# Some exchanges quote these flags in every request, and the lenient reader is slow.
_QUOTED_FLAG = re.compile(rb'"(gdpr|coppa|dnt|lmt)": ?"([01])"')
_REQUEST = msgspec.json.Decoder(BidRequest)
_TRANSCODED = msgspec.msgpack.Decoder(BidRequest)
_NATIVE = msgspec.json.Decoder(NativeRequest)


def decode_json(body: bytes) -> BidRequest:
    """Raises MalformedRequest, and nothing else."""
    return _finished(_from_json(body, _REQUEST, BidRequest))


def decode_protobuf(body: bytes) -> BidRequest:
    """Raises MalformedRequest, and nothing else."""
    if (packed := _transcoder()(body)) is not None:
        try:
            request = _TRANSCODED.decode(packed)
        except (msgspec.DecodeError, UnicodeError):
            pass
        else:
            return _finished(request)
    try:
        return from_message(openrtb_pb2.BidRequest.FromString(body))
    except DecodeError:
        raise MalformedRequest("the body is not a protobuf BidRequest") from None


def compile_decoder() -> None:
    """A server calls this before it takes its first request."""
    _transcoder()(b"")
    _shape_finder()(b"", 0)


@cache
def _transcoder() -> Callable[[bytes], bytearray | None]:
    # Not at the top, since commands that decode nothing would wait for numba.
    from bidder.openrtb.transcode import as_msgpack

    return as_msgpack


@cache
def _shape_finder() -> Callable[[bytes, int], tuple[int, int]]:
    from bidder.openrtb.nesting import objects_and_depth

    return objects_and_depth


def from_message(message: openrtb_pb2.BidRequest) -> BidRequest:
    """Raises MalformedRequest, and nothing else."""
    fields = as_json(message)
    try:
        request = msgspec.convert(fields, BidRequest)
    except msgspec.ValidationError:
        request = lenient.read(fields, BidRequest)
    return _finished(request)


def native_request(native: Native) -> NativeRequest | None:
    """The request inside a native object, which is parsed once, and only if a native creative could bid."""
    inner = native.request_native or native.request
    if not isinstance(inner, str):
        return inner
    try:
        native.request = _from_json(inner.encode(), _NATIVE, NativeRequest)
    except MalformedRequest:
        return None
    return native.request


def _from_json(body: bytes, decoder: "msgspec.json.Decoder[PartT]", kind: type[PartT]) -> PartT:
    objects, depth = _shape_finder()(body, MAX_DEPTH)
    if objects > MAX_OBJECTS:
        raise MalformedRequest(f"the request has more than {MAX_OBJECTS:,} objects")
    if depth > MAX_DEPTH:
        raise MalformedRequest(f"the JSON is nested more than {MAX_DEPTH} deep")
    try:
        return decoder.decode(body)
    except (msgspec.DecodeError, UnicodeError):
        unquoted = _QUOTED_FLAG.sub(lambda found: b'"%s":%s' % found.groups(), body)
    if len(unquoted) < len(body):
        with suppress(msgspec.DecodeError, UnicodeError):
            return decoder.decode(unquoted)
    return lenient.read(lenient.parse_json(body), kind)


def _finished(request: BidRequest) -> BidRequest:
    imps = request.imp
    if not (request.id and imps and (imps[0].id or any(imp.id for imp in imps))):
        raise MalformedRequest("a bid request needs an id, and an impression with an id")
    if len(imps) > 1:
        _check_impressions(imps)
    if request.pmp and (request.pmp.private_auction or request.pmp.unreadable):
        # Its deals belong to no impression, so none can be named; but the open auction is closed.
        for imp in imps:
            imp.pmp = imp.pmp or Pmp(private_auction=1)
    if request.tmax is not None and request.tmax <= 0:
        request.tmax = None
    _locate(request)
    return request


def _check_impressions(imps: tuple[Imp, ...]) -> None:
    deals = 0
    by_id: dict[str, Imp] = {}
    for imp in imps:
        if imp.pmp:
            deals += len(imp.pmp.deals)
        # A bid could not say which of two impressions with one id it is for.
        if (first := by_id.setdefault(imp.id, imp)) is not imp or not imp.id:
            first.unreadable = imp.unreadable = 1
    if deals > MAX_DEALS:
        raise MalformedRequest(f"the request has more than {MAX_DEALS:,} deals")


def _locate(request: BidRequest) -> None:
    """Where the device is or, failing that, where its user lives."""
    geo = request.device.geo if request.device else None
    if not (geo and (geo.country or geo.region or geo.metro)):
        geo = (request.user and request.user.geo) or _NOWHERE
    request.country = (geo.country and names.country(geo.country[:_LONGEST_PLACE])) or None
    request.region = (geo.region and names.region(geo.region[:_LONGEST_PLACE])) or None
    request.metro = (geo.metro and geo.metro[:_LONGEST_PLACE].strip()) or None
