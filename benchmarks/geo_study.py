"""The statistical studies of the geo methods. Name some of them as arguments to run only those."""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from analysis.geo import analyze_panel, design_experiment, trimmed_match
from analysis.geo.arrays import Floats
from analysis.geo.design.pairing import distances, optimal_pairs
from analysis.geo.design.simulation import PlannedExperiment, rmse
from analysis.geo.paired import sweep
from analysis.geo.paired.alternatives import rank_estimate, sign_estimate
from benchmarks.geo_simulation import SIZES, daily_pretest, injected, paired_experiments
from benchmarks.measure import data, table

Rows = Iterator[list[object]]

# Chen and Au's Table 2 (RMSE of the empirical, 0.10 and data-driven estimates) and Table 3 (data-driven).
PAPER = {
    ("half-normal", 0.5): ("12.84", "66.55", "1.22", "78 (83)"),
    ("half-normal", 1): ("0.38", "0.65", "0.42", "100 (83)"),
    ("half-normal", 2): ("0.17", "0.21", "0.27", "100 (85)"),
    ("lognormal", 0.5): ("17.41", "1719.61", "2.07", "52 (90)"),
    ("lognormal", 1): ("0.91", "0.73", "0.61", "99 (88)"),
    ("lognormal", 2): ("0.42", "0.24", "0.29", "100 (86)"),
    ("half-Cauchy", 0.5): ("15.12", "212.87", "5.86", "21 (79)"),
    ("half-Cauchy", 1): ("4.58", "1.14", "2.47", "94 (85)"),
    ("half-Cauchy", 2): ("2.22", "0.35", "0.42", "100 (88)"),
}
LARGEST_TRIM_RATE = 0.3
SLOW_DRAWS = 1_000


def trimmed_estimates(spend: Floats, response: Floats) -> list[Floats]:
    """Untrimmed, at a trim rate of 0.10, and data-driven, for rows of 50 pairs."""
    roots, variances = sweep.solve(spend, response, round(50 * LARGEST_TRIM_RATE))
    return [roots[:, 0], roots[:, 5], roots[np.arange(len(roots)), sweep.least_variance(variances)]]


def other_estimates(spend: Floats, response: Floats) -> list[Floats]:
    rows = list(zip(spend[:SLOW_DRAWS], response[:SLOW_DRAWS], strict=True))
    return [np.array([one(x, y, 0.9).estimate for x, y in rows]) for one in (sign_estimate, rank_estimate)]


def root_mean_square(values: Floats) -> str:
    return f"{np.sqrt(np.nanmean(values**2)):.2f}"


def error(estimates: Floats, truth: float) -> str:
    """The RMSE over the true iROAS, as the paper gives it."""
    return root_mean_square(estimates / truth - 1)


def accuracy(rng: np.random.Generator) -> Rows:
    """Table 2: relative RMSE in 10,000 draws (sign and rank: 1,000), with the paper's in brackets."""
    yield ["Sizes", "r", "Empirical", "Trim 0.10", "Data-driven", "Sign", "Rank"]
    for (sizes, intensity), paper in PAPER.items():
        if intensity >= 1:
            spend, response, truth = paired_experiments(sizes, intensity, 10_000, rng)
            ours = zip(trimmed_estimates(spend, response), paper[:3], strict=True)
            others = (error(one, truth) for one in other_estimates(spend, response))
            yield [sizes, intensity, *(f"{error(one, truth)} ({theirs})" for one, theirs in ours), *others]


def power(rng: np.random.Generator) -> Rows:
    """Table 3: power (coverage) of the 90% intervals in per cent, over 1,000 draws."""
    yield ["Sizes", "r", "Empirical", "Sign", "Rank", "Data-driven", "Data-driven in the paper"]
    for (sizes, intensity), paper in PAPER.items():
        spend, response, truth = paired_experiments(sizes, intensity, SLOW_DRAWS, rng)
        ends = []
        for x, y in zip(spend, response, strict=True):
            fit = trimmed_match(x, y, max_trim_rate=LARGEST_TRIM_RATE)
            results = fit.candidates[0], sign_estimate(x, y, 0.9), rank_estimate(x, y, 0.9), fit
            ends.append([result.interval for result in results])
        low, high = np.array(ends).T
        shares = zip((low > 0).mean(axis=1), ((low < truth) & (truth < high)).mean(axis=1), strict=True)
        yield [
            sizes,
            intensity,
            *(f"{100 * found:.0f} ({100 * held:.0f})" for found, held in shares),
            paper[3],
        ]


def sensitivity(rng: np.random.Generator) -> Rows:
    """Section 9.2: relative RMSE at r = 1 when the geos' iROAS is 10 (1 - delta) or 10 (1 + delta)."""
    yield ["Sizes", "delta", "True iROAS", "Empirical", "Data-driven", "Sign", "Rank"]
    for sizes in SIZES:
        for spread in (0.25, 0.5, 1):
            spend, response, truth = paired_experiments(sizes, 1, 4_000, rng, spread=spread)
            estimates = trimmed_estimates(spend, response)[::2] + other_estimates(spend, response)
            yield [sizes, spread, f"{truth:.1f}", *(error(one, truth) for one in estimates)]


def coverage(rng: np.random.Generator) -> Rows:
    """90% intervals after a data-driven trim, over 1,000 experiments: sampling error is 0.95 points."""
    yield ["Residuals", "Pairs", "t coverage", "Exact coverage", "t width", "Exact width"]
    for name, noise in (("normal", rng.standard_normal), ("t, 2 d.f.", lambda n: rng.standard_t(2, n))):
        for pairs in (10, 20, 50):
            ends = []
            for _ in range(1_000):
                spend = rng.lognormal(0, 0.5, pairs)
                fit = trimmed_match(spend, 2 * spend + noise(pairs))
                ends.append([fit.interval, fit.exact_interval(rng)])
            low, high = np.array(ends).T
            covered, widths = ((low <= 2) & (high >= 2)).mean(axis=1), np.median(high - low, axis=1)
            yield [name, pairs, *(f"{one:.1%}" for one in covered), *(f"{one:.3f}" for one in widths)]


def design(rng: np.random.Generator) -> Rows:
    """Section 5 of the design paper: mean RMSE over 200 panels of 100 geos, with its standard error."""
    counts, found = [50, 45, 30, 24, 10], defaultdict(list)
    cases = {
        "Evaluation weeks": (0, 0.1),
        "Two later weeks": (6, 0.1),
        "The last two pairing weeks": (4, 0.1),
        "Evaluation weeks, untrimmed": (0, 0.0),
    }
    yield ["Evaluated on", *(f"{count} pairs" for count in counts)]
    for _ in range(200):
        response, spend = (days.reshape(100, 8, 7).sum(axis=2) for days in daily_pretest(100, 56, rng))
        for pairs in optimal_pairs(distances(response[:, 2:6]), counts):
            for name, (week, rate) in cases.items():
                totals = (weeks[:, week : week + 2].sum(axis=1)[pairs] for weeks in (response, spend))
                planned = PlannedExperiment(*totals, budget=1e6, max_trim_rate=rate)
                found[name].append(rmse(planned.estimates(planned.draw(300, rng)))[0])
    for name, errors in found.items():
        columns = np.reshape(errors, (-1, len(counts))).T
        yield [name, *(f"{one.mean():.2f} ± {one.std() / np.sqrt(len(one)):.2f}" for one in columns)]


def avocado(rng: np.random.Generator) -> Rows:
    """Real sales: design on a year, inject an iROAS of 3 into the next 8 weeks, analyse; every other week."""
    yield ["Tests", "Mean estimate", "RMSE", "RMSE promised", "Exact coverage", "Effect found"]
    sales = pl.read_csv(data("geo/avocado_sales.csv.gz"), try_parse_dates=True)
    sales.columns = ["date", "geo", "response"]
    found = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "panel.csv"
        for week in range(0, 220, 2):
            start = date(2016, 1, 3) + timedelta(weeks=week)
            end = start + timedelta(days=55)
            recent = sales.filter(pl.col("date") >= start - timedelta(weeks=52))
            recent.filter(pl.col("date") < start).write_csv(path)
            plan = design_experiment(path, budget=2e6, test_days=56, simulations=300, rng=rng)
            injected(recent, plan, start, end, iroas=3).write_csv(path)
            result = analyze_panel(path, test_start=start, test_end=end)
            found.append([result.estimate, plan.chosen.rmse, *result.exact_interval])
    estimates, promised, low, high = np.array(found).T
    shares = f"{np.mean((low <= 3) & (high >= 3)):.0%}", f"{np.mean(low > 0):.0%}"
    yield [len(found), f"{estimates.mean():.2f}", *map(root_mean_square, (estimates - 3, promised)), *shares]


def main() -> None:
    studies = {one.__name__: one for one in (accuracy, power, sensitivity, coverage, design, avocado)}
    if unknown := set(sys.argv[1:]) - studies.keys():
        sys.exit(f"No study is named {', '.join(unknown)}. There are: {', '.join(studies)}.")
    for name in sys.argv[1:] or studies:
        print(f"\n{studies[name].__doc__}")
        rows = studies[name](np.random.default_rng(0))
        table([str(heading) for heading in next(rows)], rows)


if __name__ == "__main__":
    main()
