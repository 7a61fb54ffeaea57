import math

import numpy as np
import pytest
from scipy import stats

from analysis.budget import shared_budget_test, split_budget_test
from analysis.budget.traffic import Traffic
from benchmarks.budget_simulation import EFFECT, simulate_campaigns
from bidlift.errors import InputError


@pytest.fixture
def amounts():
    return simulate_campaigns(np.random.default_rng(0), 400)


def logs(amounts):
    spend_test, spend_control, reward_test, reward_control = amounts
    y = np.log(spend_test / reward_test) - np.log(spend_control / reward_control)
    return y, np.log(spend_test / spend_control), spend_test + spend_control


def by_matrices(y, x, weights):
    """The intercept, its HC3 error and its t interval, from the hat matrix."""
    solver = np.linalg.solve((x.T * weights) @ x, x.T * weights)
    residuals, leverage = y - x @ solver @ y, np.diag(x @ solver)
    error = np.sqrt((solver @ np.diag((residuals / (1 - leverage)) ** 2) @ solver.T)[0, 0])
    estimate = solver[0] @ y
    return estimate, error, *stats.t.interval(0.95, 1 / np.sum(solver[0] ** 2) - 1, estimate, error)


def figures(result):
    return result.estimate, result.standard_error, *result.interval


@pytest.mark.parametrize("propensity", [True, False])
def test_shared_agrees_with_the_direct_kernel_sum_and_the_hat_matrix(amounts, propensity):
    y, z, spend = logs(amounts)
    inside = np.abs(z) <= 0.1
    kernel = stats.norm.pdf(np.subtract.outer(np.log(spend), np.log(spend)))
    weights = spend * kernel.sum(axis=1) / (kernel @ inside) if propensity else spend
    expected = by_matrices(y[inside], np.vander(z[inside], 2, increasing=True), weights[inside])
    result = shared_budget_test(*amounts, propensity=propensity)
    assert figures(result) == pytest.approx(expected, rel=1e-4 if propensity else 1e-9)


def test_rule_of_thumb_and_the_papers_interval(amounts):
    y, z, spend = logs(amounts)
    quartic, (low, high) = np.polyfit(z, y, 4), np.percentile(z, [2.5, 97.5])
    variance = np.sum((y - np.polyval(quartic, z)) ** 2) / (len(z) - 5)
    curvature = np.polyval(np.polyder(quartic, 2), z[(low <= z) & (z <= high)])
    suggested = 1.35096 * (variance * (high - low) / np.sum(curvature**2)) ** 0.2
    assert shared_budget_test(*amounts, bandwidth="auto").bandwidth == pytest.approx(suggested)

    y, z, spend = (values[np.abs(z) <= 0.1] for values in (y, z, spend))
    line = np.polyfit(z, y, 1, w=np.sqrt(spend))
    error = np.linalg.norm(spend * (y - np.polyval(line, z))) / spend.sum()
    margin = (1.959964 + (0.1 / suggested) ** 2.5 / 2) * error
    result = shared_budget_test(*amounts, propensity=False)
    assert result.paper_interval == pytest.approx((line[1] - margin, line[1] + margin))
    assert [fit.bandwidth for fit in result.bandwidths] == pytest.approx(sorted([0.05, 0.1, 0.2, suggested]))


def test_split_is_the_weighted_mean_and_checks_its_balance(amounts):
    split = simulate_campaigns(np.random.default_rng(0), 100, design="split", test_share=0.2)
    y, _, spend = logs(split)
    result = split_budget_test(*split, test_share=0.2)
    assert figures(result) == pytest.approx(by_matrices(y, np.ones((100, 1)), spend))
    assert result.balanced
    assert not split_budget_test(*split).balanced
    assert "unbalanced" in " ".join(split_budget_test(*amounts).faults)


def test_covers_a_known_effect_where_the_naive_comparison_does_not():
    rng = np.random.default_rng(1)
    results = [shared_budget_test(*simulate_campaigns(rng, 200)) for _ in range(500)]
    assert np.mean([one.estimate for one in results]) == pytest.approx(EFFECT, abs=0.0015)
    assert 0.93 <= np.mean([one.interval.contains(EFFECT) for one in results]) <= 0.97
    assert np.mean([one.naive.interval.contains(EFFECT) for one in results]) < 0.6


def test_units_order_and_the_arms_names_do_not_matter(amounts):
    expected = shared_budget_test(*amounts)
    test, control, reward_test, reward_control = (values[::-1] for values in amounts)
    swapped = shared_budget_test(control * 1e9, test * 1e9, reward_control / 1e3, reward_test / 1e3)
    assert (-swapped.estimate, swapped.standard_error) == pytest.approx(figures(expected)[:2])


def test_arms_that_cost_the_same_show_no_difference_from_rounding(amounts):
    spend = np.array(amounts[:2])
    assert figures(shared_budget_test(*spend, *spend / 3)) == (0, 0, 0, 0)


def test_a_zero_drops_the_campaign_and_its_spend_is_reported(amounts):
    extra = (np.sum(amounts[:2]) / 4, 0, 5, 0)
    result = shared_budget_test(*(np.append(*pair) for pair in zip(amounts, extra, strict=True)))
    assert figures(result) == figures(shared_budget_test(*amounts))
    assert "1 of 401 campaigns, with 20.0% of the spend" in result.warnings[0]


def test_better_and_worse_follow_the_papers_rule(amounts):
    test, control, reward_test, reward_control = amounts
    cheaper = test / reward_test < control / reward_control
    campaigns = shared_budget_test(*amounts).campaigns
    assert (campaigns.better() == np.where(test < control, reward_test > reward_control, cheaper)).all()
    assert (campaigns.worse() == np.where(test > control, reward_test < reward_control, ~cheaper)).all()


def test_one_giant_campaign_gives_an_unbounded_interval():
    spend = [1e9, 1, 1, 1]
    result = split_budget_test(spend, spend, [9, 5, 6, 7], [5] * 4)
    assert result.interval == (-math.inf, math.inf)
    assert "unbounded" in result.warnings[0]


def test_the_predicted_bias_of_small_counts_in_unequal_arms_is_the_real_one():
    rng, ones = np.random.default_rng(0), np.ones(20_000)
    rewards = rng.poisson(20 * ones), rng.poisson(80 * ones)
    result = split_budget_test(ones, 4 * ones, *rewards, test_share=0.2)
    assert result.estimate == pytest.approx(result.campaigns.small_count_bias, rel=0.25)
    assert "smaller arm look dearer" in result.warnings[0]


FIVE = [10.0] * 5


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        (([10, -1, 10, 10, 10], FIVE, FIVE, FIVE), {}, r"spend_test\[1\] is -1, which is negative"),
        ((FIVE, FIVE, [math.nan] * 5, FIVE), {}, r"reward_test\[0\] is nan"),
        ((FIVE, FIVE, FIVE, FIVE[1:]), {}, "reward_control 4"),
        ((FIVE, FIVE, FIVE, [0] * 5), {}, "No campaign has both"),
        (([10, 10, 20, 30, 40], FIVE, FIVE, FIVE), {}, "inside the bandwidth: 2 of 5"),
        (([10.5] * 5, FIVE, FIVE, FIVE), {}, "same log spend ratio"),
        ((FIVE,) * 4, {"bandwidth": "auto"}, "rule-of-thumb"),
        ((FIVE,) * 4, {"bandwidth": math.nan}, "bandwidth must be"),
        ((FIVE,) * 4, {"test_share": 50}, "test share must be"),
    ],
)
def test_refusals(arrays, options, message):
    with pytest.raises(InputError, match=message):
        shared_budget_test(*arrays, **options)


@pytest.mark.parametrize(("test", "control"), [(520, 480), (0, 12), (5_004_000, 4_996_000)])
def test_the_traffic_check_is_the_exact_binomial_test(test, control):
    expected = stats.binomtest(test, test + control).pvalue
    assert Traffic(test, control, 0.5).p_value == pytest.approx(expected)
