"""The compiled search against brute force, with SciPy's distributions as the independent side."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_expit, log_ndtr

from bidder.model import maximise
from bidder.model.maximise import best_quotes, grid_bid, narrow, on_tick, smooth_bid

TICK = 1e-6


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@st.composite
def smooth_markets(draw):
    """Value, mu, sigma, alpha and beta, with rivals up to e^12 times dearer or cheaper than the value."""
    value, shape = draw(log_uniform(1e-3, 1e7)), log_uniform(math.exp(-5), math.exp(5))
    mu, header_median = (math.log(value) + draw(st.floats(-12, 12)) for _ in range(2))
    layers = draw(st.sampled_from([(1, 1), (1, 0), (0, 1)]))
    sigma, beta = (draw(shape) * layer for layer in layers)
    return value, mu, sigma, -beta * header_median, beta


def log_surplus(bids, value, mu, sigma, alpha, beta):
    logs = np.log(bids)
    exchange = log_ndtr((logs - mu) / sigma) if sigma else 0
    with np.errstate(divide="ignore"):
        return np.log(value - bids) + exchange + (log_expit(alpha + beta * logs) if beta else 0)


def densest_best(value, *layers):
    """Search a dense grid, then a denser one around its best point, and so on."""
    bids = np.geomspace(TICK, value, 2_001).clip(max=value)
    for _ in range(3):
        best = log_surplus(bids, value, *layers).argmax()
        bids = np.linspace(bids[max(best - 1, 0)], bids[min(best + 1, len(bids) - 1)], 201)
    return bids[log_surplus(bids, value, *layers).argmax()]


@settings(max_examples=300)
@given(smooth_markets())
def test_every_narrowed_interval_holds_the_optimum(market):
    best = densest_best(*market)
    most, outer = log_surplus(best, *market), (0.0, market[0])
    for rounds in range(1, 5):
        low, high = narrow(*market, rounds)
        assert outer[0] * (1 - 1e-12) <= low <= high <= outer[1] * (1 + 1e-12)
        # By surplus, because brute force cannot place the top of a curve that is flat to rounding.
        assert log_surplus(np.clip(best, low, high), *market) >= most - 1e-9 * max(1, abs(most))
        outer = low, high


@settings(max_examples=300)
@given(smooth_markets())
def test_the_bid_matches_a_dense_grid_search(market):
    bid, best = smooth_bid(*market), densest_best(*market)
    flat = log_surplus(bid, *market) >= log_surplus(best, *market) - 1e-12
    assert flat or bid == pytest.approx(best, rel=1e-5)


def test_a_lone_loglogistic_of_shape_one_has_a_closed_form():
    # (u - b) b / (b + m) is largest at sqrt(m^2 + m u) - m.
    assert smooth_bid(10.0, 0.0, 0.0, -math.log(2), 1.0) == pytest.approx(math.sqrt(24) - 2, rel=1e-6)


@settings(max_examples=300)
@given(
    cents=st.lists(st.integers(1, 400), min_size=1, max_size=30, unique=True),
    unit=st.sampled_from([1, 100, 10_000]),
    value=st.integers(2, 500),
    floor=st.integers(0, 200),
    beta=st.just(0.0) | log_uniform(0.05, 100),
    header_median=log_uniform(1, 1_000),
    seed=st.integers(0, 1_000),
)
def test_the_grid_search_matches_brute_force(cents, unit, value, floor, beta, header_median, seed):
    grid, value, floor = np.sort(cents) / unit, value / unit, floor / unit
    alpha = -beta * math.log(header_median / unit)
    cdf = np.random.default_rng(seed).dirichlet(np.full(len(grid) + 2, 0.3)).cumsum()

    def surplus(bids):
        header = np.exp(log_expit(alpha + beta * np.log(bids))) if beta else 1
        return (value - bids) * cdf[np.searchsorted(grid, bids, "right")] * header

    bid = grid_bid(value, floor, grid, cdf, alpha, beta)
    if floor > value:
        assert bid == 0
        return
    tried = np.concatenate([np.linspace(max(floor, TICK), value, 5_000).round(6), grid])
    assert max(floor, TICK) <= bid <= value
    assert surplus(bid) >= surplus(tried[(tried >= floor) & (tried <= value)]).max() * (1 - 1e-6)


def quote(kind, grid, outputs, asked, header=False, optimism=0.0, margin=0.0, pull=0.0):
    market = (kind, grid, 0.0, header, np.zeros((0, 4)), np.zeros((0, 2)))
    return best_quotes(*market, optimism, margin, 0.6, pull, outputs, asked, np.zeros((1, 1), np.int32))[0]


prices = st.floats(0, allow_infinity=False) | log_uniform(1e-7, 1e4)


@settings(max_examples=400)
@given(
    kind=st.sampled_from([maximise.LOGNORMAL, maximise.GRID, maximise.LOGLOGISTIC]),
    header=st.booleans(),
    outputs=st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=7, max_size=7),
    value=prices,
    floor=st.just(0.0) | prices,
    pull=st.sampled_from([0.0, 0.5]),
)
def test_every_finite_input_gives_an_allowed_bid(kind, header, outputs, value, floor, pull):
    grid = np.array([0.01, 0.7, 70.0] if kind == maximise.GRID else [])
    row, asked = np.array([outputs], np.float32), np.array([[value], [floor]])
    bid, chance, surplus = quote(kind, grid, row, asked, header=header, optimism=0.1, margin=0.01, pull=pull)
    assert bid == 0 or floor <= bid <= value
    assert bid == 0 or floor < value
    assert bid > 0 or value < floor + 2 * TICK or value <= floor * (1 + 1e-12)
    assert 0 <= chance <= 1
    assert surplus == (value - bid) * chance


@given(bid=st.floats(0, 1e6), value=st.floats(0, 1e6), floor=st.floats(0, 1e6))
def test_bids_are_whole_millionths_within_floor_and_value(bid, value, floor):
    if rounded := on_tick(bid, value, floor):
        assert floor <= rounded <= value
        assert rounded == round(rounded, 6)


@pytest.mark.parametrize("spike", [70.0, 0.7, 0.07, 0.000007, 1234.567891])
def test_a_bid_lands_exactly_on_a_spike(spike):
    logits = np.array([[0, 0, -9, 9, -9]], np.float32)
    asked = np.array([[3 * spike], [0.0]])
    assert quote(maximise.GRID, np.array([spike]), logits, asked)[0] == spike


@pytest.mark.parametrize(
    ("value", "floor", "bid"), [(200.0, 0.0, 70.7), (200.0, 70.0, 70.0), (70.4, 0.0, 70.2)]
)
def test_the_margin_spares_a_bid_at_the_floor_and_half_of_the_surplus(value, floor, bid):
    logits = np.array([[0, 0, -19, 9, -9]], np.float32)
    assert quote(maximise.GRID, np.array([70.0]), logits, np.array([[value], [floor]]), margin=0.01)[0] == bid
