import numpy as np
import pytest
from scipy import stats

from analysis.geo.paired.alternatives import rank_estimate, sign_estimate, signed_rank_p_value
from analysis.geo.paired.checks import ks_p_value, kurtosis


def sign_test(residuals):
    return stats.binomtest(int((residuals > 0).sum()), len(residuals)).pvalue


def rank_test(residuals):
    return stats.wilcoxon(residuals, method="exact").pvalue


@pytest.mark.parametrize("pairs", [8, 13, 24])
@pytest.mark.parametrize(("estimator", "test"), [(sign_estimate, sign_test), (rank_estimate, rank_test)])
def test_intervals_end_where_scipys_tests_begin_to_reject(pairs, estimator, test):
    rng = np.random.default_rng(pairs)
    x = rng.lognormal(size=pairs) * np.where(np.arange(pairs) == 9, -1, 1)
    y = 2 * x + rng.normal(size=pairs)
    found = estimator(x, y, 0.9)
    low, high = found.interval
    assert min(test(y - (low + 1e-9) * x), test(y - (high - 1e-9) * x)) > 0.1
    assert max(test(y - (low - 1e-9) * x), test(y - (high + 1e-9) * x)) <= 0.1
    assert test(y - (found.estimate + 1e-9) * x) > 0.9


@pytest.mark.parametrize("pairs", [10, 11, 320])
def test_with_equal_spends_they_are_the_median_and_hodges_lehmann(pairs):
    y = np.random.default_rng(0).normal(size=pairs)
    walsh = np.add.outer(y, y)[np.triu_indices(pairs)] / 2
    assert sign_estimate(np.ones(pairs), y, 0.9).estimate == pytest.approx(np.median(y))
    assert rank_estimate(np.ones(pairs), y, 0.9).estimate == pytest.approx(np.median(walsh))


@pytest.mark.parametrize(("size", "method"), [(7, "exact"), (40, "exact"), (400, "approx")])
def test_checks_agree_with_scipy(size, method):
    rng = np.random.default_rng(size)
    first, second = rng.normal(0.1, 1, size), rng.normal(0.3, 1.5, size)
    assert signed_rank_p_value(first) == pytest.approx(stats.wilcoxon(first, method=method).pvalue)
    assert ks_p_value(first, second) == pytest.approx(stats.ks_2samp(first, second, method="exact").pvalue)
    assert kurtosis(first) == pytest.approx(stats.kurtosis(first, fisher=False))
