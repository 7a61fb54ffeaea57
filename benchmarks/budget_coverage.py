"""Bias and coverage of `bidlift ab` on simulated campaigns with a known effect."""

import argparse
from collections.abc import Iterator

import numpy as np

from analysis.budget import shared_budget_test, split_budget_test
from benchmarks.budget_simulation import EFFECT, simulate_campaigns
from benchmarks.measure import table

SIZES = (200, 1_300, 15_000)


def summary(draws: list[tuple[float, bool]]) -> list[str]:
    """Bias with its Monte Carlo error, and coverage."""
    estimates, covered = np.array(draws).T
    error = estimates.std() / np.sqrt(len(draws))
    return [f"{estimates.mean() - EFFECT:+.4f} ± {error:.4f}", f"{covered.mean():.1%}"]


def main_rows(repeats: int) -> Iterator[list[object]]:
    for size in SIZES:
        rng = np.random.default_rng(size)
        ours, naive, paper = [], [], []
        for _ in range(repeats):
            result = shared_budget_test(*simulate_campaigns(rng, size))
            ours.append((result.estimate, result.interval.contains(EFFECT)))
            naive.append((result.naive.estimate, result.naive.interval.contains(EFFECT)))
            paper.append(result.paper_interval.contains(EFFECT))
        yield [f"{size:,}", *summary(ours), f"{np.mean(paper):.1%}", *summary(naive)]


def variant_rows(repeats: int) -> Iterator[list[object]]:
    variants = {
        "Shared, `--no-propensity`": (shared_budget_test, {}, {"propensity": False}),
        "Shared, `--bandwidth auto`": (shared_budget_test, {}, {"bandwidth": "auto"}),
        "Shared, test share 0.2": (shared_budget_test, {"test_share": 0.2}, {"test_share": 0.2}),
        "Shared, pacing chases the better arm": (shared_budget_test, {"chasing": 4}, {}),
        "Split": (split_budget_test, {"design": "split"}, {}),
        "Split, test share 0.2": (
            split_budget_test,
            {"design": "split", "test_share": 0.2},
            {"test_share": 0.2},
        ),
        "Shared, ten rewards an arm in the median campaign": (shared_budget_test, {"counted": True}, {}),
    }
    for seed, (name, (estimator, market, options)) in enumerate(variants.items()):
        rng = np.random.default_rng(seed)
        results = (estimator(*simulate_campaigns(rng, 1_300, **market), **options) for _ in range(repeats))
        yield [name, *summary([(one.estimate, one.interval.contains(EFFECT)) for one in results])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2_000)
    repeats = parser.parse_args().repeats
    table(
        ["Campaigns", "Bias", "Coverage", "Paper's coverage", "Naive bias", "Naive coverage"],
        main_rows(repeats),
    )
    table(["1,300 campaigns", "Bias", "Coverage"], variant_rows(repeats))


if __name__ == "__main__":
    main()
