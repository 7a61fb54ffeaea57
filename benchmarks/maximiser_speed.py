"""The compiled search beside SciPy's bounded minimiser, and the cost of a whole quote.

Run as `python -m benchmarks.maximiser_speed [MODEL]`. Without a model it trains one on a simulated market.
"""

import math
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
from scipy.optimize import minimize_scalar

from benchmarks.measure import best_seconds, table
from benchmarks.surplus import fit
from bidder.model import Model, load_model
from bidder.model.maximise import LOGNORMAL, TOLERANCE, best_quotes
from loadtest.market.two_layer import TwoLayerMarket

ROWS = 2_000


def scipy_bid(value: float, mu: float, sigma: float, alpha: float, beta: float, near: float) -> float:
    """SciPy's tolerance is absolute, so it is told the size of the answer."""

    def loss(bid: float) -> float:
        log_bid = math.log(bid)
        exchange = 0.5 * math.erfc((mu - log_bid) / (sigma * math.sqrt(2)))
        return (bid - value) * exchange / (1 + math.exp(-alpha - beta * log_bid))

    options = {"xatol": TOLERANCE * near}
    return float(minimize_scalar(loss, bounds=(0, value), method="bounded", options=options).x)


def search_rows() -> Iterator[list[str]]:
    auctions = TwoLayerMarket().auctions(ROWS)
    values = auctions.log["value"].to_numpy()
    columns = [auctions.alpha, np.full(ROWS, math.log(auctions.beta)), auctions.mu, np.log(auctions.sigma)]
    outputs, prices = np.column_stack(columns).astype(np.float32), np.stack([values, np.zeros(ROWS)])
    market = (LOGNORMAL, np.zeros(0), 0.0, True, np.zeros((0, 4)), np.zeros((0, 2)))
    codes = np.zeros((len(outputs), 1), np.int32)
    compiled = partial(best_quotes, *market, 0.0, 0.0, 0.0, 0.0, outputs, prices, codes)
    bids = compiled()[:, 0]
    cases = np.column_stack([values, auctions.mu, auctions.sigma, auctions.alpha, np.exp(columns[1]), bids])

    def by_scipy() -> list[float]:
        return [scipy_bid(*case) for case in cases.tolist()]

    ours, theirs = best_seconds(compiled, 9), best_seconds(by_scipy)
    yield ["SciPy's bounded minimiser", f"{1e6 * theirs / ROWS:.1f}", "1", ""]
    difference = np.abs(bids / by_scipy() - 1).max()
    yield ["Narrowing and bisection", f"{1e6 * ours / ROWS:.2f}", f"{theirs / ours:.0f}", f"{difference:.0e}"]


def quote_row(model: Model, log: pl.DataFrame) -> list[str]:
    features = log.select(name for name in model.features if name in log.columns).to_dicts()
    values, floors = log["value"].to_list(), log["floor"].to_list()

    def each(size: int) -> None:
        for start in range(0, ROWS, size):
            part = slice(start, start + size)
            model.quote(features[part], values[part], floors[part])

    return [model.family, *(f"{1e6 * best_seconds(partial(each, n), 5) / ROWS:.1f}" for n in (1, 8, 100))]


def main(paths: list[str]) -> None:
    table(["Search", "µs a bid", "Times as fast", "Largest relative difference"], search_rows())
    market = TwoLayerMarket()
    trained = (fit(market.auctions(15_000).log, family) for family in ("lognormal", "grid"))
    models = map(load_model, paths) if paths else trained
    rows = (quote_row(model, market.auctions(ROWS, seed=1).log) for model in models)
    table(["Encoding, inference and search, µs a row", "1 row", "8 rows", "100 rows"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
