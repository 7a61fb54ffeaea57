"""A design's promise, against the analysis itself."""

import numpy as np
import polars as pl
import pytest

from analysis.geo import design_experiment, trimmed_match
from analysis.geo.design.power import Rehearsal
from analysis.geo.paired.signflip import draw_flips
from benchmarks.experiment_targets import rolling_power, weekly_sales
from tests.analysis.geo.design.test_simulation import KINDS, planned
from tests.analysis.geo.simulated import pretest
from tests.support import reference_data

PANEL = pretest(24)


def design(panel=PANEL, **options):
    return design_experiment(panel, **{"budget": 5000, "test_days": 14, "simulations": 100} | options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rehearsal_finds_what_the_exact_interval_finds(kind):
    plan = planned(kind, pairs=9)
    draws = plan.draw(25, np.random.default_rng(0))
    intervals = [
        trimmed_match(*one).exact_interval() for one in zip(*plan.differences(draws, 0.8), strict=True)
    ]
    expected = [interval.low > 0 for interval in intervals]
    assert 0 < sum(expected) < len(expected)
    assert Rehearsal(plan, draws, draw_flips(9, 200, 0)).finds(0.8, plan.budget, 0.1).tolist() == expected


def test_the_promise_is_kept_on_real_sales():
    found = rolling_power(weekly_sales(reference_data("geo/avocado_sales.csv.gz")), 52, 8, 11)
    promised, paper = found.mean(axis=0)
    assert len(found) >= 15
    assert paper < promised
    assert 0.65 <= promised < 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_budget_needed_detects_the_target(kind):
    needed = design(kind=kind, pairs=12, target_iroas=0.5).target.budget_needed
    funded = design(kind=kind, pairs=12, budget=needed, target_iroas=0.5)
    assert funded.chosen.minimum_detectable_iroas == pytest.approx(0.5, rel=0.06)
    assert funded.target.simulated_power == pytest.approx(0.8, abs=0.04)


def test_weekly_looks_plan_for_the_last_looks_level():
    weekly = design(weekly_looks=True).chosen.minimum_detectable_iroas
    assert weekly == pytest.approx(design(confidence_level=0.92).chosen.minimum_detectable_iroas, rel=0.02)
    assert weekly > design().chosen.minimum_detectable_iroas


def test_pairs_too_few_for_the_level_promise_nothing():
    found = design(pairs=5, confidence_level=0.95, target_iroas=2)
    assert (found.chosen.minimum_detectable_iroas, found.target.budget_needed) == (None, None)
    assert "can detect no iROAS" in str(found)


def test_a_quiet_evaluation_period_does_not_make_the_promise():
    is_early = pl.col("date").rank("dense") <= 14
    quiet = PANEL.with_columns(response=pl.col("response") * pl.when(is_early).then(0.1).otherwise(1))
    usual, found = design(pairs=12).chosen, design(quiet, pairs=12).chosen
    assert found.rmse == pytest.approx(usual.rmse / 10)
    assert found.minimum_detectable_iroas > 0.7 * usual.minimum_detectable_iroas


def test_a_growing_business_is_promised_what_its_present_size_allows():
    weeks_ago = (pl.col("date").max() - pl.col("date")).dt.total_days() / 7
    growing = PANEL.with_columns(response=pl.col("response") * 0.7**weeks_ago)
    recent = design(PANEL.with_columns(response=pl.col("response") * 0.72), pairs=12).chosen
    assert design(growing, pairs=12).chosen.minimum_detectable_iroas > 0.85 * recent.minimum_detectable_iroas
