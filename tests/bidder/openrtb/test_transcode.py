"""The compiled pass over a protobuf request, held to the protobuf library."""

import copy
import json
import math
import random

import msgspec
import pytest
from google.protobuf.message import DecodeError
from msgspec.structs import replace

from bidder.generated import openrtb_pb2
from bidder.openrtb import MalformedRequest, decode_json, decode_protobuf, encode_protobuf, from_message
from bidder.openrtb.messages import as_json
from bidder.openrtb.request_id import id_in_json, id_in_protobuf
from bidder.openrtb.response import encode_id_alone
from bidder.openrtb.transcode import as_msgpack
from tests.bidder.openrtb.bidding import banner_request, golden_bidder

INTEGERS = [0, 1, 1, 2, 127, 128, 300, 65_536, -1, 2**31 - 1, -(2**31)]


def random_value(field, rng):
    return rng.choice(
        {
            field.TYPE_STRING: ["", "a", "b", "USD", "é☃", "x" * 40, "y" * 255],
            field.TYPE_BOOL: [False, True],
            field.TYPE_DOUBLE: [0.0, 0.5, 1.0, 12.25, 3.0, 1e-3, -1.0, math.inf],
            field.TYPE_INT32: INTEGERS,
            field.TYPE_INT64: [*INTEGERS, 2**63 - 1, -(2**63)],
        }[field.type]
    )


def fill(message, rng, share):
    for field in message.DESCRIPTOR.fields:
        if rng.random() > share:
            continue
        held = getattr(message, field.name)
        for _ in range(rng.randint(1, 2) if field.is_repeated else 1):
            if field.message_type:
                inner = held.add() if field.is_repeated else held
                inner.SetInParent()
                fill(inner, rng, share)
            elif field.is_repeated:
                held.append(random_value(field, rng))
            else:
                setattr(message, field.name, random_value(field, rng))


def random_body(rng):
    request = openrtb_pb2.BidRequest(id="r", imp=[{"id": "first"}])
    fill(request, rng, rng.choice([0.1, 0.25, 0.45]))
    return request.SerializeToString()


def outcome(decode, body):
    try:
        return repr(decode(body))
    except (MalformedRequest, DecodeError):
        return "malformed"


def assert_as_the_library_reads(body):
    expected = outcome(lambda body: from_message(openrtb_pb2.BidRequest.FromString(body)), body)
    assert outcome(decode_protobuf, body) == expected, body


def test_what_a_serialiser_writes_is_transcoded_to_the_librarys_fields():
    rng = random.Random(0)
    for _ in range(400):
        body = random_body(rng)
        assert msgspec.msgpack.decode(as_msgpack(body)) == as_json(openrtb_pb2.BidRequest.FromString(body))
        assert_as_the_library_reads(body)


def test_damaged_and_joined_messages_are_read_or_refused_as_by_the_library():
    rng = random.Random(1)
    transcoded = 0
    for _ in range(200):
        whole = random_body(rng)
        bodies = [whole + random_body(rng), whole[: rng.randrange(len(whole))]]
        for _ in range(15):
            at = rng.randrange(len(whole))
            bodies.append(whole[:at] + rng.randbytes(rng.choice([0, 1, 1, 1, 2])) + whole[at + 1 :])
        for body in bodies:
            transcoded += as_msgpack(body) is not None
            assert_as_the_library_reads(body)
    assert 500 < transcoded < 3000


def sized(number, content):
    return varint(number << 3 | 2) + varint(len(content)) + content


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


IMP = sized(2, sized(1, b"1"))
EXT, GOOGLE = sized(99, b"\x08\x01"), sized(1001, b"\x08\x00")
REGS = openrtb_pb2.BidRequest.DESCRIPTOR.fields_by_name["regs"].number
ODD = {
    "nothing": b"",
    "a second id": sized(1, b"other"),
    "impressions apart": b"\x38\x01" + sized(2, sized(1, b"2")),
    "text that is not UTF-8": sized(11, b"\xff"),
    "a number where text belongs": b"\x58\x01",
    "an int32 of 64 bits": b"\x38" + varint(2**40 + 2),
    "a varint of over 64 bits": b"\x38" + b"\xff" * 9 + b"\x7f",
    "a padded tag": b"\xb8\x80\x80\x80\x00\x01",
    "field 0": b"\x00\x00",
    "a group": varint(500 << 3 | 3) + b"\x08\x01" + varint(500 << 3 | 4),
    "a list that is not packed": sized(2, sized(1, b"2") + sized(2, b"\x30\x01\x30\x02" + sized(6, b"\x03"))),
    "a list that outgrows the buffer": sized(2, sized(1, b"2") + sized(2, sized(6, b"\x01" * 5000))),
    "300 impressions": sized(2, b"") * 300,
    "too many objects": sized(2, b"") * 10_001,
    "Google's extension last": sized(REGS, EXT + GOOGLE),
    "Google's extension first": sized(REGS, GOOGLE + EXT),
    "Google's extension twice": sized(REGS, EXT + GOOGLE + sized(1001, b"")),
}


@pytest.mark.parametrize("name", ODD)
def test_odd_encodings(name):
    assert_as_the_library_reads(sized(1, b"r") + IMP + ODD[name])


def test_a_no_bid_and_an_id_read_alone_are_the_librarys():
    rng = random.Random(2)
    for length in range(257):
        text = "".join(rng.choices(rng.choice(["ab", "aé☃"]), k=length))
        assert encode_id_alone(text) == openrtb_pb2.BidResponse(id=text).SerializeToString()
        assert id_in_protobuf(random_body(rng) + sized(1, text.encode())) == text
    assert id_in_protobuf(b"\xff") == id_in_json(b"[" * 100_000) == id_in_json(b'{"id": "\xff"}') == ""


@pytest.mark.parametrize("seat", [None, "", "é" * 100])
def test_a_response_has_the_librarys_bytes_at_any_size(seat):
    """Its lengths take one, two and three bytes."""
    rng = random.Random(3)
    [found] = golden_bidder().bids(request := decode_json(json.dumps(banner_request()).encode()))
    rendition = copy.copy(found.match.rendition)
    rendition.exchange = replace(rendition.exchange, seat=seat)
    rendition.notice_fields = ()
    match = replace(found.match, rendition=rendition)
    for size in [*range(150), *range(16_000, 16_500, 3)]:
        ids = ["b" * size, *rng.choices("abc", k=rng.randrange(3))]
        body = encode_protobuf(request, [replace(found, match=match, id=one) for one in ids])
        response = openrtb_pb2.BidResponse.FromString(body)
        response.DiscardUnknownFields()
        assert response.SerializeToString() == body
        [seatbid] = response.seatbid
        assert (response.id, response.cur, [bid.id for bid in seatbid.bid]) == (request.id, "USD", ids)
        assert (seatbid.seat if seatbid.HasField("seat") else None) == seat
