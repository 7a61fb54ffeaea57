import gzip
import json
import math
import statistics
import time
from datetime import UTC, datetime, timedelta

import pytest

from bidder.engine import Auction
from bidder.log import BidRecord
from bidder.model import load_model
from bidder.openrtb import decode_json
from tests.bidder.running import MODEL, banner_request, campaign, filled, settings
from tests.support import eventually

STEADY = "exploration = false"


def with_deal(**deal):
    request = banner_request()
    request["imp"][0]["pmp"] = {"private_auction": 1, "deals": [{"id": "d1", **deal}]}
    return request


@pytest.mark.parametrize(
    ("request_", "price"),
    [
        (banner_request(at=1), 2.8),
        (banner_request(at=1, floor=3.5), 3.5),
        (banner_request(at=2), 4.0),
        (with_deal(at=3, bidfloor=1.25), 1.25),
        (with_deal(at=2, bidfloor=1.25), 4.0),
    ],
)
def test_only_first_price_auctions_are_shaded(open_bidder, request_, price):
    assert open_bidder(settings(STEADY)).bid(request_)["price"] == price


def test_no_bid_above_the_value(open_bidder):
    auction = open_bidder(settings()).auction(banner_request(floor=4.01))
    assert not auction.bids
    assert auction.reason


def test_a_bid_in_another_currency_is_converted_and_booked_in_ours(open_bidder):
    bidder = open_bidder(settings(f"{STEADY}\nrates = {{ EUR = 1.25 }}"))
    bid = bidder.bid(banner_request(cur=["EUR"]))
    assert bid["price"] == 2.24
    bidder.notify(filled(bid["burl"], price=2.0))
    assert bidder.status()["spend"] == 0.0025


def test_the_model_prices_the_bid_from_the_logged_features(open_bidder):
    bidder = open_bidder(settings(f"{STEADY}\nmodel = '{MODEL}'"))
    price = bidder.bid(banner_request(floor=0.2))["price"]
    [record] = bidder.records(BidRecord)
    model = load_model(MODEL)
    assert price == pytest.approx(model.quote([record.features], [4.0], [0.2])[0, 0], abs=1e-6)
    assert (record.bid, record.model_version) == (price, model.version)


def test_exploration_is_a_small_jitter_that_never_goes_under_the_floor(open_bidder):
    bidder = open_bidder(settings())
    logs = [math.log(bidder.bid(banner_request())["price"] / 2.8) for _ in range(500)]
    assert abs(statistics.mean(logs)) < 0.01
    assert 0.02 < statistics.stdev(logs) < 0.04
    assert min(bidder.bid(banner_request(floor=2.8))["price"] for _ in range(50)) == 2.8


def test_a_batch_gives_each_request_the_bid_that_it_gets_alone(open_bidder):
    bidder = open_bidder(settings(f"{STEADY}\nmodel = '{MODEL}'"))
    requests = [
        banner_request(floor=n / 4, at=1 + n % 2, site={"domain": f"site-{n}.example"}) for n in range(20)
    ]
    batch = [Auction(decode_json(json.dumps(request).encode()), "demo") for request in requests]
    bidder.service.decide(batch)
    for together, alone in zip(batch, map(bidder.auction, requests), strict=True):
        assert [bid.price for bid in together.bids] == pytest.approx([b.price for b in alone.bids], abs=1e-5)


def test_each_impression_gets_its_own_bid(open_bidder):
    request = banner_request()
    request["imp"] = [{**request["imp"][0], "id": name} for name in "abc"]
    bids = open_bidder(settings()).auction(request).bids
    assert sorted(bid.match.imp_id for bid in bids) == ["a", "b", "c"]
    assert len({bid.id for bid in bids}) == 3


def test_the_next_campaign_bids_when_the_best_has_no_money(open_bidder):
    bidder = open_bidder(settings(STEADY, rest=campaign("rich", value=2) + campaign("poor", budget=0.01)))
    winners = [bidder.bid(banner_request())["cid"] for _ in range(10)]
    assert winners[0] == "poor"
    assert winners.count("poor") <= 3  # 0.01 buys three at 2.8 CPM


def test_a_request_past_its_deadline_gets_no_bid(open_bidder):
    bidder = open_bidder(settings())
    auction = bidder.auction(banner_request(), deadline=time.monotonic() - 0.001)
    assert (auction.bids, auction.reason) == ([], "deadline")
    assert bidder.records(BidRecord) == []


def test_test_requests_get_bids_and_spend_nothing(open_bidder):
    bidder = open_bidder(settings(rest=campaign(budget=0.02)))
    for _ in range(20):
        bid = bidder.bid(banner_request(test=1))
        bidder.notify(filled(bid["burl"], price=bid["price"]))
    assert (bidder.status()["spend"], bidder.status()["impressions"]) == (0, 0)
    assert all(record.test for record in bidder.records(BidRecord))


def test_a_campaign_stops_at_the_end_of_its_flight(open_bidder):
    end = datetime.now(UTC) + timedelta(hours=1)
    bidder = open_bidder(settings(rest=campaign(extra=f"end = {end.isoformat()}")))
    assert bidder.bid(banner_request(test=1), now=end.timestamp() - 1)
    assert bidder.bid(banner_request(test=1), now=end.timestamp() + 1) is None


def test_a_removed_campaign_still_takes_its_bills(open_bidder):
    bidder = open_bidder(settings())
    bid = bidder.bid(banner_request())
    bidder.reload(settings(rest=campaign("hats")))
    assert eventually(lambda: bidder.bid(banner_request()))["cid"] == "hats"
    bidder.notify(filled(bid["burl"], price=2))
    bidder.reload(settings())
    assert bidder.status()["spend"] == 0.002


def test_the_log_names_no_person_or_device(open_bidder, tmp_path):
    bidder = open_bidder(settings())
    device = {"ip": "192.0.2.77", "ifa": "private-ifa", "ua": "private-agent", "geo": {"zip": "private"}}
    site = {"page": "https://news.example/?user=private"}
    bidder.bid(banner_request(device=device, site=site, user={"id": "private", "buyeruid": "private"}))
    assert len(bidder.records(BidRecord)) == 1
    text = b"".join(gzip.decompress(path.read_bytes()) for path in tmp_path.rglob("*.gz"))
    assert b"news.example" in text
    assert b"private" not in text
    assert b"192.0.2" not in text
