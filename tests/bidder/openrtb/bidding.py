"""Decoding, matching and encoding end to end, without money or a model."""

import json
from functools import cache
from pathlib import Path

import msgspec
import numpy as np

from bidder.config import Config, load_config
from bidder.generated import openrtb_pb2
from bidder.matching import Matcher
from bidder.openrtb import Bid, Urls, decode_json, decode_protobuf, encode_json, encode_protobuf
from tests.bidder.legality import plain

GOLDEN = Path(__file__).parent / "golden"
RATES = {"USD": 1.0, "EUR": 1.25, "GBP": 1.3}
URLS = Urls(
    *(f"https://bidder.example/{kind}?price=${{AUCTION_PRICE}}&n=1" for kind in Urls.__struct_fields__)
)
BANNER = {
    "id": "banner",
    "format": "banner",
    "width": 300,
    "height": 250,
    "domains": ["shoes.example"],
    "markup": "<a href='https://shoes.example'>Shoes</a>",
}


class Bidder:
    def __init__(self, config):
        self.matcher = Matcher(config)
        self.values = np.array([campaign.value for campaign in config.campaigns])

    def bids(self, request, lowest=False):
        """Bids of the whole value, or of the least that the matcher allows; or the reason for none."""
        matches = self.matcher.match(request, "demo", self.values, 0.0)
        if isinstance(matches, str):
            return matches
        return [Bid(one, f"bid-{n}", _price(one, lowest), 300, URLS) for n, one in enumerate(matches)]

    def json(self, body, lowest=False):
        request = decode_json(body if isinstance(body, bytes) else json.dumps(body).encode())
        bids = self.bids(request, lowest)
        return bids if isinstance(bids, str) else json.loads(encode_json(request, bids))

    def protobuf(self, body, lowest=False):
        request = decode_protobuf(body)
        bids = self.bids(request, lowest)
        if isinstance(bids, str):
            return bids
        return openrtb_pb2.BidResponse.FromString(encode_protobuf(request, bids))


def _price(match, lowest):
    if lowest or match.auction == "fixed":
        return match.floor_in_currency or 1e-6
    return match.value / match.rate


@cache
def golden_bidder():
    return Bidder(load_config(GOLDEN / "bidder.toml"))


def config_of(campaigns, seat="seat-1", **server):
    server = {"public_url": "https://bidder.example", "rates": RATES, **server}
    exchanges = {"demo": {"seat": seat}, "other": {}}
    return msgspec.convert({"server": server, "exchanges": exchanges, "campaigns": campaigns}, Config)


def campaign(creative=BANNER, **keys):
    return {"id": "shoes", "budget": 10, "value_cpm": 4, "creatives": [creative], **keys}


def banner_request(imp=None, **fields):
    return {"id": "r", "at": 1, "imp": [{"id": "1", "banner": {"w": 300, "h": 250}, **(imp or {})}], **fields}


def first_bid(response):
    return response["seatbid"][0]["bid"][0]


def as_message(document, kind=openrtb_pb2.BidRequest):
    """The protobuf form of a JSON request, less what the schema has no room for."""
    message = kind()
    _fill(message, document)
    return message


def as_document(response):
    """The JSON form of a protobuf response."""
    document = plain(response)
    for bid in (bid for seat in document.get("seatbid", []) for bid in seat["bid"]):
        for name, value in bid.pop("google", {}).items():
            bid.setdefault("ext", {})[name] = str(value) if name == "billing_id" else value
    return document


def _fill(message, document):
    if isinstance(document.get("ext"), dict):
        document = document | {"google": document["ext"]}
    for name, value in document.items():
        field = message.DESCRIPTOR.fields_by_name.get(name)
        if field is None or value is None or (name == "ext" and not isinstance(value, dict)):
            continue
        values = value if isinstance(value, list) else [value]
        if field.message_type:
            for one in values:
                inner = getattr(message, name).add() if field.is_repeated else getattr(message, name)
                inner.SetInParent()
                _fill(inner, one)
            continue
        kinds = {field.TYPE_STRING: str, field.TYPE_BOOL: bool, field.TYPE_DOUBLE: float}
        values = [kinds.get(field.type, int)(one) for one in values]
        if field.is_repeated:
            getattr(message, name).extend(values)
        elif values:
            setattr(message, name, values[0])
