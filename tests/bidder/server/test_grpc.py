"""One set of tests for both ways of serving gRPC: the completion queue, and the plain handlers behind it."""

import queue
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import grpc
import pytest
import trustme
from google.protobuf.json_format import ParseDict
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client import REGISTRY

from bidder.generated import artf_pb2, openrtb_pb2
from bidder.generated.artf_pb2_grpc import RTBExtensionPointStub
from bidder.generated.bidder_pb2 import Notice, NotifyRequest, Opportunity, ShadeRequest
from bidder.generated.bidder_pb2_grpc import BidderStub
from bidder.notices import Result
from bidder.server import completion_queue, rpc
from bidder.server.calls import Call
from bidder.server.methods import Methods
from bidder.server.overload import ALWAYS_TAKEN, MOST_TAKEN
from bidder.server.service import Service
from bidder.server.setup import Setup, read_setup, with_server
from tests.bidder.running import banner_request, bearer, refusal, settings
from tests.support import eventually

BID, NOTIFY = "/bidlift.v1.Bidder/Bid", "/bidlift.v1.Bidder/Notify"
SHADE = ShadeRequest(opportunities=[Opportunity(value=4)])
EXCHANGE, SHADER, ADMIN = bearer("exchange"), bearer("shader"), bearer("admin")
OPTIONS = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]


def request(**fields):
    return ParseDict(banner_request(**{"tmax": 60_000, "test": True, **fields}), openrtb_pb2.BidRequest())


def count(name, **labels):
    return REGISTRY.get_sample_value(f"bidlift_{name}_total", labels) or 0


def health_of(channel, service=""):
    asked = health_pb2.HealthCheckRequest(service=service)
    answer = health_pb2_grpc.HealthStub(channel).Check(asked, timeout=60)
    return answer.ServingStatus.Name(answer.status)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    path = tmp_path_factory.mktemp("grpc") / "bidder.toml"
    path.write_text(settings("admin_token = 'admin'\nshading_token = 'shader'", "token = 'exchange'"))
    with ExitStack() as resources:
        yield Service(Setup(read_setup(path, {}).config, signing_key=b"key"), resources)


@pytest.fixture(params=["queue", "plain"])
def serve(request, service, monkeypatch, caplog):
    """Starts a server, and gives it with a channel to it."""
    if request.param == "plain":
        monkeypatch.setattr(completion_queue, "import_module", lambda _: SimpleNamespace())

    @contextmanager
    def running(credentials=None):
        server = rpc.RpcServer(service)
        assert ("plain handlers" in caplog.text) == (request.param == "plain")
        address = f"127.0.0.1:{server.port}"
        try:
            with (
                grpc.secure_channel(address, credentials, OPTIONS)
                if credentials
                else grpc.insecure_channel(address, OPTIONS)
            ) as channel:
                yield server, channel
        finally:
            assert server.drain(0).wait(60)
        eventually(lambda: all(thread.name != "bidlift-grpc" for thread in threading.enumerate()))

    return running


@pytest.fixture
def channel(serve):
    with serve() as (_, one):
        yield one


@pytest.mark.parametrize("compression", [None, grpc.Compression.Gzip, grpc.Compression.Deflate])
def test_each_call_gets_its_own_answer(channel, compression):
    stub = BidderStub(channel)
    asked = [request(id=f"r{n}", floor=50 * (n % 2), site={"page": "x" * 2000}) for n in range(40)]
    bids = [stub.Bid.future(one, metadata=EXCHANGE, compression=compression) for one in asked]
    shades = [
        stub.Shade.future(
            ShadeRequest(opportunities=[{"value": n}]), metadata=SHADER, compression=compression
        )
        for n in range(40)
    ]
    for n, (bid, shade) in enumerate(zip(bids, shades, strict=True)):
        assert (bid.result().id, len(bid.result().seatbid)) == (f"r{n}", 1 - n % 2)
        assert shade.result().quotes[0].bid == pytest.approx(0.7 * n)


def test_tokens_are_checked_for_each_call_and_refusals_counted(channel):
    stub, before = BidderStub(channel), count("refused_requests", reason="unauthorised")
    calls = [stub.Bid.future(request(), metadata=token) for token in [EXCHANGE, SHADER, SHADER, []] * 5]
    assert [call.code().name for call in calls] == ["OK", *["UNAUTHENTICATED"] * 3] * 5
    assert refusal(stub.Shade, SHADE, metadata=EXCHANGE)[0] == "UNAUTHENTICATED"
    assert refusal(RTBExtensionPointStub(channel).GetMutations, artf_pb2.RTBRequest())[0] == "UNAUTHENTICATED"
    assert count("refused_requests", reason="unauthorised") == before + 17


def test_messages_that_are_wrong_missing_or_too_large(channel):
    raw = channel.unary_unary(BID)
    assert refusal(raw, b"\xff", metadata=EXCHANGE)[0] == "INVALID_ARGUMENT"
    assert refusal(channel.stream_unary(BID), iter(()), metadata=EXCHANGE)[0] == "INVALID_ARGUMENT"
    for compression in (None, grpc.Compression.Gzip):
        for size in (2**19, 5 * 2**20):
            code, _ = refusal(raw, bytes(size), metadata=EXCHANGE, compression=compression)
            assert code == "RESOURCE_EXHAUSTED"
    assert refusal(channel.unary_unary("/bidlift.v1.Bidder/Other"), b"")[0] == "UNIMPLEMENTED"
    assert refusal(health_of, channel, "other")[0] == "NOT_FOUND"


def test_the_callers_deadline_is_the_auctions(channel, service, monkeypatch):
    seen = []
    monkeypatch.setattr(service, "decide", seen.extend)
    BidderStub(channel).Bid(request(tmax=900_000), metadata=EXCHANGE, timeout=100)
    BidderStub(channel).Bid(request(tmax=900_000), metadata=EXCHANGE)
    assert [auction.deadline - time.monotonic() for auction in seen] == pytest.approx([100, 900], abs=30)


def test_calls_that_are_cancelled_or_run_out_of_time_leave_nothing_behind(serve, held_requests):
    with serve() as (server, channel):
        stall = channel.stream_unary(BID)
        for _ in range(20):
            stall.future(held_requests()).cancel()
            BidderStub(channel).Bid.future(request(), metadata=EXCHANGE).cancel()
        assert refusal(stall, held_requests(), timeout=0.05)[0] == "DEADLINE_EXCEEDED"
        assert BidderStub(channel).Bid(request(), metadata=EXCHANGE).seatbid
        assert server.drain(600).wait(60)


def test_a_fault_costs_its_call_and_not_the_server(channel, service, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(service, "shader", None)
        assert refusal(BidderStub(channel).Shade, SHADE, metadata=SHADER)[0] in ("INTERNAL", "UNKNOWN")
    assert BidderStub(channel).Shade(SHADE, metadata=SHADER).quotes


def test_tls(serve, service, tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "pem")
    monkeypatch.setattr(
        service, "config", with_server(service.config, tls_certificate=str(pem), tls_key=str(pem))
    )
    with serve(grpc.ssl_channel_credentials(authority.cert_pem.bytes())) as (_, channel):
        assert BidderStub(channel).Bid(request(), metadata=EXCHANGE).seatbid
    with serve() as (_, channel):
        assert refusal(health_of, channel)[0] == "UNAVAILABLE"


def test_draining_finishes_the_calls_under_way_and_ends_those_that_stall(serve, held_requests):
    with serve() as (server, channel):
        messages = queue.SimpleQueue()
        slow = channel.stream_unary(BID).future(iter(messages.get, None), metadata=EXCHANGE)
        stalled = channel.stream_unary(BID).future(held_requests())
        watch = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest())
        assert next(watch).status == health_pb2.HealthCheckResponse.SERVING
        assert BidderStub(channel).Bid(request(), metadata=EXCHANGE).seatbid
        server.report_health(serving=False)
        assert health_of(channel) == "NOT_SERVING"
        assert next(watch).status == health_pb2.HealthCheckResponse.NOT_SERVING
        ended = server.drain(600)
        messages.put(request().SerializeToString())
        messages.put(None)
        assert openrtb_pb2.BidResponse.FromString(slow.result(60)).seatbid
        assert not ended.is_set()
        assert server.drain(0).wait(60)
        assert stalled.code().name in ("UNAVAILABLE", "CANCELLED")


def test_slow_callers_of_every_method_fail_no_bid_and_no_health_check(channel, held_requests):
    paths = [BID, NOTIFY, "/grpc.health.v1.Health/Check", "/grpc.health.v1.Health/Watch"]
    stalled = [channel.stream_unary(path).future(held_requests()) for path in paths for _ in range(40)]
    for _ in range(5):
        assert BidderStub(channel).Bid(request(), metadata=EXCHANGE, timeout=60).seatbid
        assert health_of(channel) == "SERVING"
    assert not any(call.done() for call in stalled)


@pytest.mark.parametrize("serve", ["queue"], indirect=True)
def test_the_oldest_slow_call_makes_room_for_a_new_one(channel, held_requests, monkeypatch):
    monkeypatch.setattr(completion_queue, "MAX_SLOW_CALLS", 8)
    before = count("refused_requests", reason="busy")
    stalled = [channel.stream_unary(BID).future(held_requests()) for _ in range(20)]
    eventually(lambda: sum(call.done() for call in stalled) == 12)
    assert BidderStub(channel).Bid(request(), metadata=EXCHANGE, timeout=60).seatbid
    assert {call.code().name for call in stalled if call.done()} == {"RESOURCE_EXHAUSTED"}
    assert count("refused_requests", reason="busy") == before + 13


def test_notify_calls_that_wait_for_the_store_fail_no_bid_and_no_health_check(channel, service, monkeypatch):
    stub, booked, before = BidderStub(channel), Future(), count("refused_requests", reason="busy")
    monkeypatch.setattr(service.engine.notices, "take", lambda *_: booked)
    notice = NotifyRequest(notices=[Notice(url="/notice/bill/x")])
    calls = [stub.Notify.future(notice, metadata=ADMIN) for _ in range(rpc.MAX_NOTIFY_CALLS + 20)]
    try:
        eventually(lambda: sum(call.done() for call in calls) == 20)
        assert stub.Bid(request(), metadata=EXCHANGE, timeout=60).seatbid
        assert health_of(channel) == "SERVING"
    finally:
        booked.set_result(SimpleNamespace(result=Result.TAKEN))
    assert sum(call.code().name == "OK" for call in calls) == rpc.MAX_NOTIFY_CALLS
    assert count("refused_requests", reason="busy") == before + 20


def test_a_faulty_shade_call_spoils_no_other_in_its_batch(service):
    good = SHADE.SerializeToString()
    negative = ShadeRequest(opportunities=[Opportunity(value=4), Opportunity(value=-1)]).SerializeToString()
    # The first of these is cut short. Joined to the next, it would swallow that one's first bytes.
    bodies = [good, good[:-1], good, negative, b"\x0a\x01\xff", good]
    calls = [Call(SHADER, 0, 0, body, link=number) for number, body in enumerate(bodies)]
    before = count("opportunities", method="shade")
    answers = {call.link: answer for call, answer in Methods(service).shade(calls)}
    [(_, alone)] = Methods(service).shade(calls[:1])
    assert answers[0] == answers[2] == answers[5] == alone
    assert answers[1].message == answers[4].message == "The message is not a ShadeRequest."
    assert answers[3].message.startswith("Opportunity 1: value")
    assert count("opportunities", method="shade") == before + 4


@pytest.mark.parametrize(("waited", "taken"), [(0, MOST_TAKEN), (200, ALWAYS_TAKEN)])
def test_a_flood_of_bids_is_shed_with_no_bids_that_name_their_requests(service, waited, taken):
    before = count("no_bids", exchange="demo", reason="overload")
    bodies = [request(id=f"r{n}", tmax=600_000).SerializeToString() for n in range(300)]
    calls = [Call(EXCHANGE, time.time() + 600, time.monotonic() - waited, body) for body in bodies]
    answers = [openrtb_pb2.BidResponse.FromString(answer) for _, answer in Methods(service).bid(calls)]
    assert [(one.id, len(one.seatbid)) for one in answers] == [(f"r{n}", n < taken) for n in range(300)]
    assert count("no_bids", exchange="demo", reason="overload") == before + 300 - taken


@pytest.mark.parametrize("serve", ["queue"], indirect=True)
def test_calls_beyond_a_turns_room_go_unread_and_are_counted_until_the_flood_ends(
    serve, service, monkeypatch
):
    monkeypatch.setattr("bidder.server.calls.MAX_WAITING_CALLS", 8)
    entered, released, decide = threading.Event(), threading.Event(), service.decide
    monkeypatch.setattr(service, "decide", lambda batch: (entered.set(), released.wait(60), decide(batch)))
    busy, shed = (
        count("refused_requests", reason="busy"),
        count("no_bids", exchange="demo", reason="overload"),
    )
    with serve() as (_, channel):
        stub = BidderStub(channel)
        held = stub.Bid.future(request(), metadata=EXCHANGE)
        assert entered.wait(60)
        shades = [stub.Shade.future(SHADE, metadata=SHADER) for _ in range(60)]
        bids = [stub.Bid.future(request(), metadata=EXCHANGE) for _ in range(60)]
        strangers = [stub.Bid.future(request(), metadata=[("x-exchange", "demo")]) for _ in range(20)]
        # A stream is answered by another thread, and on one connection it arrives after them.
        assert next(stub.ShadeStream(iter([SHADE]), metadata=SHADER)).quotes
        released.set()
        codes = [call.code().name for call in shades]
        assert set(codes) == {"OK", "RESOURCE_EXHAUSTED"}
        assert count("refused_requests", reason="busy") == busy + codes.count("RESOURCE_EXHAUSTED")
        seats = [len(call.result().seatbid) for call in [held, *bids]]
        assert set(seats) == {0, 1}
        assert count("no_bids", exchange="demo", reason="overload") == shed + seats.count(0)
        assert {call.code().name for call in strangers} == {"UNAUTHENTICATED"}
        assert stub.Shade(SHADE, metadata=SHADER).quotes
        assert stub.Bid(request(), metadata=EXCHANGE).seatbid
