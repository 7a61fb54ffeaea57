"""`bidlift serve --model`, through real gRPC clients."""

import math
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from bidder.generated import openrtb_pb2
from bidder.generated.bidder_pb2 import Opportunity, ShadeRequest
from bidder.generated.bidder_pb2_grpc import BidderStub
from bidder.model import load_model
from bidder.server.rpc import MAX_STREAMS
from bidder.server.shading import MAX_OPPORTUNITIES
from tests.bidder.running import ANY_PORTS, MODEL, RunningServer, refusal


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    # Importing any of these fails, as it does where the train extra is not installed.
    blocked = tmp_path_factory.mktemp("blocked")
    for name in ("torch", "onnx"):
        (blocked / f"{name}.py").write_text("raise ImportError('not installed')")
    with RunningServer("--model", MODEL, *ANY_PORTS, "--workers", 2, env={"PYTHONPATH": str(blocked)}) as one:
        yield one


@pytest.fixture
def channel(server):
    with server.channel() as one:
        yield one


def opportunities(count, seed=0):
    rng = np.random.default_rng(seed)
    return [
        Opportunity(
            value=rng.uniform(0.5, 8),
            floor=rng.choice([0, 1.0]),
            features={"domain": f"site-{rng.integers(30)}.example", "format": "video", "unheard-of": "x"},
        )
        for _ in range(count)
    ]


def assert_as_the_model_bids(response, asked):
    model = load_model(MODEL)
    expected = model.quote(
        [dict(one.features) for one in asked], [one.value for one in asked], [one.floor for one in asked]
    )
    given = [(quote.bid, quote.win_probability, quote.expected_surplus) for quote in response.quotes]
    np.testing.assert_allclose(given, expected, atol=1e-5)
    assert response.model_version == model.version


def test_quotes_are_the_models(channel):
    asked = opportunities(300)
    response = BidderStub(channel).Shade(ShadeRequest(opportunities=asked))
    assert_as_the_model_bids(response, asked)
    for one, quote in zip(asked, response.quotes, strict=True):
        assert quote.bid == 0 if one.floor >= one.value else one.floor <= quote.bid < one.value


def test_calls_scored_together_get_their_own_answers(channel):
    calls = [opportunities(1 + seed % 5, seed) for seed in range(100)]
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(BidderStub(channel).Shade, [ShadeRequest(opportunities=c) for c in calls]))
    for response, asked in zip(answers, calls, strict=True):
        assert_as_the_model_bids(response, asked)


def test_a_stream_answers_in_order(channel):
    calls = [opportunities(2, seed) for seed in range(30)]
    answers = BidderStub(channel).ShadeStream(ShadeRequest(opportunities=asked) for asked in calls)
    for response, asked in zip(answers, calls, strict=True):
        assert_as_the_model_bids(response, asked)


def test_nothing_to_gain_means_no_bid(channel):
    stub = BidderStub(channel)
    assert not stub.Shade(ShadeRequest()).quotes
    asked = [Opportunity(value=0), Opportunity(value=1, floor=2)]
    assert [quote.bid for quote in stub.Shade(ShadeRequest(opportunities=asked)).quotes] == [0, 0]


def test_extreme_values_get_finite_quotes(channel):
    asked = [Opportunity(value=v, features={"domain": "é" * 100_000}) for v in (1e-300, 1e-7, 1e12, 1e308)]
    quotes = BidderStub(channel).Shade(ShadeRequest(opportunities=asked)).quotes
    for one, quote in zip(asked, quotes, strict=True):
        assert 0 <= quote.bid <= one.value
        assert 0 <= quote.win_probability <= 1
        assert 0 <= quote.expected_surplus < math.inf


@pytest.mark.parametrize("field", ["value", "floor"])
@pytest.mark.parametrize("number", [-1, math.nan, math.inf])
def test_a_bad_number_is_refused_by_its_place(channel, field, number):
    request = ShadeRequest(opportunities=[Opportunity(value=1), Opportunity(**{"value": 1, field: number})])
    stub = BidderStub(channel)
    for call in (lambda: stub.Shade(request), lambda: list(stub.ShadeStream(iter([request])))):
        code, message = refusal(call)
        assert code == "INVALID_ARGUMENT"
        assert f"Opportunity 1: {field}" in message


def test_calls_past_the_limits_are_refused(channel):
    shade = channel.unary_unary("/bidlift.v1.Bidder/Shade")
    many = ShadeRequest(opportunities=[Opportunity(value=1)] * (MAX_OPPORTUNITIES + 1))
    assert refusal(shade, many.SerializeToString())[0] == "INVALID_ARGUMENT"
    assert refusal(shade, b"\xff\xff")[0] == "INVALID_ARGUMENT"
    assert refusal(shade, bytes(5 * 2**20))[0] == "RESOURCE_EXHAUSTED"
    assert refusal(shade, bytes(50 * 2**20), compression=grpc.Compression.Gzip)[0] == "RESOURCE_EXHAUSTED"


def test_idle_streams_starve_no_call(channel, held_requests):
    stub, request = BidderStub(channel), ShadeRequest(opportunities=opportunities(1))
    streams = [stub.ShadeStream(held_requests(request)) for _ in range(MAX_STREAMS)]
    assert all(next(stream).quotes for stream in streams)
    assert refusal(next, stub.ShadeStream(iter([request])))[0] == "RESOURCE_EXHAUSTED"
    assert stub.Shade(request, timeout=30).quotes


def test_callers_that_stall_before_their_message_starve_no_call(channel, held_requests):
    stall = channel.stream_unary("/bidlift.v1.Bidder/Shade")
    stalled = [stall.future(held_requests()) for _ in range(16)]
    for _ in range(5):
        assert BidderStub(channel).Shade(ShadeRequest(opportunities=opportunities(1)), timeout=30).quotes
    assert not any(call.done() for call in stalled)


def test_it_says_that_it_only_shades(channel, server):
    code, message = refusal(BidderStub(channel).Bid, openrtb_pb2.BidRequest(id="1"))
    assert code == "FAILED_PRECONDITION"
    assert "--config" in message
    assert server.client.post("/openrtb/demo", json={}).status_code == 404


def test_health_and_reflection(channel, server):
    for service in ("", "bidlift.v1.Bidder"):
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service))
        assert answer.status == answer.SERVING
    assert [server.client.get(f"/health/{name}").status_code for name in ("live", "ready")] == [200, 200]
    database = ProtoReflectionDescriptorDatabase(channel)
    pool = DescriptorPool(database)
    methods = {m.name for name in database.get_services() for m in pool.FindServiceByName(name).methods}
    assert {"Shade", "ShadeStream", "Bid", "Notify", "GetMutations", "Check"} <= methods


def test_metrics_cover_all_workers(server):
    before = server.metric("bidlift_opportunities_total")
    for _ in range(20):
        with server.channel() as channel:
            BidderStub(channel).Shade(ShadeRequest(opportunities=opportunities(3)))
    assert server.metric("bidlift_opportunities_total") == before + 60
    assert server.metric("bidlift_model_workers", version=server.facts["model_version"]) == 2
