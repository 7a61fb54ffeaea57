"""AIPW beside DoubleML on a million rows, and its memory on ten million. Needs the extra `bench`."""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

from analysis.lift import sales_lift
from benchmarks.measure import BIDLIFT, run, table

COVARIATES = [f"x{number}" for number in range(10)]
EFFECT = 1.0
PART_ROWS = 500_000


def simulate(rng: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    x = rng.standard_normal((len(COVARIATES), rows))
    treated = rng.random(rows) < expit(-1 + np.linspace(-0.3, 0.5, len(x)) @ x)
    sales = 10 + np.linspace(0, 1, len(x)) @ x + EFFECT * treated + rng.normal(0, 2, rows)
    return {"sales": sales, "treated": treated.astype(np.int8), **dict(zip(COVARIATES, x, strict=True))}


def fits(study: dict[str, np.ndarray]) -> dict[str, Callable[[], tuple[float, float]]]:
    """Both start from arrays in memory, with an unpenalised logistic and a linear model."""
    try:
        from doubleml import DoubleMLData, DoubleMLIRM
        from sklearn.linear_model import LinearRegression, LogisticRegression
    except ModuleNotFoundError:
        sys.exit("This needs DoubleML: pip install '.[bench]'")
    x = np.column_stack([study[name] for name in COVARIATES])
    data = DoubleMLData.from_arrays(x, study["sales"], study["treated"])

    def ours() -> tuple[float, float]:
        result = sales_lift(study, outcome="sales", treatment="treated", covariates=COVARIATES)
        return result.estimate, result.standard_error

    def theirs() -> tuple[float, float]:
        model = DoubleMLIRM(data, LinearRegression(), LogisticRegression(C=np.inf), n_folds=5, score="ATTE")
        with warnings.catch_warnings(action="ignore"):
            model.fit()
        return model.coef[0], model.se[0]

    return {"bidlift": ours, "DoubleML, 5 folds": theirs}


def speed_rows(rows: int) -> Iterator[list[object]]:
    ours = None
    for name, fit in fits(simulate(np.random.default_rng(0), rows)).items():
        timings = []
        for _ in range(3):
            wall, processor = time.perf_counter(), time.process_time()
            estimate, error = fit()
            timings.append((time.perf_counter() - wall, time.process_time() - processor))
        seconds, processor_seconds = min(timings)
        ours = ours or seconds
        times = [f"{seconds:.2f}", f"{processor_seconds:.2f}", f"{seconds / ours:.1f}"]
        yield [name, f"{estimate:.4f}", f"{error:.4f}", *times]


def write_parquet(path: Path, rows: int) -> None:
    rng = np.random.default_rng(1)
    parts = [path.with_suffix(f".{start}") for start in range(0, rows, PART_ROWS)]
    for part in parts:
        pl.DataFrame(simulate(rng, min(PART_ROWS, rows))).write_ipc(part)
    pl.scan_ipc(parts).sink_parquet(path)
    for part in parts:
        part.unlink()


def memory_rows(sizes: list[int]) -> Iterator[list[object]]:
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "study.parquet"
            write_parquet(path, rows)
            columns = ["--outcome", "sales", "--treatment", "treated", "--covariates", ",".join(COVARIATES)]
            done = run([*BIDLIFT, "lift", path, *columns, "--json"])
        result = json.loads(done.stdout)
        yield [
            f"{result['rows']:,}",
            f"{result['estimate']:.4f}",
            f"{done.seconds:.1f}",
            f"{done.peak_mb:.0f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows", type=int, default=1_000_000, help="Memory is also measured at ten times this."
    )
    parser.add_argument("--only", choices=["speed", "memory"])
    arguments = parser.parse_args()
    print(f"The ATT by AIPW with {len(COVARIATES)} covariates. The true effect is {EFFECT:g}.")
    if arguments.only != "speed":
        headings = ["`bidlift lift`, rows of Parquet", "Estimate", "Seconds", "Peak MB"]
        table(headings, memory_rows([arguments.rows, 10 * arguments.rows]))
    if arguments.only != "memory":
        headings = ["Estimate", "Standard error", "Seconds", "CPU seconds", "Times as long"]
        table([f"{arguments.rows:,} rows in memory", *headings], speed_rows(arguments.rows))


if __name__ == "__main__":
    main()
