"""The requests of a run, built before it starts."""

import itertools
import time

import msgspec
import numpy as np
import polars as pl

from bidder.generated import bidder_pb2, openrtb_pb2
from loadtest.market.requests import openrtb_request, shade_features
from loadtest.market.world import Floats
from loadtest.target import Target

MOST_DISTINCT = 20_000
"""Longer runs go round again."""


def openrtb_bodies(target: Target, auctions: pl.DataFrame, *, tmax: int, test: bool) -> list[bytes]:
    requests = (openrtb_request(row, tmax=tmax, test=test) for row in auctions.iter_rows(named=True))
    if target.protocol == "http":
        return [msgspec.json.encode(request) for request in requests]
    return [openrtb_pb2.BidRequest(**request).SerializeToString() for request in requests]


def shade_bodies(
    target: Target, auctions: pl.DataFrame, *, batch: int, rng: np.random.Generator
) -> list[bytes]:
    """Auctions without a value of their own are given one that is usually worth bidding on."""
    values = (auctions["rival"].to_numpy() + auctions["floor"].to_numpy()) * rng.uniform(
        1, 3, auctions.height
    )
    if "value" in auctions.columns:
        values = auctions["value"].fill_null(pl.Series(values)).to_numpy()
    endless = itertools.cycle(opportunities(auctions, values, target.exchange))
    return [
        bidder_pb2.ShadeRequest(opportunities=itertools.islice(endless, batch)).SerializeToString()
        for _ in range(0, auctions.height, batch)
    ]


def opportunities(auctions: pl.DataFrame, values: Floats, exchange: str) -> list[bidder_pb2.Opportunity]:
    now = time.time()
    return [
        bidder_pb2.Opportunity(value=value, floor=row["floor"], features=shade_features(row, exchange, now))
        for row, value in zip(auctions.iter_rows(named=True), values.tolist(), strict=True)
    ]
