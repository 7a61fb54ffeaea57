"""Both scenarios of Hankin, Chan and Perry (2020), and what a wrong propensity model does to their ATT."""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import expit

from analysis.lift import sales_lift
from benchmarks.lift_simulation import COVARIATES, TRUE_ATT, simulate_study
from benchmarks.measure import table
from bidlift.errors import InputError

# The paper's Table 1: levels, whose quantiles (all or treated), and controls to each treated row.
METHODS: dict[str, dict[str, Any]] = {
    "AIPW": {"method": "aipw"},
    "PSM": {"method": "psm"},
    "ANCOVA": {"method": "ancova"},
    "CEM 2A1-1": {"method": "cem", "levels": 2, "quantiles": "all", "ratio": 1},
    "CEM 3T1-1": {"method": "cem", "levels": 3, "quantiles": "treated", "ratio": 1},
    "CEM 2T3-1": {"method": "cem", "levels": 2, "quantiles": "treated", "ratio": 3},
}
COLUMNS: dict[str, Any] = {
    "outcome": "sales",
    "treatment": "treated",
    "model": "linear",
    "confidence_level": 0.8,
}


def compare(rows: int, correlation: float, methods: list[str], repeats: int) -> list[str]:
    """Each method's relative bias, coverage at 80% and RMSE."""
    rng = np.random.default_rng([rows, round(100 + 100 * correlation)])
    draws: dict[str, list[tuple[float, float, bool]]] = {name: [] for name in methods}
    for _ in range(repeats):
        study = simulate_study(rng, rows, correlation)
        # The drawn rows' own ATT has the true one as its mean. Bias against it has far less noise.
        own_att = study["effect"][study["treated"]].mean()
        for name in methods:
            with suppress(InputError):
                result = sales_lift(study, covariates=COVARIATES, rng=rng, **COLUMNS, **METHODS[name])
                errors = (result.estimate - own_att, result.estimate - TRUE_ATT)
                draws[name].append((*errors, result.interval.contains(TRUE_ATT)))
    return [summary(draws[name], repeats) for name in methods]


def summary(draws: list[tuple[float, float, bool]], repeats: int) -> str:
    if len(draws) < 0.9 * repeats:
        return "often refused"
    against_own, against_true, covered = np.array(draws).T
    bias, noise = against_own.mean() / TRUE_ATT, against_own.std() / np.sqrt(len(draws)) / TRUE_ATT
    return f"{bias:+.0%} ±{100 * noise:.0f}, {covered.mean():.0%}, {np.sqrt(np.mean(against_true**2)):.2f}"


def papers_att(study: dict[str, np.ndarray], propensity_covariates: list[str]) -> float:
    """The paper's form: the ATE's scores, weighted by the propensity."""
    treated, y = study["treated"], study["sales"]
    x, z = (
        np.column_stack([np.ones(len(y)), *(study[name] for name in names)])
        for names in (propensity_covariates, COVARIATES)
    )
    slopes = np.zeros(x.shape[1])
    for _ in range(10):
        b = expit(x @ slopes)
        slopes += np.linalg.solve((x.T * (b * (1 - b))) @ x, x.T @ (treated - b))
    m1, m0 = (z @ np.linalg.lstsq(z[arm], y[arm])[0] for arm in (treated, ~treated))
    return float(np.average(treated * (y - m1) / b - ~treated * (y - m0) / (1 - b) + m1 - m0, weights=b))


def wrong_propensity_rows(repeats: int) -> Iterator[list[str]]:
    for left_out in ("x2", "x3", "x4"):
        rng = np.random.default_rng(0)
        some = [name for name in COVARIATES if name != left_out]
        errors = []
        for _ in range(repeats):
            study = simulate_study(rng, 20_000, curved=False)
            ours = sales_lift(study, covariates=some, outcome_covariates=COVARIATES, **COLUMNS).estimate
            errors.append(
                np.array([ours, papers_att(study, some)]) - study["effect"][study["treated"]].mean()
            )
        yield [left_out, *(f"{bias:+.0%}" for bias in np.mean(errors, axis=0) / TRUE_ATT)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=500)
    repeats = parser.parse_args().repeats
    print(f"The true ATT is {TRUE_ATT:.3f}. Each cell: relative bias ± its error, coverage at 80%, RMSE.")
    every, some = list(METHODS), list(METHODS)[:4]
    sizes = (200, 800, 5_000, 25_600)
    table(["Rows", *every], ([f"{rows:,}", *compare(rows, 0.4, every, repeats)] for rows in sizes))
    correlations = (-0.8, -0.4, 0.0, 0.4, 0.8)
    table(["Correlation", *some], ([rho, *compare(5_000, rho, some, repeats)] for rho in correlations))
    table(
        ["Propensity model lacks", "Bias here", "Bias of the paper's form"],
        wrong_propensity_rows(repeats // 10),
    )


if __name__ == "__main__":
    main()
