"""How often clean data draw a fault, and what becomes of analysts' mistakes on a real panel."""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import polars as pl

import bidlift
from analysis.geo.panels.experiment import read_experiment
from benchmarks.budget_simulation import simulate_campaigns
from benchmarks.geo_mistakes import MISTAKES, SHAPES, Tables, holdback
from benchmarks.measure import data, table

Rows = Iterator[list[object]]
# Each file, the periods of a test, and the most periods that come before it.
PANELS = {
    "avocado_sales": (8, 52),
    "two_cities": (14, 60),
    "pretest": (28, 90),
    "unpaired_experiment": (14, 28),
    "prop99": (4, 12),
}


def real_panel(name: str) -> pl.DataFrame:
    frame = pl.read_csv(data(f"geo/{name}.csv.gz"), infer_schema=False).select(pl.nth(0, 1, 2))
    frame.columns = ["date", "geo", "sales"]
    return frame.with_columns(pl.col("date").str.head(10).str.to_date(), pl.col("sales").cast(pl.Float64))


def rolling(name: str, rng: np.random.Generator, step: int = 1) -> Iterator[Tables]:
    """Every test ends on its panel's last date, which is where a partial period is looked for."""
    history, (periods, before) = real_panel(name), PANELS[name]
    dates = history["date"].unique().sort()
    for end in range(2 * periods, len(dates), step):
        window = history.filter(pl.col("date").is_between(dates[max(0, end - periods - before)], dates[end]))
        yield holdback(window, periods, rng)


def clean(rng: np.random.Generator) -> Rows:
    yield ["Clean data", "Runs", "With a fault or a refusal"]
    for name in PANELS:
        yield _rate(name, list(map(_objections, rolling(name, rng, 1 + 3 * (name == "pretest")))))
    for design, count in (("shared", 200), ("split", 30)):
        amounts = (simulate_campaigns(rng, count, design=design)._asdict() for _ in range(300))
        tables = ({"campaign": range(count), **one} for one in amounts)
        results = (bidlift.analyze_campaigns(one, design=design) for one in tables)  # type: ignore[arg-type]
        yield _rate(f"{count} simulated campaigns, {design}", [list(one.faults) for one in results])


def mistakes(rng: np.random.Generator) -> Rows:
    outcomes = ["Clean answer", "Fault", "Refusal", "Other answer"]
    yield ["Avocado tables", *outcomes]
    tests = [
        one for one in rolling("avocado_sales", rng, 20) if one.dates[-1] - one.dates[0] == timedelta(49)
    ]
    answers = [bidlift.analyze_panel(**one.keywords()).estimate for one in tests]
    for name, change in (SHAPES | {name: change for name, (change, _) in MISTAKES.items()}).items():
        counts = Counter(map(_outcome, map(change, tests), answers))
        yield [name, *(counts[outcome] for outcome in outcomes)]


def _objections(tables: Tables) -> list[str]:
    try:
        return read_experiment(**tables.keywords()).panel.findings.faults
    except bidlift.InputError as refusal:
        return [str(refusal)]


def _rate(name: str, faults: list[list[str]]) -> list[object]:
    for found in filter(None, faults):
        print(f"{name}: {found[0]}", file=sys.stderr)
    return [name, len(faults), f"{np.mean([bool(found) for found in faults]):.1%}"]


def _outcome(tables: Tables, answer: float) -> str:
    try:
        result = bidlift.analyze_panel(**tables.keywords())
    except bidlift.InputError:
        return "Refusal"
    if result.faults:
        return "Fault"
    return "Clean answer" if math.isclose(result.estimate, answer, rel_tol=1e-6) else "Other answer"


def main() -> None:
    studies = {one.__name__: one for one in (clean, mistakes)}
    for name in sys.argv[1:] or studies:
        rows = studies[name](np.random.default_rng(0))
        table(list(map(str, next(rows))), rows)


if __name__ == "__main__":
    main()
