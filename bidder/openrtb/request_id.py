"""A request's id alone, for a no-bid that must name it."""

import msgspec
from google.protobuf.message import DecodeError
from google.protobuf.wrappers_pb2 import StringValue

from bidder.openrtb.request import MAX_ID, Part


class _Named(Part):
    id: str | int = ""


_NAMED = msgspec.json.Decoder(_Named)


def id_in_json(body: bytes) -> str:
    """Empty if it cannot be read."""
    try:
        return str(_NAMED.decode(body).id)[:MAX_ID]
    except (ValueError, RecursionError):
        return ""


def id_in_protobuf(body: bytes) -> str:
    """Empty if it cannot be read."""
    try:
        # This message, like a request, has a text as its first field. It has no other.
        return StringValue.FromString(body).value[:MAX_ID]
    except DecodeError:
        return ""
