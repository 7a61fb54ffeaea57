"""How the time of `bidlift ab` grows with the number of campaigns."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from analysis.budget import analyze_campaigns, shared_budget_test
from benchmarks.budget_simulation import simulate_campaigns
from benchmarks.measure import BIDLIFT, best_seconds, run, table

SIZES = (3_500, 35_000, 350_000)


def rows(folder: Path) -> Iterator[list[str]]:
    for size in SIZES:
        amounts = simulate_campaigns(np.random.default_rng(0), size)
        path = folder / "campaigns.csv"
        pl.DataFrame({"campaign": np.arange(size), **amounts._asdict()}).write_csv(path)
        jobs = (partial(shared_budget_test, *amounts), partial(analyze_campaigns, path))
        each = [f"{1e6 * best_seconds(job, 5) / size:.2f}" for job in jobs]
        command = run([*BIDLIFT, "ab", path, "--report", folder / "ab.html"])
        yield [f"{size:,}", *each, f"{command.seconds:.1f}", f"{command.peak_mb:.0f}"]


def main() -> None:
    print("Growth is linear where the time for each campaign does not rise.")
    headings = ["From arrays, µs each", "From CSV, µs each", "Command with report, seconds", "Peak MB"]
    with tempfile.TemporaryDirectory() as folder:
        table(["Campaigns", *headings], rows(Path(folder)))


if __name__ == "__main__":
    main()
