import random

import numpy as np
import pytest

from bidder.model import ConstantFactor
from bidder.model.policy import jittered, sometimes_raised
from bidlift.errors import InputError


def explored(explore, bid, value, floor):
    rng = random.Random(0)
    return np.array([explore(bid, value, floor, rng) for _ in range(5_000)])


def test_jitter_is_three_per_cent_either_way():
    moves = np.log(explored(jittered, 2.0, 4.0, 0.0) / 2)
    assert moves.mean() == pytest.approx(0, abs=0.002)
    assert moves.std() == pytest.approx(0.03, abs=0.002)


def test_a_bid_on_a_spike_is_seldom_raised_and_never_lowered():
    bids = explored(sometimes_raised, 70.0, 140.0, 0.0)
    assert bids.min() == 70
    assert 0.01 < (bids > 70).mean() < 0.05


@pytest.mark.parametrize("explore", [jittered, sometimes_raised])
def test_exploration_stays_within_floor_and_value(explore):
    bids = explored(explore, 2.0, 2.01, 1.99)
    assert bids.min() >= 1.99
    assert bids.max() == 2.01
    assert not explored(explore, 0.0, 4.0, 0.0).any()


def test_a_constant_factor_is_raised_to_the_floor_unless_that_reaches_the_value():
    quotes = ConstantFactor(0.5).quote([{}] * 5, [4, 4, 4, 4, 0], [0, 3, 4, 5, 0])
    assert quotes[:, 0].tolist() == [2, 3, 0, 0, 0]


@pytest.mark.parametrize("factor", [0, 1.1, float("nan")])
def test_a_factor_is_a_share(factor):
    with pytest.raises(InputError, match="factor"):
        ConstantFactor(factor)
