"""What a bidder is shown of an auction."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from bidder.openrtb import decode_json, features_of
from loadtest.market.behaviours import Behaviour

Format = Literal["banner", "video", "native"]
Auction = Mapping[str, Any]
"""A row of the table that `Market.auctions` or `read_auctions` gives."""

SHOWN = (
    *("publisher", "domain", "placement", "size", "position"),
    *("device_type", "os", "country", "region", "metro"),
)
_SIZE = re.compile(r"([1-9][0-9]{0,4})x([1-9][0-9]{0,4})")
_CODE = re.compile(r"[0-9]{1,4}")
_NATIVE_LAYOUT = {
    "ver": "1.2",
    "eventtrackers": [{"event": 1, "methods": [1]}],
    "assets": [{"id": 1, "required": 1, "title": {"len": 90}}, {"id": 2, "img": {"type": 3}}],
}
_SLOTS = {
    "video": {"mimes": ["video/mp4"], "protocols": [2, 3, 5, 6, 7, 8], "maxduration": 60},
    "native": {"ver": "1.2", "request": msgspec.json.encode(_NATIVE_LAYOUT).decode()},
}


def openrtb_request(auction: Auction, *, tmax: int | None = None, test: bool = False) -> dict[str, Any]:
    """A first-price request for one banner. Its keys suit both JSON and the protobuf message."""
    shown = auction.get
    size = _SIZE.fullmatch(shown("size") or "")
    width, height = map(int, size.groups()) if size else (300, 250)
    domain = shown("domain")
    identity = auction["request_id"]
    banner = _present(w=width, h=height, pos=_code(shown("position")))
    geo = _present(country=shown("country"), region=shown("region"), metro=shown("metro"))
    return _present(
        id=identity,
        at=1,
        tmax=tmax,
        test=1 if test else None,
        cur=["USD"],
        imp=[_present(id="1", tagid=shown("placement"), banner=banner, bidfloor=auction["floor"])],
        site=_present(
            domain=domain,
            page=domain and f"https://{domain}/articles/{identity[:6]}",
            publisher=_present(id=shown("publisher")),
        ),
        device=_present(
            ua=f"Mozilla/5.0 ({shown('os') or 'unknown'}) SimulatedBrowser/1.0",
            devicetype=_code(shown("device_type")),
            os=shown("os"),
            geo=geo,
        ),
        user={"id": identity[::-1]},
        source={"fd": int(auction["header"] > 0)},
    )


def exchange_request(auction: Auction, behaviour: Behaviour, media: Format) -> dict[str, Any]:
    """The request as this exchange sends it, for a slot of this format."""
    request = openrtb_request(auction)
    [imp] = request["imp"]
    if media != "banner":
        del imp["banner"]
        imp[media] = _SLOTS[media]
    if not behaviour.states_auction:
        del request["at"], request["cur"]
    imp |= _present(ext=behaviour.imp_ext)
    return request | _present(ext=behaviour.request_ext)


def feedback_request(reports: list[dict[str, Any]]) -> dict[str, Any]:
    """A request that offers nothing, and only carries Google's reports on earlier bids."""
    return {"id": "feedback", "imp": [{"id": "1"}], "ext": {"bid_feedback": reports}}


def shade_features(auction: Auction, exchange: str, now: float) -> dict[str, str]:
    """The features that the bidder itself would take from this auction's request."""
    request = decode_json(msgspec.json.encode(openrtb_request(auction)))
    return features_of(request, request.imp[0], exchange, now, "banner")


def _present(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _code(text: str | None) -> int | None:
    return int(text) if text and _CODE.fullmatch(text) else None
