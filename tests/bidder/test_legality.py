"""The checker that the other tests lean on must be able to fail."""

import json

import pytest

from tests.bidder.legality import violations
from tests.bidder.openrtb.bidding import GOLDEN, RATES


def layout(**title):
    return {"request": json.dumps({"assets": [{"id": 1, "title": title}]})}


@pytest.mark.parametrize(
    ("case", "request_change", "imp_change", "fault"),
    [
        ("banner", {"id": "other"}, {}, "another request's id"),
        ("banner", {"cur": "EUR"}, {}, "cur forbids"),
        ("banner", {"wseat": ["x"]}, {}, "not in wseat"),
        ("banner", {"bseat": ["Agency1"]}, {}, "in bseat"),
        ("banner", {"badv": ["http://wine.example/"]}, {}, "badv"),
        ("banner", {"bcat": ["IAB8"]}, {}, "bcat"),
        ("banner", {"acat": ["IAB1"]}, {}, "acat"),
        ("banner", {"wlang": ["en"]}, {}, "wlang"),
        ("banner", {}, {"id": "2"}, "no impression"),
        ("banner", {}, {"bidfloor": "6.01"}, "under the floor"),
        ("banner", {}, {"bidfloor": 5, "bidfloorcur": "GBP"}, "under the floor"),
        ("banner", {}, {"bidfloor": 1, "bidfloorcur": "JPY"}, "no rate"),
        ("banner", {}, {"bidfloor": "?"}, "cannot be read"),
        ("banner", {}, {"secure": True}, "not secure"),
        ("banner", {}, {"banner": None}, "takes no banner"),
        ("banner", {}, {"banner": {"w": 300, "h": 50}}, "wrong size"),
        ("banner", {}, {"banner": {"battr": 13}}, "battr"),
        ("banner", {}, {"banner": {"btype": [3]}}, "btype"),
        ("banner", {}, {"pmp": {"private_auction": 1}}, "only deals"),
        ("fixed-price-deal", {}, {"pmp": {}}, "no such deal"),
        (
            "fixed-price-deal",
            {},
            {"pmp": {"deals": [{"id": "named", "at": 3, "bidfloor": 7}]}},
            "agreed price",
        ),
        ("fixed-price-deal", {}, {"pmp": {"deals": [{"id": "named", "wseat": ["x"]}]}}, "omits the seat"),
        ("video", {}, {"video": {"maxduration": 29}}, "wrong duration"),
        ("video", {}, {"video": {"protocols": [2]}}, "VAST version"),
        ("video", {}, {"video": {"mimes": ["video/ogg"]}}, "no media file"),
        ("video", {}, {"video": {"mincpmpersec": 0.51}}, "under the floor"),
        ("native-1.0", {}, {"native": layout(len=5)}, "does not fit"),
    ],
)
def test_each_broken_rule_is_found(case, request_change, imp_change, fault):
    golden = json.loads((GOLDEN / f"{case}.json").read_text())
    request = golden["request"] | request_change
    request["imp"][0] |= imp_change
    [found] = violations(request, golden["response"], RATES)
    assert fault in found
