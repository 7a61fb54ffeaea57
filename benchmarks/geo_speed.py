"""Speed and memory of the geo commands, and the compiled sweep beside a plain NumPy root search."""

import os
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from analysis.geo import trimmed_match
from analysis.geo.arrays import Floats
from analysis.geo.paired import sweep
from benchmarks.geo_simulation import daily_panel, daily_pretest
from benchmarks.measure import BIDLIFT, best_seconds, run, table

Rows = Iterator[list[object]]


def numpy_roots(spend: Floats, response: Floats, max_trim: int) -> Floats:
    """Bisection to ten digits on each trimmed mean, for all rows at once. It needs positive spends."""
    roots, pairs = [], spend.shape[1]
    for trim in range(max_trim + 1):
        low, high = (response / spend).min(axis=1), (response / spend).max(axis=1)
        while (high - low).max() > 1e-10:
            middle = (low + high) / 2
            above = np.sort(response - middle[:, None] * spend)[:, trim : pairs - trim].sum(axis=1) > 0
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        roots.append(low)
    return np.column_stack(roots)


def sample(rows: int, pairs: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    spend = rng.lognormal(0, 0.5, (rows, pairs))
    return spend, 2 * spend + rng.standard_t(3, (rows, pairs))


def sweeps() -> Rows:
    for pairs in (20, 50, 105):
        arguments = *sample(1_000, pairs), pairs // 4
        np.testing.assert_allclose(sweep.solve(*arguments)[0], numpy_roots(*arguments), atol=1e-8)
        ours, plain = (best_seconds(partial(solve, *arguments)) for solve in (sweep.solve, numpy_roots))
        yield [pairs, f"{1e3 * ours:.1f}", f"{1e3 * plain:.0f}", f"{plain / ours:.0f}"]


def intervals() -> Rows:
    for pairs in (10, 20, 50, 105, 2_000):
        (spend,), (response,) = sample(1, pairs)
        fit = trimmed_match(spend, response)
        seconds = best_seconds(partial(trimmed_match, spend, response)), best_seconds(fit.exact_interval)
        yield [pairs, *(f"{1e3 * one:.1f}" for one in seconds)]


def design_command(folder: Path, geos: int, days: int) -> list[object]:
    response, spend = daily_pretest(geos, days, np.random.default_rng(0))
    path = folder / f"pretest-{geos}.csv"
    daily_panel(response=response, spend=spend).write_csv(path)
    return [*BIDLIFT, "geo", "design", path, "--budget", 1e6, "--test-days", 14, "--out", folder, "--json"]


def analyze_command(folder: Path, pairs: int) -> list[object]:
    response, spend = daily_pretest(2 * pairs, 56, np.random.default_rng(0))
    geo, day = np.indices(response.shape)
    treated = (geo + np.random.default_rng(0).integers(2, size=pairs)[geo // 2]) % 2
    spend *= treated * (day >= 28)
    path = folder / f"test-{pairs}.csv"
    daily_panel(response=response + 3 * spend, spend=spend, pair=geo // 2, assignment=treated).write_csv(path)
    dates = "--test-start", "2026-02-02", "--test-end", "2026-03-01"
    return [*BIDLIFT, "geo", "analyze", path, *dates, "--json"]


def commands(folder: Path) -> Rows:
    jobs = [
        ("design, 100 geos", design_command(folder, 100, 42), True),
        ("design, 210 geos by 364 days", design_command(folder, 210, 364), False),
        ("analyze, 50 pairs", analyze_command(folder, 50), True),
        ("analyze, 2,000 pairs", analyze_command(folder, 2_000), False),
    ]
    for name, command, cold in jobs:
        if cold:
            os.environ["NUMBA_CACHE_DIR"] = str(folder / str(time.monotonic_ns()))
        for label in (f"{name}, first run after installation", name) if cold else (name,):
            before, result, after = os.times(), run(command), os.times()
            cpu = after.children_user + after.children_system - before.children_user - before.children_system
            yield [label, f"{result.seconds:.1f}", f"{cpu:.1f}", f"{result.peak_mb:.0f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table(["Command, start-up included", "Seconds", "CPU seconds", "Peak MB"], commands(Path(folder)))
    table(["Pairs", "Sweep, every trim (µs an experiment)", "NumPy bisection (µs)", "Ratio"], sweeps())
    table(["Pairs", "Estimate and t intervals (ms)", "Exact interval (ms)"], intervals())


if __name__ == "__main__":
    main()
