"""The schemas against the published field numbers, and against bytes built without them."""

import struct
from pathlib import Path

from bidder.generated import artf_pb2, bidder_pb2, openrtb_pb2
from bidder.model import ConstantFactor
from bidder.openrtb import Bid, decode_protobuf, encode_protobuf
from bidder.openrtb.artf import shade_bids
from tests.bidder.openrtb.bidding import URLS, golden_bidder

SCALARS = {1: "double", 3: "int64", 5: "int32", 8: "bool", 9: "string"}


def varint(number):
    number %= 2**64
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number // 128)


def wire(*fields):
    """A message from (number, value) pairs: an int is a varint, a float a double, the rest has a length."""
    encoded = b""
    for number, value in fields:
        if isinstance(value, int):
            encoded += varint(number << 3) + varint(value)
        elif isinstance(value, float):
            encoded += varint(number << 3 | 1) + struct.pack("<d", value)
        else:
            value = value.encode() if isinstance(value, str) else value
            encoded += varint(number << 3 | 2) + varint(len(value)) + value
    return encoded


def described(message, prefix=""):
    name = prefix + message.name
    for field in message.fields:
        kind = SCALARS.get(field.type) or (field.message_type or field.enum_type).name
        default = f"={str(field.default_value).replace('True', 'true')}" if field.has_default_value else ""
        yield name, f"{field.number}:{field.name}:{'*' * field.is_repeated}{kind}{default}"
        assert field.is_packed or not (field.is_repeated and kind == "int32")
    for inner in message.nested_types:
        yield from described(inner, f"{name}.")


def test_field_numbers_are_pinned():
    lines = [line.split() for line in Path(__file__).with_name("field_numbers.txt").read_text().splitlines()]
    pinned = {(line[0], field) for line in lines if line and line[0] != "#" for field in line[1:]}
    files = (openrtb_pb2, artf_pb2, bidder_pb2)
    messages = [message for file in files for message in file.DESCRIPTOR.message_types_by_name.values()]
    assert {field for message in messages for field in described(message)} == pinned


def test_methods_and_enumerations_are_pinned():
    services = [
        *bidder_pb2.DESCRIPTOR.services_by_name.values(),
        *artf_pb2.DESCRIPTOR.services_by_name.values(),
    ]
    methods = {
        method.full_name: (method.input_type.name, method.output_type.name, method.server_streaming)
        for service in services
        for method in service.methods
    }
    assert methods == {
        "bidlift.v1.Bidder.Shade": ("ShadeRequest", "ShadeResponse", False),
        "bidlift.v1.Bidder.ShadeStream": ("ShadeRequest", "ShadeResponse", True),
        "bidlift.v1.Bidder.Bid": ("BidRequest", "BidResponse", False),
        "bidlift.v1.Bidder.Notify": ("NotifyRequest", "NotifyResponse", False),
        "com.iabtechlab.bidstream.mutation.services.v1.RTBExtensionPoint.GetMutations": (
            "RTBRequest",
            "RTBResponse",
            False,
        ),
    }
    results = dict(bidder_pb2.NotifyResponse.Result.items())
    assert results == {"RESULT_UNSPECIFIED": 0, "TAKEN": 1, "FORGED": 2, "RETRY": 3, "EXPIRED": 4}


def test_a_request_with_extensions_and_unknown_fields_is_read():
    # Blocked attributes come packed and one by one, and 14002 is in no published enumeration.
    banner = wire(
        (1, 300), (2, 250), (4, 1), (6, varint(13) + varint(14002)), (6, 9), (15, wire((1, 728), (2, 90)))
    )
    deal = wire((1, "d"), (2, 2.5), (3, "EUR"), (4, "seat"), (5, "shoes.example"), (6, 3), (7, 1))
    video = wire((1, "video/mp4"), (4, 30), (5, 3), (8, -1), (22, wire((1, wire((1, 1))))))
    imp = wire(
        (1, "1"), (2, banner), (3, video), (7, "top"), (8, 0.5), (9, "GBP"), (11, wire((1, 1), (2, deal))),
        (12, 1), (20, wire((1, 14.2))), (99, wire((500, "x"))), (1009, wire((1, 2**40))),
    )  # fmt: skip
    site = wire((3, "news.example"), (11, wire((1, "88"))), (12, wire((12, "context"))))
    device = wire((4, wire((3, "US"), (4, "MA"), (6, "506"))), (14, "iOS"), (18, 4), (31, wire((1, b""))))
    feedback = wire((1, wire((1, "earlier"), (2, 79), (4, wire((1, "token"))), (6, 1.75))))
    request = decode_protobuf(
        wire(
            (1, "r"),
            (2, imp),
            (3, site),
            (5, device),
            (7, 1),
            (8, 120),
            (11, "EUR"),
            (15, 1),
            (1018, feedback),
        )
    )
    [imp] = request.imp
    [deal] = imp.pmp.deals
    assert (request.id, request.at, request.tmax, request.cur, request.test) == ("r", 1, 120, ("EUR",), 1)
    assert (imp.tagid, imp.bidfloor, imp.bidfloorcur, imp.secure, imp.qty.multiplier) == (
        "top",
        0.5,
        "GBP",
        1,
        14.2,
    )
    assert (imp.banner.w, imp.banner.h, imp.banner.pos, imp.banner.battr) == (300, 250, 1, (13, 14002, 9))
    assert [(size.w, size.h) for size in imp.banner.format] == [(728, 90)]
    assert (imp.video.mimes, imp.video.maxduration, imp.video.older_protocols) == (("video/mp4",), 30, (3,))
    assert (deal.id, deal.bidfloor, deal.bidfloorcur, deal.at, deal.guar) == ("d", 2.5, "EUR", 3, 1)
    assert (imp.pmp.private_auction, deal.wseat, deal.wadomain) == (1, ("seat",), ("shoes.example",))
    assert (request.site.domain, request.site.publisher.id, request.device.os) == (
        "news.example",
        "88",
        "iOS",
    )
    assert (request.country, request.region, request.metro) == ("USA", "MA", "506")
    [report] = request.feedback
    assert (report.token, report.creative_status_code, report.minimum_bid_to_win) == ("token", 79, 1.75)


def test_a_response_has_the_published_bytes():
    imp = wire((1, "1"), (2, wire((1, 300), (2, 250))), (11, wire((2, wire((1, "named"))))))
    request = decode_protobuf(wire((1, "r"), (2, imp)))
    [found] = golden_bidder().bids(request)
    response = encode_protobuf(request, [Bid(found.match, "b", 1.5, 300, URLS, "token")])
    bid = wire(
        (1, "b"), (2, "1"), (3, 1.5), (5, URLS.win), (6, "<p>Sponsor</p>"), (7, "sponsor.example"),
        (9, "sponsor"), (10, "sponsor-box"), (13, "named"), (16, 300), (17, 250), (21, 300), (22, URLS.bill),
        (23, URLS.loss), (33, 1), (1014, wire((8, wire((1, "token"))))),
    )  # fmt: skip
    assert response == wire((1, "r"), (2, wire((1, bid), (2, "Agency1"))), (4, "USD"))


def test_a_native_message_is_answered_with_one():
    layout = wire((1, "1.2"), (6, wire((1, 5), (2, 1), (3, wire((1, 25))))))
    response = golden_bidder().protobuf(wire((1, "r"), (2, wire((1, "1"), (13, wire((50, layout)))))))
    [bid] = response.seatbid[0].bid
    expected = wire((1, "1.2"), (2, wire((1, 5), (3, wire((1, 'New "novels"'))))), (3, wire((1, URLS.click))))
    assert bid.adm_native.SerializeToString() == expected
    assert not bid.HasField("adm")


def test_a_mutation_has_the_published_bytes():
    request = wire((1, "r"), (2, wire((1, "1"), (2, wire((1, 300), (2, 250))))), (7, 1))
    response = wire((1, "r"), (2, wire((1, wire((1, "b"), (2, "1"), (3, 4.0))), (2, "s"))))
    call = wire((1, 2), (2, "call"), (3, 50), (4, request), (5, response), (7, varint(1500) + varint(6)))
    answer = shade_bids(artf_pb2.RTBRequest.FromString(call), ConstantFactor(0.5), "USD", {}, 0.0)
    mutation = wire((1, 6), (2, 3), (3, "/seatbid/s/bid/b"), (102, wire((1, 2.0))))
    assert answer.SerializeToString() == wire(
        (1, "call"), (2, mutation), (3, wire((1, "1.0"), (2, "factor-0.5")))
    )
