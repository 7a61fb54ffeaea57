"""Placebo tests of the unpaired geo methods on a real panel, where the true effect is zero.

python -m benchmarks.unpaired_study [PANEL] [--earlier 52] [--tests 4,8] [--runs 352]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import numpy as np

from analysis.geo.arrays import Floats, Integers
from analysis.geo.panels.experiment import read_history
from analysis.geo.unpaired.fit_checks import check_fit
from analysis.geo.unpaired.methods import Method
from analysis.geo.unpaired.placebos import GeoEffect, estimate_effect, placebo_groups
from analysis.geo.unpaired.selection.candidates import GroupLimits, candidate_groups
from analysis.geo.unpaired.selection.shortlist import randomisation_p_value, rehearse, shortlist
from analysis.geo.unpaired.series import Series, half_life
from benchmarks.measure import data, table

METHODS = get_args(Method)
PICKS = ("1 at random", "3 at random", "15 at random", "3 large", "3 small", "3 that backtest best")
LEVEL, LIFT = 0.9, 0.05


def windows(path: Path, earlier: int, tests: list[int], runs: int) -> list[Series]:
    """Pretended tests, spread evenly over the panel. Periods with no rows are skipped."""
    panel = read_history(path)
    observed = panel.observed
    sales = panel.response[panel.present[:, observed].all(axis=1)][:, observed]
    return [
        Series(sales[:, start : start + earlier + length], earlier, half_life(panel.calendar.period_days))
        for length in tests
        for start in np.linspace(0, sales.shape[1] - earlier - length, runs // len(tests)).round().astype(int)
    ]


def triples(series: Series, rng: np.random.Generator) -> Integers:
    nothing, shares = np.array([], dtype=np.int64), series.means / series.means.sum()
    return candidate_groups(GroupLimits(3, nothing, np.arange(len(series)), shares), rng)


def pick(way: str, series: Series, rng: np.random.Generator) -> Integers:
    if way.endswith("best"):
        past = series.rehearsal(series.earlier, 0)
        return np.asarray(shortlist(past, triples(series, rng), series.test_periods)[0])
    by_size, quarter = np.argsort(series.means), len(series) // 4
    pool = {"large": by_size[-quarter:], "small": by_size[:quarter], "random": by_size}[way.split()[-1]]
    return rng.choice(pool, min(int(way.split()[0]), len(series) // 2), replace=False)


def error(effect: GeoEffect) -> float:
    return effect.estimate / float(effect.actual[effect.earlier :].sum())


def finds(effect: GeoEffect, lift: float) -> bool:
    """A lift leaves the interval's width as it is, and moves it by what it adds."""
    return bool(effect.interval.low + lift * effect.actual[effect.earlier :].sum() > 0)


def rms(values: Floats | list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def placebo_tests(tests: list[Series], rng: np.random.Generator) -> Iterator[list[object]]:
    for way in PICKS:
        effects: dict[Method, list[GeoEffect]] = {method: [] for method in METHODS}
        faults = []
        # The error has heavy tails, so the row that it is judged by gets more draws.
        for series in tests * (4 if way == "3 at random" else 1 if way.endswith("best") else 2):
            treated = pick(way, series, rng)
            groups = placebo_groups(len(series) - len(treated), len(treated), rng)
            for method in METHODS:
                some = groups[:19] if method in ("synthetic", "sdid") else groups[:199]
                effects[method].append(estimate_effect(series, treated, method, some, LEVEL))
            faults.append(check_fit(series, treated, groups[:199]).failed)
        cells = (
            f"{np.mean([one.interval.contains(0) for one in runs]):.0%} / {rms([*map(error, runs)]):.2%} / "
            f"{np.mean([finds(one, LIFT) for one in runs]):.0%}"
            for runs in effects.values()
        )
        yield [way, *cells, f"{np.mean(faults):.1%}"]


def selection(series: Series, rng: np.random.Generator) -> list[float]:
    """Promised error, the shortlist's and the drawn group's delivered error, power, and false exact finds."""
    past, groups = series.rehearsal(series.earlier, 0), triples(series, rng)
    rehearsals = rehearse(past, groups, series.test_periods, LEVEL, rng)
    best = shortlist(past, groups, series.test_periods)
    draws = rng.choice(len(best), 10)
    placebos = placebo_groups(len(series) - 3, 3, rng)[:199]
    effects = [estimate_effect(series, best[drawn], "ridge", placebos, LEVEL) for drawn in draws]
    return [
        rehearsals.rmse,
        rms([*map(error, effects)]),
        float(np.mean([one.interval.contains(0) for one in effects])),
        float(np.mean([finds(one, rehearsals.detectable_lift(0.8)) for one in effects])),
        float(np.mean([randomisation_p_value(series, best, drawn) <= 0.1 for drawn in draws])),
    ]


def selections(tests: list[Series], rng: np.random.Generator) -> Iterator[list[object]]:
    promised, delivered, covered, found, false = np.array([selection(one, rng) for one in tests]).T
    low, high = np.quantile(delivered / promised, [0.1, 0.9])
    yield ["Promised error, mean", f"{promised.mean():.2%}", ""]
    yield ["Delivered error, mean", f"{delivered.mean():.2%}", ""]
    yield ["Delivered over promised, mean", f"{np.mean(delivered / promised):.2f}", "0.75 to 1.25"]
    yield ["The same, in eight selections of ten", f"{low:.2f} to {high:.2f}", ""]
    yield ["The interval covers", f"{covered.mean():.0%}", "90%"]
    yield ["The detectable lift is found", f"{found.mean():.0%}", "80%"]
    yield ["False finds by the exact test", f"{false.mean():.1%}", "10%"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel", nargs="?", type=Path, help="Default: the avocado sales.")
    parser.add_argument("--earlier", type=int, default=52, help="Periods before each test.")
    parser.add_argument("--tests", default="4,8", help="The tests' lengths, in periods.")
    parser.add_argument("--runs", type=int, default=352)
    asked, rng = parser.parse_args(), np.random.default_rng(0)
    path = asked.panel or data("geo/avocado_sales.csv.gz")
    tests = windows(path, asked.earlier, [int(one) for one in asked.tests.split(",")], asked.runs)
    print(f"Coverage at {LEVEL:.0%} / RMSE / finds a lift of {LIFT:.0%}, in {len(tests)} windows.")
    print("Ridge's targets: 85% to 95% in each row; with 3 at random, the least RMSE, and 3.3% at most.")
    table(["Treated", *METHODS, "Fit faults"], placebo_tests(tests, rng))
    table(["Selecting 3 markets", "Figure", "Target"], selections(tests, rng))


if __name__ == "__main__":
    main()
