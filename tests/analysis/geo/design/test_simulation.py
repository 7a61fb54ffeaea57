from dataclasses import replace

import numpy as np
import pytest

from analysis.geo import trimmed_match
from analysis.geo.design.balance import assign
from analysis.geo.design.simulation import PlannedExperiment, detection_factor, rmse

KINDS = ["holdback", "heavy-up", "go-dark"]


def planned(kind="holdback", seed=0, pairs=30):
    rng = np.random.default_rng(seed)
    response = rng.uniform(500, 1500, pairs) + rng.normal(0, 30, (2, pairs))
    return PlannedExperiment(response, response * rng.uniform(0.01, 0.02, (2, pairs)), 300.0, kind)


@pytest.mark.parametrize("kind", KINDS)
def test_a_draw_is_the_experiment_played_out_geo_by_geo(kind):
    plan, pairs = planned(kind), np.arange(30)
    draws = plan.draw(20, np.random.default_rng(0))
    for draw, estimate in zip(draws, plan.estimates(draws, iroas=2), strict=True):
        treated, control = (np.where(draw, 0, 1), pairs), (np.where(draw, 1, 0), pairs)
        usual = {
            "holdback": 0 * plan.spend,
            "heavy-up": plan.spend,
            "go-dark": plan.spend * 300 / plan.spend[control].sum(),
        }[kind]
        spend = usual.copy()
        spend[treated] += 300 * plan.spend[treated] / plan.spend[treated].sum()
        spend[treated] *= kind != "go-dark"
        response = plan.response + 2 * (spend - usual)
        differences = spend[treated] - spend[control], response[treated] - response[control]
        assert estimate == pytest.approx(trimmed_match(*differences, max_trim_rate=0.1).estimate)


def test_untrimmed_rmse_and_its_error_match_theory():
    plan, rng = replace(planned(), max_trim_rate=0), np.random.default_rng(0)
    errors, reported = np.array([rmse(plan.estimates(plan.draw(200, rng))) for _ in range(100)]).T
    assert errors.mean() == pytest.approx(np.linalg.norm(plan.response[0] - plan.response[1]) / 300, rel=0.02)
    assert reported.mean() == pytest.approx(errors.std(), rel=0.2)


def test_the_papers_example_of_a_detectable_iroas():
    assert detection_factor(confidence=0.8, power=0.9) == pytest.approx(2.56, abs=0.005)


def test_assignments_are_balanced_and_still_random():
    evaluation, latest = planned(seed=1, pairs=12), planned(seed=2, pairs=12)
    draws = np.array([assign(evaluation, latest, np.random.default_rng(seed))[0] for seed in range(60)])
    assert np.abs((draws == (latest.response[0] > latest.response[1])).sum(axis=1) - 6).max() <= 1
    for plan in (evaluation, latest):
        typical = rmse(plan.estimates(plan.draw(1000, np.random.default_rng(0))))[0]
        assert np.abs(plan.estimates(draws)).max() < typical
    assert len(np.unique(draws, axis=0)) > 50
    assert np.abs(draws.mean(axis=0) - 0.5).max() < 0.25
