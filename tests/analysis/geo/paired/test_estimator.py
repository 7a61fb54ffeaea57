import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from analysis.geo import trimmed_match
from analysis.geo.paired import sweep
from bidlift.errors import InputError
from tests.analysis.geo.paired import brute_force
from tests.support import bidlift, reference_data


def small_integers(least_spend):
    """So few values that spends, slopes and residuals tie all the time."""
    return st.lists(st.tuples(st.integers(least_spend, 4), st.integers(-6, 6)), min_size=4, max_size=8)


def sample(pairs, seed, spend_noise=0.0):
    rng = np.random.default_rng(seed)
    spend = rng.lognormal(0, 0.5, pairs) + spend_noise * rng.normal(size=pairs)
    return spend, 2 * spend + rng.standard_t(3, pairs)


def test_matches_the_reference_results():
    # Estimates and errors are google/trimmed_match's; the intervals come from a separate scan.
    expected = json.loads(reference_data("geo/expected.json").read_text())
    for case in expected["cases"]:
        for run in case["runs"]:
            given = {**case, **run}
            names = ("test_start", "test_end", "cooldown_end", "trim_rate")
            flags = [f"--{name.replace('_', '-')}={given[name]}" for name in names if given[name] is not None]
            found = bidlift(
                "geo", "analyze", reference_data(f"geo/{expected['file']}"), *flags, "--json"
            ).json()
            for key in ("pairs", "trimmed_per_tail", "estimate", "standard_error", "interval"):
                assert found[key] == pytest.approx(given[key], rel=1e-7)


@settings(max_examples=300)
@given(small_integers(-3) | small_integers(0) | small_integers(1))
def test_every_trim_agrees_with_brute_force(pairs):
    x, y = zip(*pairs, strict=True)
    (estimates,), (variances,) = sweep.solve(np.array([x], float), np.array([y], float), (len(x) - 2) // 2)
    for trim, (estimate, variance) in enumerate(zip(estimates, variances, strict=True)):
        roots = brute_force.roots(x, y, trim)
        if math.isnan(estimate):
            # What is left are single points and ends of stretches where the trimmed mean is flat at zero.
            assert sum(sorted(x)[trim : len(x) - trim]) == 0
            continue
        root = min(roots, key=lambda root: abs(root - estimate))
        assert estimate == pytest.approx(float(root), abs=1e-9)
        assert math.sqrt(variance) == pytest.approx(brute_force.standard_error(x, y, trim, root), abs=1e-9)
        least = min(brute_force.asymmetry(x, y, trim, other) for other in roots)
        assert brute_force.asymmetry(x, y, trim, root) == least


@given(small_integers(1) | small_integers(-3).filter(lambda pairs: sum(x for x, _ in pairs)), st.randoms())
def test_row_order_changes_nothing(pairs, random):
    fits = [trimmed_match(*zip(*rows, strict=True)) for rows in (pairs, random.sample(pairs, len(pairs)))]
    first, second = (
        (f.estimate, f.standard_error, f.interval, f.trimmed_per_tail, f.p_value()) for f in fits
    )
    assert first == second


@pytest.mark.parametrize("seed", range(12))
def test_t_interval_is_the_hull_of_a_fine_scan(seed):
    x, y = sample(9 + seed, seed, spend_noise=seed % 3)
    if seed % 2:
        x, y = x.round(), y.round(1)
    grid = 2 + np.tan(np.linspace(-1.5707, 1.5707, 4001))
    for one in trimmed_match(x, y).candidates:
        trim = one.trimmed_per_tail
        critical = stats.t.ppf(0.95, len(x) - 2 * trim - 1)

        def excess(theta, trim=trim, critical=critical):
            return np.abs(brute_force.studentized(y - np.multiply.outer(theta, x), trim)) - critical

        first, last = np.flatnonzero(excess(grid) <= 0)[[0, -1]]
        low = optimize.brentq(excess, grid[first - 1], grid[first]) if first else -math.inf
        high = optimize.brentq(excess, grid[last], grid[last + 1]) if last < len(grid) - 1 else math.inf
        assert one.interval == pytest.approx((low, high), abs=1e-8)


def test_data_driven_trim_has_the_least_error_up_to_a_quarter():
    x, y = sample(23, 5)
    fit = trimmed_match(x, y)
    errors = [trimmed_match(x, y, trim / 23).standard_error for trim in range(6)]
    assert (len(fit.candidates), fit.trimmed_per_tail) == (6, np.argmin(errors))
    kept = np.delete(np.arange(23), fit.trimmed_pairs)
    assert len(kept) == 23 - 2 * fit.trimmed_per_tail < 23
    assert fit.estimate == pytest.approx(y[kept].sum() / x[kept].sum())


def test_trim_rate_is_not_rounded_up_by_floating_point():
    assert trimmed_match(*sample(50, 0), trim_rate=7 / 50).trimmed_per_tail == 7


def test_a_huge_outlier_costs_no_digits():
    x, y = sample(20, 1)
    fits = [trimmed_match(x, np.append(y[:-1], outlier), 0.1) for outlier in (1e3, 1e18)]
    assert fits[1].interval == pytest.approx(fits[0].interval, rel=1e-10)


def test_a_perfect_fit_gives_a_point():
    fit = trimmed_match(np.arange(1, 13), 2.5 * np.arange(1, 13))
    assert (fit.estimate, fit.standard_error) == (2.5, 0)
    assert (*fit.interval, *fit.exact_interval()) == pytest.approx([2.5] * 4)


def test_two_thousand_pairs():
    x, y = sample(2000, 0)
    fit = trimmed_match(x, y, 0.1)
    assert fit.estimate == pytest.approx(optimize.brentq(lambda t: stats.trim_mean(y - t * x, 0.1), 0, 4))


@pytest.mark.parametrize(("pairs", "trim_rate"), [(6, None), (9, None), (11, None), (10, 0.2), (8, 0)])
def test_sign_flip_test_agrees_with_trying_every_flip(pairs, trim_rate):
    x, y = sample(pairs, pairs)
    fit = trimmed_match(x, y, trim_rate)
    trims = range(pairs // 4 + 1) if trim_rate is None else [fit.trimmed_per_tail]

    def p_value(theta):
        return brute_force.sign_flip_p_value(y - theta * x, trims)

    assert [fit.p_value(theta) for theta in (0, 1, 2.5)] == [p_value(theta) for theta in (0, 1, 2.5)]
    low, high = fit.exact_interval()
    assert min(p_value(low + 1e-9), p_value(high - 1e-9)) > 0.1
    assert max(p_value(end) for step in (1e-5, 0.01, 0.1, 1) for end in (low - step, high + step)) <= 0.1


def test_random_flips_keep_the_level_and_follow_the_seed():
    rejected = sum(trimmed_match(*sample(20, seed)).p_value(2, rng=seed) <= 0.1 for seed in range(600))
    assert 40 <= rejected <= 80
    fit = trimmed_match(*sample(30, 0))
    assert fit.exact_interval(rng=1) == fit.exact_interval(rng=1) != fit.exact_interval(rng=2)


def test_intervals_are_unbounded_when_spend_differs_only_by_chance():
    fit = trimmed_match([3, -2, 1, -4, 5, -1, 2, -3], [1, 2, -3, 4, 2, -1, 5, 2])
    assert fit.interval == fit.exact_interval() == (-math.inf, math.inf)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, math.nan, 4], [1, 2, 3, 4]), "position 2"),
        (([1, 2, 3], [1, 2, 3, 4]), "3 spend differences and 4"),
        (([0, 0, 0], [1, 2, 3]), "is zero"),
        (([1, -1, 2, -2], [1, 2, 3, 4], 0), "add up to zero"),
        (([1, 2, 3, 4], [1, 2, 3, 4], 0.4), "fewer than 2"),
        (([1, 2, 3, 4], [1, 2, 3, 4], -1), "trim rate"),
        (([1, 2, 3, 4], [1, 2, 3, 4], None, 90), "confidence"),
        ((np.ones(5001), np.ones(5001)), "5,000 pairs"),
        ((["a", "b", "c"], [1, 2, 3]), "must be numbers"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        trimmed_match(*arguments)
