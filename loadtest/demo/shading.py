"""Ask the running bidder for bids over gRPC, and score them by the market's truth."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import grpc
import numpy as np
import polars as pl

from bidder.generated import bidder_pb2
from loadtest.generator.bodies import opportunities
from loadtest.grpc_client import OPTIONS, SHADE
from loadtest.market.world import Floats, best_surplus, win_probability

_BATCH = 500
_FACTORS = [percent / 100 for percent in range(1, 101)]


class Score(NamedTuple):
    """What a policy can expect from a thousand auctions. Money is in USD."""

    policy: str
    wins: float
    spend: float
    surplus: float
    surplus_share: float
    """Of what a bidder who knew the true distributions would expect."""


@dataclass(frozen=True)
class Comparison:
    model: Score
    first_factor: Score
    best_factor: Score
    equal_spend_factor: float
    """The constant factor that spends as much as the model, and so is a fair control for it."""


def serving_version(address: str) -> str | None:
    """The version of the policy that answers now; None if nothing does."""
    try:
        return _shade(address, [bidder_pb2.Opportunity(value=1)]).model_version
    except grpc.RpcError:
        return None


def compare(address: str, auctions: pl.DataFrame, values: Floats, first_factor: float) -> Comparison:
    most = best_surplus(auctions, values).mean()

    def score(policy: str, bids: Floats) -> Score:
        chance = win_probability(auctions, bids)
        surplus = float(np.mean(chance * (values - bids)))
        return Score(
            policy, 1000 * float(chance.mean()), float(np.mean(chance * bids)), surplus, surplus / most
        )

    asked = opportunities(auctions, values, "demo")
    answers = [_shade(address, asked[first : first + _BATCH]) for first in range(0, len(asked), _BATCH)]
    model = score("The model", np.array([quote.bid for answer in answers for quote in answer.quotes]))
    floors = auctions["floor"].to_numpy()
    constants = {
        factor: score(f"Factor {factor}", np.where(floors < values, np.maximum(factor * values, floors), 0))
        for factor in _FACTORS
    }
    return Comparison(
        model=model,
        first_factor=constants[first_factor],
        best_factor=max(constants.values(), key=lambda one: one.surplus),
        equal_spend_factor=min(constants, key=lambda factor: abs(constants[factor].spend - model.spend)),
    )


def _shade(address: str, asked: list[bidder_pb2.Opportunity]) -> bidder_pb2.ShadeResponse:
    request = bidder_pb2.ShadeRequest(opportunities=asked).SerializeToString()
    with grpc.insecure_channel(address, OPTIONS) as channel:
        shade: Any = channel.unary_unary(SHADE)
        return bidder_pb2.ShadeResponse.FromString(shade(request, timeout=60))
