"""Time and memory of the unpaired geo commands at 210 markets by two years of days, start-up included."""

import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.geo_simulation import daily_pretest
from benchmarks.measure import BIDLIFT, run, table

GEOS, DAYS = 210, [date(2024, 1, 1) + timedelta(day) for day in range(730)]


def commands(folder: Path) -> Iterator[list[object]]:
    sales, _ = daily_pretest(GEOS, len(DAYS), np.random.default_rng(0))
    names, panel = [f"market-{at}" for at in range(GEOS)], folder / "sales.csv"
    rows = {"date": DAYS * GEOS, "geo": np.repeat(names, len(DAYS)), "sales": sales.ravel().round(2)}
    pl.DataFrame(rows).write_csv(panel)
    select = ["select", panel, "--test-days", 28, "--out", folder, "--markets"]
    analyze = ["analyze", panel, "--test-start", DAYS[-28], "--test-end", DAYS[-1]]
    for name, words, target in (
        ("select, 50 markets", [*select, 50], 10),
        ("select, 5 markets", [*select, 5], 10),
        ("analyze, that selection", [*analyze, "--assignment", folder / "assignment.csv"], 3),
        ("analyze, 1 treated", [*analyze, "--treated", names[100]], 3),
        ("analyze, 105 treated", [*analyze, "--treated", ",".join(names[::2])], 3),
    ):
        done = run([*BIDLIFT, "geo", *words, "--json"])
        yield [name, f"{done.seconds:.1f}", target, f"{done.peak_mb:.0f}", 500]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table(["geo", "Seconds", "Target", "Peak MB", "Target"], commands(Path(scratch)))
