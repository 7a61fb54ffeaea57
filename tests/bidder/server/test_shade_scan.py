"""The compiled reading and writing of Shade messages, against protobuf and the plain encoder."""

import msgspec
import numpy as np
import pytest
from google.protobuf.message import DecodeError
from hypothesis import given, settings
from hypothesis import strategies as st

from bidder.generated.bidder_pb2 import ShadeRequest, ShadeResponse
from bidder.model import ConstantFactor, Model, load_model
from bidder.model.bundle import read_bundle
from bidder.model.encoder import Feature
from bidder.server.shading import Shader, count_opportunities
from bidlift.errors import InputError
from tests.bidder.running import MODEL

KNOWN = ["true", "2", "-2.5", "é", "a b", "x" * 256]
RESPELLED = ["TRUE", "2.0", "2.", "-2.50", " é", "é\xa0", "a b\t", "x" * 300, "Unknown", ""]


@pytest.fixture(scope="module")
def shader():
    """The first feature knows values that have other spellings, and the second is a number in bands."""
    bundle = read_bundle(MODEL)
    features = sorted(bundle.inputs.features, key=lambda feature: -feature.size)
    features[:2] = Feature("listed", KNOWN), Feature("banded", edges=[0.0, 2.0])
    inputs = msgspec.structs.replace(bundle.inputs, features=features)
    return Shader(Model(type(bundle)(bundle.manifest, inputs, bundle.graph)))


texts = st.sampled_from(KNOWN + RESPELLED) | st.text("0123.-e ", max_size=5) | st.text(max_size=6)
names = st.sampled_from(["listed", "banded", "format", "other", ""])
prices = st.floats(0, 1e300)
opportunities = st.fixed_dictionaries(
    {"value": prices, "floor": prices, "features": st.dictionaries(names, texts)}
)
bodies = st.lists(opportunities, max_size=3).map(
    lambda each: ShadeRequest(opportunities=each).SerializeToString()
)


def read(shader, body):
    return shader.read(body, count_opportunities(body))


def assert_read_as_protobuf_does(shader, body):
    asked = ShadeRequest.FromString(body).opportunities
    job = read(shader, body)
    assert job.prices.tolist() == [[one.value for one in asked], [one.floor for one in asked]]
    assert job.codes.tolist() == shader.policy.encoder.codes([one.features for one in asked]).tolist()


@settings(max_examples=400, derandomize=True, deadline=None)
@given(bodies)
def test_prices_and_codes(shader, body):
    assert_read_as_protobuf_does(shader, body)


def sized(number, *parts):
    return bytes([number * 8 + 2, len(b"".join(parts))]) + b"".join(parts)


def test_newer_fields_are_skipped_and_the_last_of_a_repeated_feature_counts(shader):
    newer = b"\x78\xff\x01" + b"\x7d1234" + b"\x7912345678" + sized(15, b"text")
    for first, last in [(b"2.0", b"true"), (b"true", b"2.0"), (b"TRUE", b"2.0")]:
        features = [sized(3, sized(2, text), sized(1, b"listed")) for text in (first, last)]
        assert_read_as_protobuf_does(shader, newer + sized(1, newer, *features) + newer)


def test_damaged_bytes_are_refused_or_read_as_protobuf_does(shader):
    rng, refused = np.random.default_rng(0), 0
    one = {"value": 4.0, "floor": 1.0, "features": {"listed": "2.0"}}
    whole = ShadeRequest(opportunities=[one, one]).SerializeToString()
    for _ in range(3000):
        body = bytearray(whole[: rng.choice([len(whole), rng.integers(1, len(whole))])])
        body[rng.integers(len(body))] = rng.choice([0, 1, 10, 127, 128, 255, rng.integers(256)])
        try:
            assert_read_as_protobuf_does(shader, bytes(body))
        except InputError:
            refused += 1
        except DecodeError:  # Such as bad UTF-8, which the scan takes for an unknown value.
            try:
                assert len(read(shader, bytes(body)).codes) <= 2
            except InputError:
                refused += 1
    assert 1000 < refused < 2900


@pytest.mark.parametrize("length", [b"\xff" * 9 + b"\x01", b"\xff" * 8 + b"\x7f", b"\x80" * 11, b"\x03"])
def test_a_length_past_the_end_is_refused(shader, length):
    for body in (b"\x0a" + length, sized(1, b"\x1a" + length), sized(1, sized(3, b"\x12" + length))):
        with pytest.raises(InputError, match="not a ShadeRequest"):
            read(shader, body)


@pytest.mark.parametrize("name", ["model-v1-grid", MODEL.name, None])
def test_each_call_of_a_batch_gets_its_own_quotes(name):
    policy = load_model(MODEL.with_name(name)) if name else ConstantFactor(0.5)
    calls = [[4.0, 0.5], [], [7.0], [2.0, 3.0, 9.0]]
    asked = [
        [{"value": one, "floor": 1.0, "features": {"format": "video"}} for one in each] for each in calls
    ]
    bodies = [ShadeRequest(opportunities=each).SerializeToString() for each in asked]
    answers = Shader(policy).answer(bodies, list(map(count_opportunities, bodies)))
    for values, answer in zip(calls, map(ShadeResponse.FromString, answers), strict=True):
        quotes = [(one.bid, one.win_probability, one.expected_surplus) for one in answer.quotes]
        expected = [policy.quote([{"format": "video"}], [value], [1.0])[0] for value in values]
        np.testing.assert_allclose(quotes, expected, rtol=1e-5)
        assert answer.model_version == policy.version
