"""The default lift's targets, each beside its figure: known truths, placebos and clean tables."""

import argparse
import json
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from analysis.lift import sales_lift
from analysis.lift.result import LiftResult
from benchmarks import lift_simulation
from benchmarks.measure import data, table

Rows = Iterator[list[str]]
MOST_PLACEBO_ROWS = 5_000


class Customers(NamedTuple):
    """A real table, and the bands of its covariates' quantiles at which placebo campaigns aim."""

    name: str
    outcome: str
    covariates: str
    aims: list[tuple[str, float, float]]


CUSTOMERS = [
    Customers(
        "pension",
        "net_tfa",
        "age inc educ fsize marr pira hown",
        [("inc", 0.8, 1), ("inc", 0.35, 0.65), ("age", 0.7, 1)],
    ),
    Customers(
        "hillstrom",
        "visit",
        "recency history mens womens newbie channel",
        [("recency", 0, 0.2), ("history", 0.85, 1)],
    ),
    Customers(
        "birthweight", "bweight", "mage medu mmarried fbaby prenatal1", [("mage", 0, 0.15), ("medu", 0, 0.15)]
    ),
    Customers("hillstrom", "spend", "recency history newbie", [("history", 0.7, 1)]),
    Customers("nhefs", "wt82_71", "age wt71 smokeintensity smokeyrs sex", [("age", 0.7, 1)]),
]


def read(name: str) -> pl.DataFrame:
    return pl.read_csv(data(f"lift/{name}.csv.gz"), infer_schema_length=None)


def flexible_cases() -> dict[str, Any]:
    return json.loads(data("lift/expected_flexible.json").read_text())


def models_used(results: list[LiftResult]) -> str:
    return ", ".join(
        f"{model} {count}" for model, count in Counter(one.model for one in results).most_common()
    )


def known_answers(_: int) -> Rows:
    cases, acic = flexible_cases(), read("acic2016")
    covariates = [name for name in acic.columns if name.startswith("x_")]
    sets = cases["acic2016.csv.gz"]["cases"]
    results = [
        sales_lift(acic, outcome=one["outcome"], treatment=one["treatment"], covariates=covariates)
        for one in sets
    ]
    pairs = list(zip(results, (one["truth"] for one in sets), strict=True))
    rmse = np.sqrt(np.mean([(result.estimate - truth) ** 2 for result, truth in pairs]))
    answered = sum(not one.faults for one in results)
    yield ["ACIC 2016: sets answered with no fault", "10", f"{answered} ({models_used(results)})"]
    yield ["ACIC 2016: RMSE", "at most 0.12", f"{rmse:.3f}"]
    yield ["ACIC 2016: covered", "at least 9", str(sum(one.interval.contains(truth) for one, truth in pairs))]
    case = cases["pension.csv.gz"]
    result = sales_lift(read("pension"), **{key: case[key] for key in ("outcome", "treatment", "covariates")})
    low, high = case["accept_estimate"]
    yield ["Pensions: ATT", f"{low:,} to {high:,}", f"{result.estimate:,.0f} ({result.model})"]
    limit = case["accept_standard_error_under"]
    yield ["Pensions: standard error", f"under {limit:,}", f"{result.standard_error:,.0f}"]


def placebo_campaigns(
    customers: Customers, frame: pl.DataFrame, aim: tuple[str, float, float], runs: int, **options: Any
) -> list[LiftResult]:
    """The outcome is real and the campaign is drawn afterwards, so its true effect is zero."""
    results = []
    for run in range(runs):
        rng = np.random.default_rng([run, customers.aims.index(aim)])
        some = frame[rng.permutation(frame.height)[:MOST_PLACEBO_ROWS]].drop_nulls(customers.outcome)
        some = some.with_columns(placebo=lift_simulation.aim(rng, some[aim[0]].to_numpy(), *aim[1:]))
        covariates = customers.covariates.split()
        results.append(
            sales_lift(some, outcome=customers.outcome, treatment="placebo", covariates=covariates, **options)
        )
    return results


def missed(results: list[LiftResult], truth: float = 0) -> float:
    return float(np.mean([not one.interval.contains(truth) for one in results]))


def placebos(runs: int) -> Rows:
    default: list[LiftResult] = []
    linear: list[LiftResult] = []
    for customers in CUSTOMERS:
        frame = read(customers.name)
        for aim in customers.aims:
            default += placebo_campaigns(customers, frame, aim, runs)
            linear += placebo_campaigns(customers, frame, aim, runs, model="linear")
            band = f"{aim[0]} from quantile {aim[1]:g} to {aim[2]:g}"
            name = f"Placebo on {customers.name}, {customers.outcome}: {band}"
            yield [name, "", f"{missed(default[-runs:]):.0%} (linear models: {missed(linear[-runs:]):.0%})"]
    figure = f"{missed(default):.1%} ({models_used(default)}; linear models: {missed(linear):.1%})"
    yield [f"False effects in all {len(default):,} placebos", "at most 9%", figure]
    yield ["Placebos with a fault", "under 2%", f"{np.mean([bool(one.faults) for one in default]):.1%}"]


def simulated(
    draw: Callable[[np.random.Generator, int], dict[str, np.ndarray]], rows: int, runs: int, **options: Any
) -> list[LiftResult]:
    results = []
    for run in range(runs):
        study = draw(np.random.default_rng(run), rows)
        covariates = [name for name in study if name not in ("sales", "treated", "exposed")]
        results.append(
            sales_lift(study, outcome="sales", treatment="treated", covariates=covariates, **options)
        )
    return results


def linear_data(runs: int) -> Rows:
    for rows in (500, 4_000):
        results = simulated(lift_simulation.linear_study, rows, 4 * runs)
        kept = np.mean([one.model == "linear" for one in results])
        figure = f"{kept:.1%}, and {1 - missed(results, 2):.1%} covered"
        yield [f"Linear kept in {4 * runs} linear studies of {rows:,} rows", "at least 90%", figure]


def curved_data(runs: int) -> Rows:
    studies = {
        "Skewed past sales, 4,000 rows": (lift_simulation.skewed_study, 4_000, 2),
        "Kang and Schafer, 2,000 rows": (lift_simulation.kang_schafer_study, 2_000, 0),
    }
    for name, (draw, rows, truth) in studies.items():
        for options in ({"model": "linear"}, {"model": "splines"}, {}):
            results = simulated(draw, rows, runs, **options)
            error = np.median([one.estimate for one in results]) - truth
            faults = np.mean([bool(one.faults) for one in results])
            figure = (
                f"{1 - missed(results, truth):.0%} covered, median error {error:+.2f}, {faults:.0%} faults"
            )
            yield [
                f"{name}: {', '.join(options.values()) or 'default'}",
                "",
                f"{figure} ({models_used(results)})",
            ]


def holdouts(runs: int) -> Rows:
    results = simulated(lift_simulation.holdout_study, 5_000, 10 * runs, randomised=0.9, exposure="exposed")
    covered = np.mean([one.exposure.interval.contains(2) for one in results])
    narrower = 1 - np.mean([one.standard_error / one.effect.unadjusted_error for one in results])
    figure = f"{covered:.1%} covered, {narrower:.0%} narrower for one covariate"
    yield [f"Effect on each exposed user, in {10 * runs:,} holdouts of 10%", "95% covered", figure]
    yield ["Holdouts with a fault", "under 2%", f"{np.mean([bool(one.faults) for one in results]):.1%}"]


PARTS = {
    "known": known_answers,
    "placebos": placebos,
    "linear": linear_data,
    "curved": curved_data,
    "holdouts": holdouts,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30, help="Of each placebo. The cheaper studies run more.")
    parser.add_argument("--only", choices=PARTS, action="append")
    arguments = parser.parse_args()
    rows = (row for name in arguments.only or PARTS for row in PARTS[name](arguments.runs))
    table(["At 95% confidence", "Target", "Figure"], rows)


if __name__ == "__main__":
    main()
