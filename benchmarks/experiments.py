"""Does an experiment in the bidder find nothing in an A/A test, and find a real improvement?

Each run is a flight of evenly paced campaigns whose budgets bind, read by `export campaigns` and `ab`.
The improvement is a trained model against a constant factor. Its true size comes from pairs of flights
over the same auctions, in which each policy has all the traffic and the whole budget. Small campaigns pace
roughly, which changes that size, so the split design is held against flights as small as its copies.
"""

import argparse
import math
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import numpy as np
import polars as pl

from analysis.budget import analyze_campaigns
from analysis.budget.estimators import BudgetResult
from benchmarks.flight import SECONDS, START, fly
from benchmarks.measure import table
from bidder.config import Config
from bidder.export import export_auctions, export_campaigns
from bidlift.errors import InputError
from loadtest import Market
from loadtest.demo.settings import advertisers_in
from loadtest.market.world import SIZES

MARKET = Market()
ADVERTISERS = advertisers_in(MARKET)
FACTOR = 0.6
"""At which the two policies spend about alike, as the shared design needs."""
BANDWIDTH = 0.2
CONSTANT = {"factor": FACTOR}


def settings(state: Path, auctions: int, *experiments: dict) -> Config:
    """Budgets are under half of what the campaigns would spend unpaced."""
    shares = np.random.default_rng(0).uniform(0.3, 0.5, len(ADVERTISERS))
    flight = {
        "start": datetime.fromtimestamp(START, UTC),
        "end": datetime.fromtimestamp(START + SECONDS, UTC),
    }
    campaigns = [
        {
            "id": one.name,
            "budget": round(float(share) * auctions / len(ADVERTISERS) / 1000, 4),
            "value_cpm": one.value,
            "pacing": "even",
            "targeting": {"domains": one.domains},
            "creatives": [creative(size) for size in SIZES],
            **flight,
        }
        for one, share in zip(ADVERTISERS, shares, strict=True)
    ]
    server, exchanges = {"state": str(state), "factor": FACTOR}, {"demo": {"hold_seconds": 2}}
    return msgspec.convert(
        {"server": server, "exchanges": exchanges, "campaigns": campaigns, "experiments": experiments}, Config
    )


def creative(size: str) -> dict:
    width, height = map(int, size.split("x"))
    ad = {"id": size, "format": "banner", "domains": ["shop.example"], "markup": "<p>Buy</p>"}
    return {**ad, "width": width, "height": height}


def trained(folder: Path, auctions: int) -> dict:
    """A model of the market, from the log of a flight with the constant factor."""
    from training.train import train_model

    config = settings(folder / "state", auctions)
    fly(config, MARKET.auctions(auctions, rng=10**6), 0)
    export_auctions(config, folder / "log.parquet")
    train_model(folder / "log.parquet", folder / "model", family="lognormal")
    return {"model": str(folder / "model")}


def campaign_table(folder: Path, design: str, test: dict, control: dict, auctions: int, seed: int) -> Path:
    config = settings(folder, auctions, {"id": "trial", "design": design, "test": test, "control": control})
    fly(config, MARKET.auctions(auctions, rng=seed), seed)
    export_campaigns(config, folder / "campaigns.csv")
    return folder / "campaigns.csv"


def read_out(design: str, test: dict, auctions: int, seed: int) -> BudgetResult | None:
    """The result as `bidlift ab` gives it, or None if it refuses."""
    with tempfile.TemporaryDirectory() as folder:
        campaigns = campaign_table(Path(folder), design, test, CONSTANT, auctions, seed)
        try:
            return analyze_campaigns(campaigns, bandwidth=BANDWIDTH).goals["cpm"]
        except InputError:
            return None


def alone(policy: dict, auctions: int, seed: int) -> list[np.ndarray]:
    """Each campaign's spend and impressions when both arms have the same policy."""
    with tempfile.TemporaryDirectory() as folder:
        rows = pl.read_csv(campaign_table(Path(folder), "shared", policy, policy, auctions, seed))
    return [(rows[f"{name}_test"] + rows[f"{name}_control"]).to_numpy() for name in ("spend", "reward")]


def true_effect(model: dict, auctions: int, seed: int) -> float:
    (spend, won), (control_spend, control_won) = (
        alone(policy, auctions, seed) for policy in (model, CONSTANT)
    )
    return np.average(np.log(spend / won * control_won / control_spend), weights=spend + control_spend)


def summary(name: str, design: str, test: dict, truth: float, auctions: int, seeds: range) -> list[object]:
    results = [result for seed in seeds if (result := read_out(design, test, auctions, seed))]
    estimates = [result.estimate for result in results]
    return [
        name,
        design,
        f"{len(results)} of {len(seeds)}",
        sum(result.interval.high < 0 for result in results),
        sum(result.interval.low > 0 for result in results),
        mean_text(estimates),
        sum(result.interval.low <= truth <= result.interval.high for result in results),
    ]


def mean_text(logs: list[float]) -> str:
    return f"{math.expm1(np.mean(logs)):+.2%} ± {np.std(logs, ddof=1) / math.sqrt(len(logs)):.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="runs for each row")
    parser.add_argument("--auctions", type=int, default=20_000, help="in each run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        model = trained(Path(folder), options.auctions)
        cases = [("A/A", design, CONSTANT, 0.0) for design in ("shared", "split")]
        for design, size in (("shared", options.auctions), ("split", options.auctions // 2)):
            effects = [true_effect(model, size, 10**5 + seed) for seed in range(4)]
            print(
                f"Alone in {size:,} auctions, the model changes an impression's cost by {mean_text(effects)}."
            )
            cases.append(("Model against factor", design, model, np.mean(effects)))
        table(
            [
                "Arms",
                "Budget",
                "Read",
                "Found cheaper",
                "Found dearer",
                "Mean estimate",
                "Interval holds truth",
            ],
            (
                summary(*case, options.auctions, range(number * 1000, number * 1000 + options.seeds))
                for number, case in enumerate(cases, 1)
            ),
        )


if __name__ == "__main__":
    main()
