"""Campaigns with a known change in cost, for the budget benchmarks, tests and example."""

from typing import NamedTuple

import numpy as np

EFFECT = -0.02


class Amounts(NamedTuple):
    spend_test: np.ndarray
    spend_control: np.ndarray
    reward_test: np.ndarray
    reward_control: np.ndarray


def simulate_campaigns(
    rng: np.random.Generator,
    count: int,
    *,
    design: str = "shared",
    test_share: float = 0.5,
    chasing: float = 0.0,
    effect: float = EFFECT,
    mean_tilt: float = -0.06,
    budget_sigma: float = 2.0,
    counted: bool = False,
) -> Amounts:
    """Lognormal budgets, and a test arm whose log CPX differs by ``effect`` on average at equal spend.

    Log CPX rises by 0.3 for each unit of log spend per request. Under a shared budget the test arm
    spends about 6% less (``mean_tilt``); small campaigns are more lopsided and noisier than large ones. With
    ``chasing``, pacing moves money to each campaign's better arm, which the shared estimator rules out.
    With ``counted``, rewards are Poisson counts: about ten in each arm of the median campaign.
    """
    budget = rng.lognormal(7, budget_sigma, count)
    smallness = 1 / (1 + np.sqrt(budget / np.exp(7)))
    own_effect = rng.normal(0, 0.02, count)
    if design == "shared":
        tilt = rng.normal(mean_tilt, 0.08 + 0.2 * smallness) - chasing * own_effect
    else:
        tilt = rng.normal(0, 0.01, count)
    odds = np.exp(tilt) * test_share / (1 - test_share)
    spend_test, spend_control = budget * odds / (1 + odds), budget / (1 + odds)
    noise = rng.normal(0, 0.01 + 0.06 * smallness)
    cost_control = rng.lognormal(-1, 0.5, count)
    cost_test = cost_control * np.exp(effect + own_effect + 0.3 * tilt + noise)
    rewards = np.array([spend_test / cost_test, spend_control / cost_control])
    return Amounts(spend_test, spend_control, *(rng.poisson(rewards / 150) if counted else rewards))


def weekly_campaigns(rng: np.random.Generator, count: int, volumes: np.ndarray, design: str) -> np.ndarray:
    """An A/A test in independent weeks: the four amounts, by week and campaign."""
    budget = rng.lognormal(7, 2, count)
    smallness = 1 / (1 + np.sqrt(budget / np.exp(7)))
    shape = len(volumes), count
    tilt = rng.normal(0, 0.08 + 0.2 * smallness if design == "shared" else 0.01, shape)
    spend = np.outer(volumes, budget) / (1 + np.exp([-tilt, tilt]))
    # Half to each arm. On one arm alone, the noise would make the arms truly differ once weeks are summed.
    half_gap = (0.3 * tilt + rng.normal(0, 0.02 + 0.06 * smallness, shape)) / 2
    return np.concatenate([spend, spend / np.exp([half_gap, -half_gap])])
