"""The bias of a shared budget when money follows the better arm."""

import numpy as np
import pytest

from analysis.budget import shared_budget_test
from analysis.budget.chasing import chasing_risk
from analysis.budget.regression import fit_intercept
from benchmarks.budget_simulation import simulate_campaigns
from benchmarks.experiment_targets import chased


def chased_result(**market):
    return shared_budget_test(*simulate_campaigns(np.random.default_rng(0), 15_000, chasing=4, **market))


@pytest.mark.parametrize("tilt", [-0.06, 0.06])
def test_the_bias_flatters_the_arm_that_spent_less_and_is_never_called_safe(tilt):
    bias, coverage, called_safe = chased(3_000, tilt, 40)
    assert bias == pytest.approx(np.sign(tilt) * 0.005, abs=0.0015)
    assert coverage < 0.7
    assert called_safe == 0


def test_a_verdict_that_the_bias_made_is_undone_by_the_true_elasticity():
    result = chased_result(effect=0)
    risk, campaigns = chasing_risk(result), result.campaigns
    assert (risk.flatters, risk.verdict_safe, risk.bias_to_undo) == ("test", False, result.interval.high)
    assert risk.slope < risk.elasticity_to_undo < 0.3
    corrected = campaigns.log_cost_ratio - risk.elasticity_to_undo * campaigns.log_spend_ratio
    assert fit_intercept(corrected, campaigns.spend, 0.95).interval.high == pytest.approx(0, abs=1e-7)
    assert "would undo the verdict" in str(result)


def test_a_true_saving_outlasts_the_true_elasticity():
    assert chasing_risk(chased_result()).elasticity_to_undo > 0.3


def test_a_cheaper_arm_that_spent_more_is_safe():
    result = chased_result(mean_tilt=0.06)
    assert result.to_dict()["chasing"]["verdict_safe"] is True
    assert "undo" not in str(result)
