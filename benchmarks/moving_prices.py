"""The surplus on iPinYou's prices when rivals' bids rise, with and without `bidlift recalibrate`.

Run as `python -m benchmarks.moving_prices`. It takes about two minutes.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import table
from benchmarks.surplus import SEEDS, quotes, real_logs
from bidder.model import load_model
from bidder.model.maximise import Floats
from training import train_model
from training.recalibration.refit import recalibrate_model

FIRST_ROWS = 1_000
EVERY = 500


def risen(log: pl.DataFrame, rise: float) -> pl.DataFrame:
    """A price at the floor had no rival above it, and stays."""
    price = pl.col("min_to_win")
    return log.with_columns(pl.when(price > pl.col("floor")).then(price * (1 + rise)).otherwise(price))


def earned(model: Path, log: pl.DataFrame) -> Floats:
    """The model's surplus, and the oracle's."""
    values, prices = log["value"].to_numpy(), log["min_to_win"].to_numpy()
    bids = quotes(load_model(model), log)[:, 0]
    return np.array(
        [((values - bids) * ((bids > 0) & (bids >= prices))).sum(), (values - prices).clip(0).sum()]
    )


def as_reported(model: Path, log: pl.DataFrame, priced: pl.Expr) -> pl.DataFrame:
    """The log of the model's own bids, from an exchange that gives only some prices."""
    bids = log.with_columns(bid=quotes(load_model(model), log)[:, 0]).filter(pl.col("bid") > 0)
    outcomes = bids.with_columns(won=pl.col("bid") >= pl.col("min_to_win"))
    return outcomes.with_columns(min_to_win=pl.when(priced).then("min_to_win"))


def trials(model: Path, test: pl.DataFrame) -> Iterator[tuple[str, str, Floats]]:
    new = model.with_name("new")
    yield "Unmoved", "75.0%", earned(model, test)
    yield "+1%", "74.0%", earned(model, risen(test, 0.01))
    first, rest = risen(test, 0.3).head(FIRST_ROWS), risen(test, 0.3).slice(FIRST_ROWS)
    yield "+30%, after the first 1,000 rows", "", earned(model, rest)
    recalibrate_model(model, first, new)
    yield "The same, recalibrated on those rows", "73.0%", earned(new, rest)
    for name, priced in (("wins", pl.col("won")), ("losses", ~pl.col("won"))):
        recalibrate_model(model, as_reported(model, first, priced), new)
        yield f"The same, with prices only on {name}", "", earned(new, rest)
    recalibrate_model(model, as_reported(model, first, pl.lit(False)), new)
    yield "The same, with no prices", "", earned(new, rest)
    total, serving = np.zeros(2), model
    for rows in test.iter_slices(EVERY):
        total += earned(serving, rows)
        recalibrate_model(serving, rows, new)
        serving = new
    yield "Unmoved, recalibrated every 500 rows", "75.5%", total


def main() -> None:
    train, test = real_logs()
    shares: dict[tuple[str, str], list[float]] = {}
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            train_model(train, Path(folder, "model"), seed=seed)
            for name, target, (surplus, oracle) in trials(Path(folder, "model"), test):
                shares.setdefault((name, target), []).append(surplus / oracle)
    rows = (
        [name, ", ".join(f"{100 * one:.2f}" for one in found), f"{np.mean(found):.2%}", target]
        for (name, target), found in shares.items()
    )
    table(["Rival prices", "By seed", "Share of the oracle's surplus", "Target"], rows)


if __name__ == "__main__":
    main()
