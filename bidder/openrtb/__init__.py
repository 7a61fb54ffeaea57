"""OpenRTB on the wire: requests in, features and responses out."""

from bidder.openrtb.ads import Urls
from bidder.openrtb.decode import decode_json, decode_protobuf, from_message
from bidder.openrtb.features import features_of
from bidder.openrtb.request import BidRequest, MalformedRequest
from bidder.openrtb.response import Bid, encode_json, encode_protobuf

__all__ = [
    "Bid",
    "BidRequest",
    "MalformedRequest",
    "Urls",
    "decode_json",
    "decode_protobuf",
    "encode_json",
    "encode_protobuf",
    "features_of",
    "from_message",
]
