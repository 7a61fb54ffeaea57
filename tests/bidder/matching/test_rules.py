"""The spellings and edges that random worlds do not reach."""

import gc

import numpy as np
import pytest

from bidder.config import load_config
from bidder.matching import REASONS
from bidder.matching.masks import Memo
from bidder.openrtb import decode_json
from bidder.valuation import leader
from tests.bidder.legality import violations
from tests.bidder.openrtb.bidding import BANNER, Bidder, banner_request, campaign, config_of, first_bid
from tests.support import ROOT


def answer(request, creative=None, **keys):
    return Bidder(config_of([campaign(BANNER | (creative or {}), **keys)])).json(request)


def geo(**place):
    return {"device": {"geo": place}}


@pytest.mark.parametrize(
    ("targeting", "inside", "outside"),
    [
        ({"countries": ["uk"]}, geo(country="GBR"), geo(country="UKR")),
        ({"countries": ["USA"]}, geo(country="us"), {}),
        ({"regions": ["US-WA"]}, geo(country="USA", region="wa"), geo(country="AUS", region="WA")),
        ({"metros": [501]}, geo(metro=501), geo(metro="5010")),
        (
            {"domains": ["*.News.example"]},
            {"site": {"page": "http://www.news.example:80/a"}},
            {"site": {"domain": "fakenews.example"}},
        ),
        ({"domains": ["com.Game"]}, {"app": {"bundle": "com.game"}}, {"app": {"bundle": "org.com.game"}}),
        ({"domains": ["bücher.example"]}, {"site": {"domain": "xn--bcher-kva.example"}}, {}),
        ({"exclude_domains": ["xn--bcher-kva.example"]}, {}, {"site": {"domain": "a.Bücher.example"}}),
        ({"device_types": ["mobile"]}, {"device": {"devicetype": 5}}, {"device": {"devicetype": 2}}),
        ({"operating_systems": ["iOS"]}, {"device": {"os": "iPhone OS"}}, {"device": {"os": "OS X"}}),
    ],
)
def test_targeting(targeting, inside, outside):
    assert first_bid(answer(banner_request(**inside), targeting=targeting))
    assert answer(banner_request(**outside), targeting=targeting) == "no_campaign"


@pytest.mark.parametrize(
    "entry",
    [
        "SHOES.example",
        "www.shoes.example",
        ".shoes.example",
        "*.shoes.example",
        "shoes.example.",
        "shoes.example/",
        " shoes.example",
        "https://shoes.example:443/sale?a=1",
        "a.example,shoes.example",
        "a.example; shoes.example",
    ],
)
def test_a_blocked_advertiser_is_known_in_any_spelling(entry):
    assert answer(banner_request(badv=["b.example", entry])) == "blocked"


def test_similar_names_are_not_blocked():
    request = banner_request(badv=["horseshoes.example", "shoes.example.org", ""], bcat=["IAB1", "IAB11-1"])
    assert first_bid(answer(request, {"categories": ["IAB11-10"]}))


@pytest.mark.parametrize(
    ("markup", "slot", "bids"),
    [
        ("<a href='x'><img src='https://a.example/a.JPG?v=1'></a>", {"mimes": ["image/jpg"]}, True),
        ("<img src='https://a.example/a.png'>", {"mimes": ["image/gif"]}, False),
        ("<div><img src='https://a.example/a.png'></div>", {"mimes": ["image/png"]}, False),
        ("<a href='x'>Text</a>", {"mimes": ["text/html; charset=utf-8"]}, True),
        ("<a href='x'>Text</a>", {"btype": [3, 4]}, True),
        ("<a href='x'>Text</a>", {"btype": [1]}, False),
        ("<img src='a.png' onload='f()'>", {"btype": [3]}, False),
    ],
)
def test_a_banners_kind_is_read_from_its_markup(markup, slot, bids):
    assert (answer(banner_request({"banner": slot}), {"markup": markup}) != "no_creative") == bids


def test_a_seat_list_shuts_out_a_bidder_without_a_seat():
    bidder = Bidder(config_of([campaign()], seat=None))
    assert bidder.json(banner_request(wseat=["a"])) == "seat"
    assert "seat" not in bidder.json(banner_request(bseat=["a"]))["seatbid"][0]


def test_a_value_equal_to_the_floor_bids():
    assert first_bid(answer(banner_request({"bidfloor": 4})))["price"] == 4
    assert answer(banner_request({"bidfloor": 4.000001})) == "floor"


def test_a_converted_floor_is_rounded_up_to_a_millionth():
    request = banner_request({"bidfloor": 1}, cur=["GBP"])
    assert first_bid(Bidder(config_of([campaign()])).json(request, lowest=True))["price"] == 0.769231


def test_a_server_in_euros_needs_a_rate_to_bid_in_dollars():
    alone = Bidder(config_of([campaign()], currency="EUR", rates={}))
    assert alone.json(banner_request()) == "currency"
    assert alone.json(banner_request({"bidfloor": 1, "bidfloorcur": "eur"}))["cur"] == "EUR"
    response = Bidder(config_of([campaign()], currency="EUR", rates={"USD": 0.8})).json(banner_request())
    assert (response["cur"], first_bid(response)["price"]) == ("USD", 5)


def test_a_fixed_price_deal_without_a_price_is_not_bid_on():
    pmp = {"private_auction": 1, "deals": [{"id": "d", "at": 3}]}
    assert answer(banner_request({"bidfloor": 1, "pmp": pmp})) == "floor_unknown"


def test_a_deal_overrides_the_auction_type():
    bidder = Bidder(config_of([campaign(targeting={"deals": [7]})]))
    body = '{"id": "r", %s "imp": [{"id": "1", "banner": {}, "pmp": {"deals": [{%s "id": 7}]}}]}'
    types = {
        ("", ""): "second",
        ('"at": 1,', ""): "first",
        ('"at": 1,', '"at": 2,'): "second",
        ("", '"at": 1,'): "first",
    }
    for ats, auction in types.items():
        assert bidder.bids(decode_json((body % ats).encode()))[0].match.auction == auction


def test_creatives_take_turns():
    bidder = Bidder(config_of([campaign(creatives=[BANNER | {"id": id} for id in "abc"])]))
    chosen = [first_bid(bidder.json(banner_request(id=str(number))))["crid"] for number in range(300)]
    assert min(map(chosen.count, "abc")) > 70


def test_no_campaigns_is_no_bid():
    assert Bidder(config_of([])).json(banner_request()) == "no_campaign"


def test_every_reason_is_in_the_manual():
    manual = (ROOT / "docs" / "openrtb.md").read_text()
    assert [reason for reason in REASONS if f"| `{reason}` |" not in manual] == []


def test_the_example_request_gets_a_legal_bid_from_the_example_configuration():
    body = (ROOT / "examples" / "request.json").read_bytes()
    response = Bidder(load_config(ROOT / "examples" / "bidder.toml")).json(body)
    assert first_bid(response)["cid"] == "shoes"
    assert violations(body, response) == []


def test_the_leader_is_the_first_of_the_most_valuable_owners():
    rng = np.random.default_rng(0)
    for _ in range(500):
        values = rng.choice([-1.0, 0.0, 1.0, 2.5, 7.0], rng.integers(1, 30))
        owners = np.repeat(np.arange(len(values)), rng.integers(1, 5, len(values)))
        chosen = rng.random(len(owners)) < rng.random()
        chosen[rng.integers(len(owners))] = True
        ads = np.packbits(chosen, bitorder="little").tobytes()
        assert leader(ads, owners, values) == max(owners[chosen], key=values.item)


def test_a_matcher_that_is_dropped_takes_its_memos_with_it_at_once():
    def memos():
        return sum(type(one) is Memo for one in gc.get_objects())

    config = config_of([campaign(targeting={"countries": ["US"], "domains": ["news.example"]})])
    gc.disable()
    try:
        before = memos()
        bidder = Bidder(config)
        assert memos() > before
        del bidder
        assert memos() == before
    finally:
        gc.enable()


def test_a_memo_keeps_no_long_key():
    memo = Memo(len, 10)
    assert (memo["x" * 2000,], memo["short"], list(memo)) == (1, 5, ["short"])


def test_a_memo_stays_within_its_bound_and_right():
    memo = Memo(lambda key: 1 << key, 10)
    for key in [*range(100), *range(100)]:
        assert memo[key] == 1 << key
        assert len(memo) <= 10
