import re
import time
from urllib.parse import urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidder.log import NoticeRecord
from bidder.money import NOTICE_LIFETIME
from bidder.notices import Result
from tests.bidder.conftest import Bidder
from tests.bidder.running import banner_request, filled, settings

STEADY = "exploration = false"  # every bid is 2.8


@pytest.mark.parametrize(
    ("price", "spend"),
    [
        ("1.5", 0.0015),
        ("0.000001", 1e-9),
        ("0", 0),
        ("1%2E5", 0.0015),
        ("900", 0.0028),
        ("", 0.0028),
        ("${AUCTION_PRICE}", 0.0028),
        ("%24%7BAUCTION_PRICE%7D", 0.0028),
        ("-1", 0.0028),
        ("nan", 0.0028),
        ("AUDIT", 0),
    ],
)
def test_a_bill_is_booked_at_its_price_or_else_at_our_bid(open_bidder, price, spend):
    bidder = open_bidder(settings(STEADY))
    assert bidder.notify(filled(bidder.bid(banner_request())["burl"], price=price)).result == Result.TAKEN
    assert bidder.status()["spend"] == spend


def test_a_bill_counts_once_whatever_comes_before_or_after(open_bidder):
    bidder = open_bidder(settings(STEADY))
    bid = bidder.bid(banner_request())
    for key, price in [("lurl", ""), ("burl", 2), ("nurl", 2), ("burl", 2.5), ("lurl", "")]:
        assert bidder.notify(filled(bid[key], price=price, loss=102)).result == Result.TAKEN
    assert (bidder.status()["spend"], bidder.status()["impressions"]) == (0.002, 1)
    assert {record.cost for record in bidder.records(NoticeRecord) if record.kind == "bill"} == {2_000_000}


@pytest.mark.parametrize(("exchange", "spend"), [("", 0), ("bill_on = 'win'", 0.002)])
def test_a_win_notice_bills_only_where_configured(open_bidder, exchange, spend):
    bidder = open_bidder(settings(STEADY, exchange))
    bid = bidder.bid(banner_request())
    bidder.notify(filled(bid["nurl"], price=2))
    assert bidder.status()["spend"] == spend
    bidder.notify(filled(bid["burl"], price=2))
    assert bidder.status()["spend"] == 0.002


@pytest.mark.parametrize(("quantity", "spend"), [("", 0.02), ("4", 0.008), ("1000", 0.02)])
def test_a_screen_is_billed_for_its_audience_up_to_what_was_offered(open_bidder, quantity, spend):
    bidder, request = open_bidder(settings(STEADY)), banner_request()
    request["imp"][0]["qty"] = {"multiplier": 10}
    bidder.notify(filled(bidder.bid(request)["burl"], price=2, multiplier=quantity))
    assert bidder.status()["spend"] == spend


def test_loss_codes_tell_the_two_auctions_apart(open_bidder):
    bidder = open_bidder(settings(STEADY, "header_loss_codes = [501]"))
    for code in (102, 501, 0, "junk"):
        bidder.notify(filled(bidder.bid(banner_request())["lurl"], loss=code, min_to_win=3.25))
    found = [(record.kind, record.loss_code, record.min_to_win) for record in bidder.records(NoticeRecord)]
    assert found == [("loss", 102, 3.25), ("header_loss", 501, 3.25), ("win", 0, 3.25), ("loss", None, 3.25)]


@pytest.mark.parametrize(
    ("price", "loss", "logged"), [("AUDIT", 201, [201]), ("", "AUDIT", []), ("AUDIT", "", [])]
)
def test_the_loss_code_tells_a_loss_from_an_audit(open_bidder, price, loss, logged):
    bidder = open_bidder(settings(STEADY))
    url = filled(bidder.bid(banner_request())["lurl"], price=price, loss=loss)
    assert bidder.notify(url).result == Result.TAKEN
    assert [record.loss_code for record in bidder.records(NoticeRecord)] == logged


def test_a_click_leads_to_the_landing_page_and_its_url_cannot_bill(open_bidder):
    bidder = open_bidder(settings())
    click, conversion = re.findall(r"'(http[^']+)'", bidder.bid(banner_request())["adm"])
    assert bidder.notify(click) == (Result.TAKEN, "https://shoes.example/sale")
    assert bidder.notify(conversion) == (Result.TAKEN, None)
    assert bidder.notify(click.replace("/click/", "/bill/")).result == Result.FORGED
    assert [record.kind for record in bidder.records(NoticeRecord)] == ["click", "conversion"]


def test_a_bill_too_old_to_tell_from_a_repeat_is_refused(open_bidder):
    bidder = open_bidder(settings())
    url = filled(bidder.bid(banner_request())["burl"], price=1)
    assert bidder.notify(url, now=time.time() + NOTICE_LIFETIME + 60).result == Result.EXPIRED
    assert bidder.status()["spend"] == 0


def test_googles_feedback_is_logged_against_the_bid(open_bidder):
    bidder = open_bidder(settings(exchange="google_feedback = true"))
    bid = bidder.bid(banner_request())
    token = bid["ext"]["event_notification_token"]
    assert len(token["payload"]) <= 64
    reports = [
        {"event_notification_token": one, "creative_status_code": 79, "minimum_bid_to_win": 3.5}
        for one in (token, {"payload": "0" + token["payload"]})
    ]
    bidder.bid(banner_request("r2", ext={"bid_feedback": reports}))
    [record] = bidder.records(NoticeRecord)
    assert (record.bid_id, record.kind, record.min_to_win) == (bid["id"], "loss", 3.5)


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    bidder = Bidder(tmp_path_factory.mktemp("fuzzed"), settings(STEADY))
    with bidder.resources:
        yield bidder


@given(st.integers(0, 400), st.integers(0, 3), st.text(max_size=3))
def test_any_change_to_a_signed_path_is_a_forgery(fuzzed, position, cut, inserted):
    path = urlsplit(fuzzed.bid(banner_request())["burl"]).path.removeprefix("/notice/")
    position %= len(path)
    changed = path[:position] + inserted + path[position + cut :]
    if not f"/{changed}".endswith(f"/{path}"):
        assert fuzzed.service.engine.notices.take(f"/notice/{changed}", "", 0).result == Result.FORGED


MACRO = st.one_of(st.text(max_size=12), st.floats().map(str), st.integers().map(str))


@given(st.sampled_from(["nurl", "lurl", "burl"]), MACRO, MACRO, MACRO)
def test_no_query_books_more_than_the_bid(fuzzed, key, price, min_to_win, loss):
    before = fuzzed.status()["spend"]
    url = filled(fuzzed.bid(banner_request())[key], price=price, min_to_win=min_to_win, loss=loss)
    assert fuzzed.notify(url).result == Result.TAKEN
    assert 0 <= round(fuzzed.status()["spend"] - before, 9) <= 0.0028
