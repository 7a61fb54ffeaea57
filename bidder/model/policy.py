"""What the bidder asks of a way to bid, and the simplest such way."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from bidder.model.maximise import Floats, on_tick
from bidlift.errors import InputError

JITTER = 0.03
RAISED_SHARE = 0.02
RAISE_RANGE = (0.05, 0.25)


class Policy(Protocol):
    """A model or a rule that turns opportunities into bids. Safe to share between threads."""

    @property
    def version(self) -> str: ...

    def quote(
        self, features: Sequence[Mapping[str, str]], values: Sequence[float], floors: Sequence[float]
    ) -> Floats:
        """One row for each opportunity: bid (0 for none), win probability and expected surplus.

        Values and floors must be finite and not negative.
        """

    def explore(self, bid: float, value: float, floor: float, rng: random.Random) -> float:
        """Move a bid a little, within floor and value, so that later logs show what other prices win."""


def jittered(bid: float, value: float, floor: float, rng: random.Random) -> float:
    """A bid moved either way, which costs little where the surplus curve is smooth."""
    if not bid:
        return 0.0
    return on_tick(bid * math.exp(rng.gauss(0.0, JITTER)), float(value), float(floor))


def sometimes_raised(bid: float, value: float, floor: float, rng: random.Random) -> float:
    """A bid that may sit on a price spike, where any step down loses the whole spike.

    A raise costs in proportion to its size and teaches in proportion to its square, so few and large
    raises are the cheapest.
    """
    if not bid or rng.random() >= RAISED_SHARE:
        return bid
    return on_tick(bid * (1 + rng.uniform(*RAISE_RANGE)), float(value), float(floor))


class ConstantFactor:
    """Bid a fixed share of the value, raised to the floor. It knows no win probability."""

    def __init__(self, factor: float) -> None:
        if not 0 < factor <= 1:
            raise InputError(f"A bid factor must be above 0 and at most 1, not {factor}.")
        self.factor = float(factor)
        self.version = f"factor-{factor:g}"
        on_tick(1.0, 1.0, 0.0)  # Compiled here, not by the first request.

    def quote(
        self, features: Sequence[Mapping[str, str]], values: Sequence[float], floors: Sequence[float]
    ) -> Floats:
        quotes = [
            (on_tick(self.factor * value, float(value), float(floor)) * (floor < value), math.nan, math.nan)
            for value, floor in zip(values, floors, strict=True)
        ]
        return np.array(quotes).reshape(-1, 3)

    def explore(self, bid: float, value: float, floor: float, rng: random.Random) -> float:
        return jittered(bid, value, floor, rng)
