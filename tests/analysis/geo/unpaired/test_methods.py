import json

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize

from analysis.geo.unpaired.methods import fit_groups, simplex_weights
from analysis.geo.unpaired.placebos import estimate_effect, margin, placebo_groups, placebos_needed
from analysis.geo.unpaired.series import Series
from tests.analysis.geo.unpaired.arrays import market_sales, read_series
from tests.support import reference_data

METHODS = ["ridge", "tbr", "synthetic", "sdid"]


def expected(name):
    return json.loads(reference_data("geo/expected_unpaired.json").read_text())[name]


def effect(series, treated, method, level=0.9, placebos=None):
    groups = placebo_groups(len(series) - len(treated), len(treated), np.random.default_rng(0))
    return estimate_effect(series, np.array(treated), method, groups[:placebos], level)


def reference(name, half_life):
    case = expected(name)
    path = reference_data(f"geo/{name}")
    return read_series(path, case["treated"], case["test_start"], case["test_end"], half_life)


def test_time_based_regression_matches_matched_markets():
    case, path = expected("unpaired_experiment.csv.gz"), reference_data("geo/unpaired_experiment.csv.gz")
    names = pl.read_csv(path).filter(assignment="treatment")["geo"].unique().cast(pl.String)
    for run in case["runs"]:
        series, treated, _ = read_series(
            path, names, case["test_start"], run["cooldown_end"] or case["test_end"], 21
        )
        assert effect(series, treated, "tbr").estimate == pytest.approx(run["incremental_response"], rel=1e-9)


def test_synthetic_control_matches_augsynth():
    series, treated, names = reference("two_cities.csv.gz", 21)
    wanted = expected("two_cities.csv.gz")["synthetic_control"]
    found = effect(series, treated, "synthetic", placebos=1)
    assert found.estimate / 30 == pytest.approx(wanted["effect_per_geo_and_day"], abs=0.005)
    on_response = dict(zip(names, found.weights * series.means[treated].mean() / series.means, strict=True))
    for name, weight in wanted["largest_weights"].items():
        assert on_response[name] == pytest.approx(weight, abs=1e-3)


def test_synthetic_difference_in_differences_matches_synthdid():
    series, treated, _ = reference("prop99.csv.gz", 3)
    wanted = expected("prop99.csv.gz")["sdid"]["effect_per_year"]
    assert effect(series, treated, "sdid").estimate / 12 == pytest.approx(wanted, abs=0.005)


def test_ridge_is_a_penalised_regression_with_weights_that_sum_to_one():
    series, group = Series(market_sales(12, 40), 34, 3), np.array([[2, 7]])
    others, shares = np.delete(np.arange(12), group), series.shares(group)[0]
    target, donors = shares @ series.innovations[group[0]], series.innovations[others]
    best = minimize(
        lambda w: 1e4 * (np.mean((target - w @ donors) ** 2) + series.penalty * w @ w),
        np.full(10, 0.1),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    )
    contrast = fit_groups(series, group, "ridge").contrasts[0]
    assert contrast[group[0]] == pytest.approx(shares)
    assert -contrast[others] == pytest.approx(best.x, abs=1e-5)


def test_simplex_weights_meet_the_conditions_for_a_minimum():
    misses = np.random.default_rng(1).normal(1, 3, (9, 14))
    weights = simplex_weights(misses)
    slopes = misses.T @ misses @ weights
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert slopes[weights > 0] == pytest.approx(slopes.min())


@pytest.mark.parametrize("method", METHODS)
def test_an_added_effect_moves_the_estimate_by_itself_and_leaves_the_width(method):
    sales = market_sales(20, 40)
    plain = effect(Series(sales.copy(), 33, 3), [1, 5], method, placebos=19)
    sales[[1, 5], 33:] += 500
    raised = effect(Series(sales, 33, 3), [1, 5], method, placebos=19)
    assert raised.estimate - plain.estimate == pytest.approx(2 * 7 * 500)
    assert raised.margins == pytest.approx(plain.margins)


@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_no_effect_as_often_as_they_say(method):
    runs = [effect(Series(market_sales(24, 34, seed), 30, 3), [0, 1], method, 0.8, 19) for seed in range(100)]
    assert 0.68 <= np.mean([run.interval.contains(0) for run in runs]) <= 0.92
    assert all(run.interval.contains(0) == (run.p_value > 0.2) for run in runs)


@pytest.mark.parametrize("treated", [[0, 1, 2], [27, 28, 29]], ids=["quiet", "noisy"])
def test_large_quiet_markets_and_small_noisy_ones_are_covered_alike(treated):
    rng, noise = np.random.default_rng(0), np.geomspace(0.01, 0.1, 30)[:, None]
    panels = (Series((1 + noise * rng.normal(size=(30, 26))) / noise**2, 24, 3) for _ in range(200))
    covered = [effect(one, treated, "ridge", 0.8, 99).interval.contains(0) for one in panels]
    assert 0.72 <= np.mean(covered) <= 0.92


@pytest.mark.parametrize("method", METHODS)
def test_a_geo_that_never_varies_leaves_the_interval_finite(method):
    sales = market_sales(20, 40)
    sales[4] = 100
    assert np.isfinite(effect(Series(sales, 33, 3), [1], method).placebos).all()


@pytest.mark.parametrize(("level", "fewest"), [(0.8, 4), (0.9, 9), (0.95, 19), (0.99, 99)])
def test_too_few_placebos_bound_nothing(level, fewest):
    errors = -np.arange(1.0, fewest + 1)
    assert placebos_needed(level) == fewest
    assert (margin(errors, level), margin(errors[1:], level)) == (fewest, np.inf)
