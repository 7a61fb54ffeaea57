"""How much surplus the models capture: on iPinYou's prices, and on simulated markets with known truth.

Run as `python -m benchmarks.surplus [real] [simulated] [own]`. All three take about four minutes.
"""

import random
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import data, table
from bidder.model import Model, load_model
from bidder.model.maximise import Floats
from loadtest.market.two_layer import Auctions, TwoLayerMarket
from training import evaluate_model, train_model

SEEDS = range(3)
SMALL_ROWS = 10_000
EXPLORATION_DRAWS = 20


def fit(log: pl.DataFrame, family: str, seed: int = 0) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        log.write_parquet(path := Path(folder, "log.parquet"))
        train_model(path, Path(folder, "model"), family=family, seed=seed)
        return load_model(Path(folder, "model"))


def quotes(model: Model, log: pl.DataFrame) -> Floats:
    features = log.select(pl.col(model.features).cast(pl.String)).to_dicts()
    return model.quote(features, log["value"].to_list(), log["floor"].to_list())


def replayed(model: Model, log: pl.DataFrame) -> list[float]:
    """The share of the oracle surplus without and with exploration, and predicted and actual win rates."""
    values, floors, prices = (log[name].to_numpy() for name in ("value", "floor", "min_to_win"))
    bids, chances, _ = quotes(model, log).T
    rng, rows = random.Random(0), np.column_stack([bids, values, floors]).tolist()
    explored = np.array(
        [
            [model.explore(bid, value, floor, rng) for bid, value, floor in rows]
            for _ in range(EXPLORATION_DRAWS)
        ]
    )

    def wins(bids: Floats) -> Floats:
        return np.asarray((bids > 0) & (bids >= prices))

    oracle = (values - prices).clip(min=0).mean()
    shares = [((values - each) * wins(each)).mean() / oracle for each in (bids, explored)]
    return [*shares, chances.mean(), wins(bids).mean()]


def real_logs() -> tuple[pl.DataFrame, pl.DataFrame]:
    train, test = (
        pl.read_csv(data(f"auctions/ipinyou_{name}.csv.gz"), infer_schema=False).with_columns(
            pl.col("value", "floor", "min_to_win").cast(float)
        )
        for name in ("train", "test")
    )
    return train, test


def real_rows() -> Iterator[list[str]]:
    train, test = real_logs()
    for log in (train, train.tail(SMALL_ROWS)):
        new = 1 - test["placement"].is_in(log["placement"].implode()).to_numpy().mean()
        for family in ("auto", "lognormal"):
            models = [fit(log, family, seed) for seed in SEEDS]
            figures = np.array([replayed(model, test) for model in models])
            kept = "/".join(sorted({model.family for model in models}))
            yield [
                f"{log.height:,}",
                f"{new:.0%}",
                family if family == kept else f"{family} ({kept})",
                ", ".join(f"{100 * share:.2f}" for share in figures[:, 0]),
                *(f"{figure:.2%}" for figure in figures.mean(axis=0)),
            ]
    best = evaluate_model(models[0], data("auctions/ipinyou_test.csv.gz")).baselines["constant_factor"]
    yield [
        "",
        "",
        f"best constant factor ({best['factor']:g})",
        "",
        f"{best['surplus_share']:.2%}",
        "",
        "",
        "",
    ]


def share(model: Model, future: Auctions) -> str:
    return f"{future.share_of_best(quotes(model, future.log)[:, 0]):.2%}"


def simulated_rows() -> Iterator[list[str]]:
    market = TwoLayerMarket(sites=600)
    log, future = market.auctions(30_000).log, market.auctions(10_000, seed=1)
    yield ["lognormal with the header layer", share(fit(log, "lognormal"), future)]
    auto = fit(log, "auto")
    yield [f"auto ({auto.family})", share(auto, future)]
    yield ["grid with the header layer", share(fit(log, "grid"), future)]
    yield ["binary", share(fit(log, "binary"), future)]
    blind = fit(log.drop("bid", "won", "won_exchange"), "lognormal")
    yield ["lognormal that ignores the header auction", share(blind, future)]


def own_rows() -> Iterator[list[str]]:
    """Logs as the bidder writes them before it has a model: 0.6 of the value, with 3% of jitter."""
    markets = {
        "values vary": TwoLayerMarket(),
        "one value": TwoLayerMarket(value_spread=0),
        "rivals follow our value": TwoLayerMarket(value_effect=0.5),
    }
    for name, market in markets.items():
        log, future = market.auctions(30_000, jitter=0.03).log, market.auctions(10_000, seed=1, jitter=0.03)
        shares = [share(fit(each, "lognormal"), future) for each in (log, log.drop("min_to_win"))]
        yield [name, f"{future.share_of_best(future.log['bid'].to_numpy()):.2%}", *shares]


def main(parts: list[str]) -> None:
    if "real" in parts:
        headings = ["Training rows", "New placements", "Family", "By seed", "Share", "Exploring"]
        table([*headings, "Predicted wins", "Actual wins"], real_rows())
    if "simulated" in parts:
        table(["Model", "Share of the best expected surplus"], simulated_rows())
    if "own" in parts:
        table(["Market", "The logged bids", "With min_to_win", "Without"], own_rows())


if __name__ == "__main__":
    main(sys.argv[1:] or ["real", "simulated", "own"])
