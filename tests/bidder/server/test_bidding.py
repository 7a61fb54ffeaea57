"""`bidlift serve --config`, through real HTTP and gRPC clients."""

import gzip
import json
import socket

import pytest
from google.protobuf.json_format import ParseDict

from bidder.generated import openrtb_pb2
from bidder.generated.bidder_pb2 import Notice, NotifyRequest, NotifyResponse, ShadeRequest
from bidder.generated.bidder_pb2_grpc import BidderStub
from bidder.server.service import MAX_BODY_BYTES
from tests.bidder.running import RunningServer, banner_request, bearer, campaign, filled, refusal, settings
from tests.support import bidlift

EXCHANGES = """
[exchanges.locked]
token = "exchange-secret"
[exchanges.far]
network_ms = 500
"""
ADMIN = {"authorization": "Bearer admin-secret"}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("bidding") / "bidder.toml"
    path.write_text(settings("exploration = false", rest=EXCHANGES + campaign()))
    return path


@pytest.fixture(scope="module")
def server(config):
    tokens = {"BIDLIFT_ADMIN_TOKEN": "admin-secret", "BIDLIFT_SHADING_TOKEN": "shading-secret"}
    with RunningServer("--config", config, env=tokens) as one:
        yield one
        assert "secret" not in one.log()
        assert "Traceback" not in one.log()


@pytest.fixture(scope="module")
def stub(server):
    with server.channel() as channel:
        yield BidderStub(channel)


def post(server, body, exchange="demo", **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return server.client.post(f"/openrtb/{exchange}", content=body, headers=headers)


def as_json(**fields):
    return json.dumps(banner_request(**fields)).encode()


def as_message(**fields):
    return ParseDict(banner_request(**fields), openrtb_pb2.BidRequest())


def spend(config):
    return bidlift("status", "--config", config, "--json").json()["campaigns"][0]["spend"]


def test_every_transport_gives_the_same_bid(server, stub):
    packed = post(server, gzip.compress(as_json()), content_encoding="gzip")
    chunked = post(server, iter([as_json()[:9], as_json()[9:]]))
    prices = [r.json()["seatbid"][0]["bid"][0]["price"] for r in (post(server, as_json()), packed, chunked)]
    for media_type in ("application/x-protobuf", "application/octet-stream"):
        response = post(server, as_message().SerializeToString(), content_type=media_type)
        assert response.headers["content-type"] == media_type
        prices.append(openrtb_pb2.BidResponse.FromString(response.content).seatbid[0].bid[0].price)
    prices.append(stub.Bid(as_message(), metadata=[("x-exchange", "demo")]).seatbid[0].bid[0].price)
    assert prices == [2.8] * 6


def test_a_no_bid_is_empty_and_counted_by_reason(server, stub):
    before = server.metric("bidlift_no_bids_total", ADMIN, exchange="demo")
    response = post(server, as_json(floor=50))
    assert (response.status_code, response.content) == (204, b"")
    assert stub.Bid(as_message(floor=50), metadata=[("x-exchange", "demo")]) == openrtb_pb2.BidResponse(
        id="r1"
    )
    assert server.metric("bidlift_no_bids_total", ADMIN, exchange="demo") == before + 2


def test_no_bid_is_made_that_could_not_arrive_in_time(server):
    assert post(server, as_json(tmax=400), "far").status_code == 204
    assert server.metric("bidlift_no_bids_total", ADMIN, exchange="far", reason="deadline") == 1
    assert post(server, as_json(tmax=60_000), "far").status_code == 200


def test_answers_are_compressed_only_for_those_who_ask(server):
    imps = [{"id": str(number), "banner": {"w": 300, "h": 250}} for number in range(3)]
    for accepted, encoding in [("gzip, br", "gzip"), ("identity", None), ("gzip;q=0", None)]:
        response = post(server, as_json(imp=imps), accept_encoding=accepted)
        assert response.headers.get("content-encoding") == encoding
        assert len(response.json()["seatbid"][0]["bid"]) == 3


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (b"", {}),
        (b"[]", {}),
        (b'{"id": "1", "imp": []}', {}),
        (b"\xff\xfe", {}),
        (b"[" * 100_000, {}),
        (b"\xff\xff", {"content_type": "application/x-protobuf"}),
        (as_json(), {"content_encoding": "gzip"}),
        (gzip.compress(as_json())[:-12], {"content_encoding": "gzip"}),
        (as_json(), {"content_encoding": "br"}),
    ],
    ids=range(9),
)
def test_a_malformed_request_gets_400_and_the_reason(server, body, headers):
    response = post(server, body, **headers)
    assert response.status_code == 400
    assert response.text.strip()


def test_a_body_past_the_limit_gets_413_before_or_after_gunzip(server, stub):
    assert post(server, as_json().ljust(MAX_BODY_BYTES)).status_code == 200
    large = as_json().ljust(MAX_BODY_BYTES + 1)
    assert post(server, large).status_code == 413
    assert post(server, iter([large])).status_code == 413
    assert post(server, gzip.compress(bytes(200 * 2**20)), content_encoding="gzip").status_code == 413
    message = as_message(site={"page": "x" * MAX_BODY_BYTES})
    assert refusal(stub.Bid, message, metadata=[("x-exchange", "demo")])[0] == "RESOURCE_EXHAUSTED"


def test_odd_bytes_in_headers_and_a_caller_who_hangs_up_do_no_harm(server):
    host, port = server.http.split(":")
    for header in (b"Content-Type: \xff", b"Content-Encoding: \xff", b"Accept-Encoding: \xff"):
        with socket.create_connection((host, int(port)), 60) as connection:
            head = b"POST /openrtb/demo HTTP/1.1\r\nHost: x\r\n%s\r\nContent-Length: %d\r\n\r\n"
            connection.sendall(head % (header, len(as_json())) + as_json())
            assert connection.recv(12) in (b"HTTP/1.1 200", b"HTTP/1.1 400")
            connection.sendall(head % (b"X: y", 500) + b"{")
    assert server.client.get("/metrics", headers=[(b"authorization", b"Bearer \xff")]).status_code == 401
    assert server.bid(banner_request())


def test_a_token_names_its_exchange_by_grpc(server, stub):
    before = server.metric("bidlift_no_bids_total", ADMIN, exchange="locked")
    stub.Bid(as_message(floor=50), metadata=bearer("exchange-secret"))
    assert server.metric("bidlift_no_bids_total", ADMIN, exchange="locked") == before + 1
    for token in (None, "wrong"):
        assert refusal(stub.Bid, as_message(), metadata=bearer(token))[0] == "NOT_FOUND"


def test_gzip_in_several_members_is_read_whole_and_limited_as_a_whole(server):
    def packed(*pieces):
        return post(server, b"".join(map(gzip.compress, pieces)), content_encoding="gzip").status_code

    assert packed(as_json()[:9], as_json()[9:]) == 200
    assert packed(as_json(), b" " * MAX_BODY_BYTES) == 413
    assert packed(*[b""] * 100, as_json()) == 400


def test_unknown_exchanges_and_methods(server, stub):
    assert post(server, as_json(), "elsewhere").status_code == 404
    assert server.client.get("/openrtb/demo").status_code == 405
    assert refusal(stub.Bid, as_message(), metadata=[("x-exchange", "elsewhere")])[0] == "NOT_FOUND"
    assert "elsewhere" not in server.client.get("/metrics", headers=ADMIN).text


@pytest.mark.parametrize("token", [None, "wrong", "admin-secret", "exchange-secret"])
def test_an_exchange_needs_its_own_token_on_both_transports(server, stub, token):
    response = post(server, as_json(), "locked", **dict(bearer(token)))
    metadata = [("x-exchange", "locked"), *bearer(token)]
    if token == "exchange-secret":
        assert response.status_code == 200
        assert stub.Bid(as_message(), metadata=metadata).seatbid
    else:
        assert response.status_code == 401
        assert refusal(stub.Bid, as_message(), metadata=metadata)[0] == "UNAUTHENTICATED"


@pytest.mark.parametrize("token", [None, "exchange-secret"])
def test_an_exchange_cannot_read_metrics_call_notify_or_shade(server, stub, token):
    assert server.client.get("/metrics", headers=bearer(token)).status_code == 401
    assert refusal(stub.Notify, NotifyRequest(), metadata=bearer(token))[0] == "UNAUTHENTICATED"
    assert refusal(stub.Shade, ShadeRequest(), metadata=bearer(token))[0] == "UNAUTHENTICATED"
    assert stub.Shade(ShadeRequest(), metadata=bearer("shading-secret")).model_version


def test_a_bill_is_in_the_store_when_it_is_answered(server, config):
    before, bid = spend(config), server.bid(banner_request())
    assert max(len(bid[key]) for key in ("nurl", "lurl", "burl")) < 500
    url = filled(bid["burl"], price=2)
    assert server.client.get(url.replace("?", "A?")).status_code == 403
    assert spend(config) == before
    for send in (server.client.get, server.client.post):
        assert send(url).status_code == 204
        assert spend(config) == pytest.approx(before + 0.002)


def test_notify_takes_a_batch_and_answers_for_each(server, stub, config):
    before, url = spend(config), filled(server.bid(banner_request())["burl"], price=1)
    request = NotifyRequest(notices=[Notice(url=one) for one in (url, "junk", url)])
    results = stub.Notify(request, metadata=bearer("admin-secret")).results
    assert list(map(NotifyResponse.Result.Name, results)) == ["TAKEN", "FORGED", "TAKEN"]
    assert spend(config) == pytest.approx(before + 0.001)


def test_a_click_is_redirected(server):
    click = server.bid(banner_request())["adm"].split("'")[1]
    response = server.client.get(click)
    assert (response.status_code, response.headers["location"]) == (302, "https://shoes.example/sale")
