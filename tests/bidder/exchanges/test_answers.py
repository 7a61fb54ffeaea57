"""What a profile changes in the transport, and in the size of an answer."""

import json

import pytest

from bidder.generated import openrtb_pb2
from bidder.openrtb import encode_json
from tests.bidder.openrtb.test_schema import wire
from tests.bidder.running import RunningServer, banner_request, campaign, settings

PAGE = {"origin": "https://news.example", "content-type": "text/plain"}
PROTOBUF = {"content-type": "application/octet-stream"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    path = tmp_path_factory.mktemp("answers") / "bidder.toml"
    exchanges = "".join(f'[exchanges.{one}]\nprofile = "{one}"\n' for one in ("google", "prebid"))
    path.write_text(settings(rest=exchanges + campaign()))
    with RunningServer("--config", path) as server:
        yield server.client


def google_request(*extension):
    imp = wire((1, "1"), (2, wire((1, 300), (2, 250))), (1009, wire(*extension)))
    return wire((1, "r"), (2, imp), (7, 1), (8, 60_000))


def test_googles_extensions_by_their_published_numbers(client):
    answer = client.post("/openrtb/google", content=google_request((1, 2**40), (1, 7)), headers=PROTOBUF)
    assert answer.content.count(wire((10, 2**40))) == 1
    [bid] = openrtb_pb2.BidResponse.FromString(answer.content).seatbid[0].bid
    assert (bid.google.billing_id, len(bid.google.event_notification_token.payload)) == (2**40, 64)

    excluded = google_request((10, wire((1, "shoes-300x250"))))
    answer = client.post("/openrtb/google", content=excluded, headers=PROTOBUF)
    took = openrtb_pb2.BidResponse.FromString(answer.content).google.processing_time_ms
    assert (answer.status_code, answer.content) == (200, wire((1, "r"), (1005, wire((1, took)))))


def test_a_no_bid_has_the_exchanges_form(client):
    google, plain = (
        client.post(f"/openrtb/{one}", json=banner_request(floor=99)) for one in ("google", "demo")
    )
    assert google.json() == {"id": "r1", "ext": {"processing_time_ms": pytest.approx(0, abs=60_000)}}
    assert (plain.status_code, plain.content) == (204, b"")


@pytest.mark.parametrize(("floor", "status"), [(0, 200), (99, 204)])
def test_a_page_may_read_only_the_answers_meant_for_pages(client, floor, status):
    body = json.dumps(banner_request(floor=floor, tmax=60_000))
    answer, other = (client.post(f"/openrtb/{one}", content=body, headers=PAGE) for one in ("prebid", "demo"))
    assert answer.status_code == status
    assert answer.headers["access-control-allow-origin"] == PAGE["origin"]
    assert answer.headers["access-control-allow-credentials"] == "true"
    assert "access-control-allow-origin" not in other.headers


def test_a_browser_may_ask_first(client):
    answer = client.options("/openrtb/prebid", headers=PAGE)
    assert (answer.status_code, answer.headers["access-control-allow-methods"]) == (204, "POST")
    odd = client.options("/openrtb/prebid", headers={"origin": "https://a.example, *"})
    assert "access-control-allow-origin" not in odd.headers


def test_a_response_keeps_to_its_size_and_holds_nothing_for_the_bids_left_out(open_bidder):
    bidder = open_bidder(settings("exploration = false", 'profile = "applovin"'))
    request = banner_request()
    request["imp"] = [request["imp"][0] | {"id": str(number)} for number in range(6)]
    auction = bidder.auction(request)
    size = len(encode_json(auction.request, auction.bids))
    bidder.resources.close()

    assert size <= 4000 < size + size / len(auction.bids)
    assert auction.reason == "too_large"
    assert bidder.status()["held"] == pytest.approx(0.0028 * len(auction.bids))
