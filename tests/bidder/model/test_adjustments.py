import numpy as np
import pytest
from msgspec.structs import replace

from bidder.model import Model, load_model
from bidder.model.adjustments import Adjustments, PriceLevel
from bidder.model.bundle import make_bundle, read_bundle
from bidder.model.maximise import PRIOR_ROWS
from tests.bidder.model.test_bundle import ASKED, FIXTURES

SITE = {"domain": "site-1.example", "format": "video"}
BIDS = np.linspace(0.001, 9, 9000).round(6)


def adjusted(name, *levels, **rest):
    bundle = read_bundle(FIXTURES / name)
    market = replace(bundle.manifest.market, adjustments=Adjustments(levels=levels, **rest))
    return Model(make_bundle(market, bundle.inputs, bundle.graph, {}))


def chances(model, features, bids, floor=0.0):
    codes, prices = model.encoder.codes([features]), np.array([[4.0], [floor]])
    first, second = model.chances(model.outputs(codes, prices), prices[1], codes, bids[None])
    return first[0], second[0]


@pytest.mark.parametrize("name", ["model-v1", "model-v1-grid", "model-v1-binary"])
def test_levels_multiply_and_stretch_the_curve_for_their_own_auctions(name):
    plain = load_model(FIXTURES / name)
    model = adjusted(name, PriceLevel(level=2.0, header_level=0.5), PriceLevel("domain", SITE["domain"], 1.5))
    bids = BIDS + 0.00031  # Off the grid's points, where rounding would decide.
    for features, level in ((SITE, 3.0), ({"domain": "site-7.example"}, 2.0)):
        first, second = chances(model, features, bids)
        np.testing.assert_allclose(first, chances(plain, features, bids / level)[0], atol=1e-9)
        np.testing.assert_allclose(second, chances(plain, features, bids / 0.5)[1], atol=1e-9)


def test_recent_prices_are_blended_in_and_the_bid_is_the_best_of_all():
    recent = ((0.013, 2.0), (1.6, 3.0), (1.777, 40.0), (8.5, 5.0))
    plain = load_model(FIXTURES / "model-v1-grid")
    model = adjusted("model-v1-grid", PriceLevel("domain", SITE["domain"], recent=recent))
    reached = sum(weight * (price <= BIDS) for price, weight in recent)
    first, second = chances(model, SITE, BIDS)
    np.testing.assert_allclose(
        first, (PRIOR_ROWS * chances(plain, SITE, BIDS)[0] + reached) / (PRIOR_ROWS + 50)
    )
    assert model.quote([SITE], [4.0], [0.0])[0, 0] == BIDS[((4 - BIDS) * first * second).argmax()] == 1.777


def test_a_rise_leaves_what_was_under_the_floor_there():
    at_floor = np.array([1.7])
    plain, model = load_model(FIXTURES / "model-v1-grid"), adjusted("model-v1-grid", PriceLevel(level=1.3))
    assert chances(model, SITE, at_floor, 1.7)[0] == pytest.approx(chances(plain, SITE, at_floor, 1.7)[0])


def test_a_pull_of_a_half_gives_the_geometric_mean_with_the_logged_bid():
    plain = load_model(FIXTURES / "model-v1").quote(*ASKED)[:2, 0]
    pulled = adjusted("model-v1", logged_factor=0.9, pull=0.5).quote(*ASKED)[:2, 0]
    np.testing.assert_allclose(pulled, np.sqrt(plain * 0.9 * np.array(ASKED[1][:2])), atol=1e-6)


def test_only_a_bundle_with_adjustments_needs_a_newer_reader():
    bundle = read_bundle(FIXTURES / "model-v1-grid")
    markets = (bundle.manifest.market, replace(bundle.manifest.market, adjustments=Adjustments(margin=0.01)))
    old, new = (make_bundle(market, bundle.inputs, bundle.graph, {}).manifest for market in markets)
    assert (old.format_version, old.version) == (1, bundle.manifest.version)
    assert new.format_version == 2
