"""iPinYou's auctions, from training to a gRPC client."""

import numpy as np
import polars as pl
import pytest

from bidder.generated import bidder_pb2, bidder_pb2_grpc
from bidder.model import load_model
from tests.bidder.running import ANY_PORTS, RunningServer
from tests.support import bidlift, reference_data


def test_the_lognormal_captures_73_per_cent_and_a_server_gives_the_same_bids(tmp_path):
    train, test = (reference_data(f"auctions/ipinyou_{name}.csv.gz") for name in ("train", "test"))
    model, table = tmp_path / "model", tmp_path / "bids.csv"
    assert bidlift("train", train, "--out", model, "--family", "lognormal").code == 0
    assert bidlift("shade", model, test, "--out", table).code == 0
    rows = pl.read_csv(table, infer_schema=False)
    bids, values, floors, prices = (
        rows[name].cast(float).fill_null(0).to_numpy() for name in ("bid", "value", "floor", "min_to_win")
    )
    share = ((values - bids) * ((bids >= prices) & (bids > 0))).sum() / (values - prices).clip(min=0).sum()
    assert share >= 0.73
    assert bidlift("evaluate", model, test, "--json").json()["surplus_share"] == pytest.approx(share)

    features = rows.select(load_model(model).features).fill_null("").to_dicts()
    opportunities = [
        {"value": value, "floor": floor, "features": each}
        for value, floor, each in zip(values, floors, features, strict=True)
    ]
    with RunningServer("--model", model, *ANY_PORTS) as server, server.channel() as channel:
        answer = bidder_pb2_grpc.BidderStub(channel).Shade(
            bidder_pb2.ShadeRequest(opportunities=opportunities)
        )
    np.testing.assert_allclose([quote.bid for quote in answer.quotes], bids, rtol=1e-5)
