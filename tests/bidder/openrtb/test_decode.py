import json
import math
import tracemalloc

import msgspec
import pytest

from bidder.generated import openrtb_pb2
from bidder.openrtb import BidRequest, MalformedRequest, decode_json, decode_protobuf, features_of, lenient
from tests.bidder.openrtb.bidding import as_message, banner_request, first_bid, golden_bidder

CLEAN = {
    "id": "12345678901234567890123",
    "at": 1,
    "tmax": 120,
    "test": 1,
    "cur": ["USD"],
    "bcat": ["IAB1", "IAB2"],
    "imp": [{"id": "1", "bidfloor": 0.5, "secure": 1, "banner": {"w": 300, "h": 250, "battr": [8]}}],
}


def decoded(request):
    return decode_json(json.dumps(request).encode())


@pytest.mark.parametrize(
    ("clean", "bent"),
    [
        ('"12345678901234567890123"', "12345678901234567890123"),
        ('"id": "1"', '"id": 1'),
        ('"at": 1', '"at": "1"'),
        ("120", '" 120 "'),
        ("0.5", '"0.50"'),
        ("300", "300.0"),
        ('"test": 1', '"test": true'),
        ('"secure": 1', '"secure": "True"'),
        ('["USD"]', '"USD"'),
        ('["IAB1", "IAB2"]', '"IAB1, IAB2,"'),
        ('["IAB1", "IAB2"]', '["IAB1", null, "IAB2"]'),
        ("[8]", "8"),
        ("[8]", '["8"]'),
        ("[8]", '"[8]"'),
        ('"at"', '"site": null, "badv": "", "app": [], "wseat": {}, "at"'),
        ('"at"', '"dooh": 7, "ext": "text", "unknown": {"a": [1e999, "\\ud800"]}, "at"'),
        ('{"id": "123', '\ufeff{"id": "123'),
    ],
)
def test_a_bent_request_reads_as_the_clean_one(clean, bent):
    text = json.dumps(CLEAN)
    assert text.count(clean) == 1
    assert decode_json(text.replace(clean, bent).encode()) == decoded(CLEAN)


@pytest.mark.parametrize("protocol", [3, [3], "3", ["3"]])
def test_a_players_older_protocol_is_a_number_or_a_list(protocol):
    request = decoded({"id": "r", "imp": [{"id": "1", "video": {"protocol": protocol}}]})
    assert request.imp[0].video.older_protocols == (3,)


def test_one_impression_may_stand_for_the_list():
    assert decoded(CLEAN | {"imp": CLEAN["imp"][0]}) == decoded(CLEAN)


def test_text_that_is_not_utf8_spoils_only_its_own_field():
    body = json.dumps(banner_request({"tagid": "@"}, site={"name": "@", "domain": "a.example"})).encode()
    request = decode_json(body.replace(b"@", b"\xe9"))
    assert (request.site.domain, request.imp[0].tagid, request.imp[0].unreadable) == ("a.example", "", 0)


@pytest.mark.parametrize(
    "request_",
    [
        banner_request({"bidfloor": "free"}),
        banner_request({"bidfloor": "NaN"}),
        banner_request({"bidfloor": True}),
        banner_request({"secure": "maybe"}),
        banner_request({"pmp": {"private_auction": "?"}}),
        banner_request({"qty": {"multiplier": 0}}),
        banner_request(badv=[{"domain": "shoes.example"}]),
        banner_request(test="perhaps"),
    ],
)
def test_a_restriction_that_cannot_be_read_stops_the_bid(request_):
    assert golden_bidder().json(request_) == "unreadable"


@pytest.mark.parametrize("floor", [math.nan, math.inf])
def test_a_protobuf_floor_that_is_no_number_stops_the_bid(floor):
    body = as_message(banner_request({"bidfloor": floor})).SerializeToString()
    assert golden_bidder().protobuf(body) == "unreadable"


def test_a_faulty_impression_leaves_the_others():
    good = banner_request()["imp"][0]
    imps = [
        good | {"id": None},
        good | {"id": "2"},
        good | {"id": "2"},
        good | {"id": "3", "bidfloor": "?"},
        good,
    ]
    assert [bid["impid"] for bid in golden_bidder().json({"id": "r", "imp": imps})["seatbid"][0]["bid"]] == [
        "1"
    ]


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"{",
        b"[]",
        b"null",
        b"7",
        b"{}",
        b'{"id": "r"}',
        b'{"id": "r", "imp": []}',
        b'{"imp": [{"id": "1"}]}',
        b'{"id": "r", "imp": [{}]}',
        b'{"id": "r", "imp": "x"}',
        b'{"id": "r", "imp": [{"id": "1"}]} x',
        b'{"id": "r", "imp": [{"id": "1", "bidfloor": NaN}]}',
    ],
)
def test_what_is_no_bid_request_is_refused(body):
    for decode in (decode_json, decode_protobuf):
        with pytest.raises(MalformedRequest):
            decode(body)


def deals(count):
    return {"pmp": {"deals": [{"id": "d"}] * count}}


def nested(depth):
    return json.loads("[" * depth + "]" * depth)


LIMITS = {
    "impressions": (100, lambda n: {"id": "r", "imp": [{"id": str(id)} for id in range(n)]}),
    "deals": (2000, lambda n: banner_request(deals(n))),
    "deals in all": (
        2000,
        lambda n: {"id": "r", "imp": [{"id": "1", **deals(n - 9)}, {"id": "2", **deals(9)}]},
    ),
    "formats": (100, lambda n: banner_request({"banner": {"format": [{"w": 1, "h": 1}] * n}})),
    "duration floors": (100, lambda n: banner_request({"video": {"durfloors": [{"bidfloor": 1}] * n}})),
    "list entries": (10_000, lambda n: banner_request(badv=["a.example"] * n)),
    "id": (256, lambda n: banner_request(id="x" * n)),
}


@pytest.mark.parametrize("name", LIMITS)
def test_limits_hold_in_both_forms(name):
    limit, request_with = LIMITS[name]
    for decode in (decoded, lambda request: decode_protobuf(as_message(request).SerializeToString())):
        assert decode(request_with(limit)).id
        with pytest.raises(MalformedRequest, match=f"than {limit:,} "):
            decode(request_with(limit + 1))


def test_nesting_and_objects_are_limited_but_brackets_in_text_do_not_count():
    text = '\\"' + "[{" * 20_000 + "\\"
    assert decoded(banner_request(text=text, ext=nested(99), more=[{}] * 9997)).id == "r"
    with pytest.raises(MalformedRequest, match="nested more than 100"):
        decoded(banner_request(text="]" * 500 + "\\", ext=nested(100)))
    with pytest.raises(MalformedRequest, match="10,000 objects"):
        decoded(banner_request(more=[{}] * 9998))


def crowded_message():
    imp = openrtb_pb2.Imp(id="1", pmp={"deals": [{}] * 1200})
    return openrtb_pb2.BidRequest(id="r", imp=[imp] * 100).SerializeToString()


@pytest.mark.parametrize(
    ("decode", "body"),
    [
        (decode_json, lambda: b"[" * 262_144),
        (decode_json, lambda: b'{"id": 1, "imp": [' + b"{}," * 87_000 + b"{}]}"),
        (decode_protobuf, lambda: b"\x12\x00" * 131_072),
        (decode_protobuf, lambda: b"\xa3\x06" * 131_072),
        (decode_protobuf, crowded_message),
    ],
)
def test_the_largest_bodies_are_refused_in_little_memory(decode, body):
    body = body()
    tracemalloc.start()
    try:
        with pytest.raises(MalformedRequest):
            decode(body)
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()


def test_nothing_about_the_person_is_kept():
    device = {"ip": "SECRET", "ifa": "SECRET", "ua": "SECRET", "geo": {"zip": "SECRET", "country": "US"}}
    request = decoded(banner_request(device=device, user={"id": "SECRET", "buyeruid": "SECRET"}))
    assert b"SECRET" not in msgspec.json.encode(request)


def features(request, media="banner"):
    request = decoded(request)
    # Saturday 16 January 2027, 08:00 UTC.
    return features_of(request, request.imp[0], "demo", 1_800_086_400, media)


def test_features():
    imp = {"tagid": "top", "banner": {"pos": 0, "format": [{"w": 728, "h": 90}]}}
    site = {"page": "https://www.news.example/people/ann?id=7", "publisher": {"id": 88}}
    device = {"devicetype": 4, "os": "iOS", "geo": {"lat": 1}}
    assert features(
        banner_request(imp, site=site, device=device, user={"geo": {"country": "us", "region": "US-ma"}})
    ) == {
        "exchange": "demo",
        "publisher": "88",
        "domain": "news.example",
        "placement": "top",
        "format": "banner",
        "size": "728x90",
        "position": "0",
        "device_type": "4",
        "os": "iOS",
        "country": "USA",
        "region": "MA",
        "hour": "8",
        "weekday": "5",
    }


def test_an_app_beside_an_empty_site_gives_the_features():
    found = features(
        banner_request(site={}, app={"bundle": "example.game", "publisher": {"id": "9"}}), "audio"
    )
    known = {name: value for name, value in found.items() if value != "unknown"}
    assert known.keys() - {"exchange", "format", "hour", "weekday"} == {"domain", "publisher"}
    assert (found["domain"], found["publisher"]) == ("example.game", "9")


def test_long_features_are_cut():
    long = "x" * 50_000
    device = {"os": long, "geo": {"country": long, "region": long}}
    request = banner_request({"tagid": long}, site={"domain": long, "publisher": {"id": long}}, device=device)
    assert max(map(len, features(request).values())) == 128
    assert first_bid(golden_bidder().json(request))["cid"] == "wine"


@pytest.mark.parametrize("flag", ["0", "1", "2", "yes"])
def test_quoted_flags_are_read_as_the_lenient_reader_reads_them(flag):
    fields = {"regs": {"coppa": flag, "ext": {"gdpr": flag}}, "device": {"dnt": flag, "os": '"lmt":"1"'}}
    body = json.dumps(banner_request(**fields)).encode()
    request, expected = decode_json(body), lenient.read(lenient.parse_json(body), BidRequest)
    assert (request.regs, request.device) == (expected.regs, expected.device)
