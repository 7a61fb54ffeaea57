"""AIPW beside DoubleML with the same models, and its memory on ten million rows. Needs the extra `bench`."""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from analysis.lift import sales_lift, trees
from benchmarks.measure import BIDLIFT, run, table

COVARIATES = [f"x{number}" for number in range(10)]
EFFECT = 1.0
PART_ROWS = 500_000


def simulate(rng: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    x = rng.standard_normal((len(COVARIATES), rows))
    treated = rng.random(rows) < expit(-1 + np.linspace(-0.3, 0.5, len(x)) @ x)
    sales = 10 + np.linspace(0, 1, len(x)) @ x + EFFECT * treated + rng.normal(0, 2, rows)
    return {"sales": sales, "treated": treated.astype(np.int8), **dict(zip(COVARIATES, x, strict=True))}


def boosted_learners() -> list[Any]:
    """LightGBM as scikit-learn's regressor and classifier, with the settings and the stopping of ours."""
    import lightgbm
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

    class Boosted(BaseEstimator):
        def fit(self, x: np.ndarray, y: np.ndarray) -> "Boosted":
            settings = trees.settings_for(len(y)) | {"objective": self.objective}
            checks = np.random.default_rng(0).permutation(len(y)) % 5 == 0
            growing = lightgbm.Dataset(x[~checks], y[~checks], params=settings)
            checking = growing.create_valid(x[checks], y[checks])
            stop = lightgbm.early_stopping(trees.PATIENCE, verbose=False)
            self.trees_ = lightgbm.train(settings, growing, trees.MOST_TREES, [checking], callbacks=[stop])
            self.classes_ = np.array([0, 1])
            return self

        def predict(self, x: np.ndarray) -> np.ndarray:
            return self.trees_.predict(x, num_threads=self.trees_.params["num_threads"])

    class Outcome(RegressorMixin, Boosted):
        objective = "l2"

    class Treatment(ClassifierMixin, Boosted):
        objective = "binary"

        def predict_proba(self, x: np.ndarray) -> np.ndarray:
            chance = self.predict(x)
            return np.column_stack([1 - chance, chance])

    return [Outcome(), Treatment()]


def fits(study: dict[str, np.ndarray], model: str) -> dict[str, Callable[[], tuple[float, float]]]:
    """Both start from arrays in memory. On these linear data, auto tests the linear models and keeps them."""
    try:
        from doubleml import DoubleMLData, DoubleMLIRM
        from sklearn.linear_model import LinearRegression, LogisticRegression
    except ModuleNotFoundError:
        sys.exit("This needs DoubleML: pip install '.[bench]'")
    x = np.column_stack([study[name] for name in COVARIATES])
    data = DoubleMLData.from_arrays(x, study["sales"], study["treated"])
    learners = boosted_learners() if model == "trees" else [LinearRegression(), LogisticRegression(C=np.inf)]
    splits = trees.splits_for(len(x)) if model == "trees" else 1

    def ours() -> tuple[float, float]:
        result = sales_lift(study, outcome="sales", treatment="treated", covariates=COVARIATES, model=model)
        return result.estimate, result.standard_error

    def theirs() -> tuple[float, float]:
        fitted = DoubleMLIRM(data, *learners, n_folds=trees.FOLDS, n_rep=splits, score="ATTE")
        with warnings.catch_warnings(action="ignore"):
            fitted.fit()
        return fitted.coef[0], fitted.se[0]

    return {"bidlift": ours, "DoubleML": theirs}


def speed_rows(rows: int, model: str, repeats: int) -> Iterator[list[object]]:
    ours = None
    for name, fit in fits(simulate(np.random.default_rng(0), rows), model).items():
        timings = []
        for _ in range(repeats):
            wall, processor = time.perf_counter(), time.process_time()
            estimate, error = fit()
            timings.append((time.perf_counter() - wall, time.process_time() - processor))
        seconds, processor_seconds = min(timings)
        target = "at least 1" if ours and model == "trees" else ""
        ours = ours or seconds
        times = [f"{seconds:.2f}", f"{processor_seconds:.2f}", f"{seconds / ours:.1f}", target]
        yield [f"{rows:,} rows, {model}: {name}", f"{estimate:.4f}", f"{error:.4f}", *times]


def write_parquet(path: Path, rows: int) -> None:
    rng = np.random.default_rng(1)
    parts = [path.with_suffix(f".{start}") for start in range(0, rows, PART_ROWS)]
    for part in parts:
        pl.DataFrame(simulate(rng, min(PART_ROWS, rows))).write_ipc(part)
    pl.scan_ipc(parts).sink_parquet(path)
    for part in parts:
        part.unlink()


def memory_rows(rows: int) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.parquet"
        write_parquet(path, rows)
        columns = ["--outcome", "sales", "--treatment", "treated", "--covariates", ",".join(COVARIATES)]
        for model in ("auto", "splines"):
            done = run([*BIDLIFT, "lift", path, *columns, "--model", model, "--json"])
            result = json.loads(done.stdout)
            figures = [f"{result['estimate']:.4f}", f"{done.seconds:.1f}", f"{done.peak_mb:.0f}"]
            yield [f"{result['rows']:,} rows, {result['model']}", *figures, "under 1,000"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows", type=int, default=1_000_000, help="Memory takes ten times this, and trees a tenth or less."
    )
    parser.add_argument("--only", choices=["speed", "trees", "memory"])
    arguments = parser.parse_args()
    rows = arguments.rows
    print(f"The ATT by AIPW with {len(COVARIATES)} covariates. The true effect is {EFFECT:g}.")
    if arguments.only in (None, "memory"):
        table(
            ["`bidlift lift` on Parquet", "Estimate", "Seconds", "Peak MB", "Target"], memory_rows(10 * rows)
        )
    headings = [
        "In memory",
        "Estimate",
        "Standard error",
        "Seconds",
        "CPU seconds",
        "Times as long",
        "Target",
    ]
    if arguments.only in (None, "speed"):
        table(headings, speed_rows(rows, "auto", 3))
    if arguments.only in (None, "trees"):
        table(headings, [*speed_rows(rows // 200, "trees", 3), *speed_rows(rows // 10, "trees", 1)])


if __name__ == "__main__":
    main()
