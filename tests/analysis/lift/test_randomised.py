import numpy as np
import pytest

from analysis.lift import sales_lift
from benchmarks import lift_simulation, lift_targets
from bidlift.errors import InputError
from tests.analysis.lift.support import faulted, figures, warned
from tests.support import reference_data


@pytest.fixture
def holdout():
    return lift_simulation.holdout_study(np.random.default_rng(0), 8_000)


def read(table, **options):
    return sales_lift(table, **{"outcome": "sales", "treatment": "treated", "randomised": 0.9} | options)


def test_without_covariates_it_is_welchs_difference_and_walds_ratio(holdout):
    y, t, exposed = holdout["sales"], holdout["treated"], holdout["exposed"]

    def welch(values):
        arms = values[t], values[~t]
        return arms[0].mean() - arms[1].mean(), np.sqrt(sum(arm.var(ddof=1) / len(arm) for arm in arms))

    result = read(holdout, exposure="exposed")
    assert figures(result) == pytest.approx(welch(y), rel=1e-3)
    assert result.exposure.estimate == pytest.approx(result.estimate / exposed[t].mean())
    # At each end, the sales that exposure leaves unexplained differ between the arms by just enough.
    gaps = [np.divide(*welch(y - end * exposed)) for end in result.exposure.interval]
    assert gaps == pytest.approx([1.96, -1.96], rel=2e-3)
    assert (result.faults, result.warnings) == ((), ())
    assert "confounder" not in repr(result.page())


def test_with_covariates_the_ate_is_lins_regression(holdout):
    t, past = holdout["treated"], holdout["past"] - holdout["past"].mean()
    slopes = np.linalg.lstsq(np.column_stack([t, np.ones(len(t)), past, t * past]), holdout["sales"])[0]
    result = read(holdout, covariates=["past"], estimand="ate")
    assert result.estimate == pytest.approx(slopes[0])
    assert result.standard_error < 0.8 * read(holdout).standard_error


@pytest.mark.parametrize("model", ["auto", "splines", "trees"])
def test_covariates_neither_widen_the_interval_nor_stop_the_study(holdout, model):
    rng = np.random.default_rng(1)
    useless = {"shop": rng.integers(400, size=8_000).astype(str), "noise": rng.standard_cauchy(8_000)}
    useless["shop"] = np.char.add("s", useless["shop"])
    result = read(holdout | useless, covariates=list(useless), model=model)
    assert result.standard_error <= read(holdout).standard_error
    assert (result.rows, result.faults) == (8_000, ())


def test_a_gap_in_a_covariate_costs_no_row(holdout):
    new = np.arange(8_000) % 5 == 0
    gaps = {"past": np.where(new, np.nan, holdout["past"]), "tier": np.where(new, None, "gold")}
    result = read(holdout | gaps, covariates=list(gaps))
    assert (result.rows, result.missing) == (8_000, {})
    assert result.standard_error < 0.9 * read(holdout).standard_error


def test_the_effect_of_exposure_is_covered():
    results = lift_targets.simulated(
        lift_simulation.holdout_study, 2_000, 40, randomised=0.9, exposure="exposed"
    )
    assert sum(one.exposure.interval.contains(2) for one in results) >= 35
    assert not any(one.faults for one in results)


def test_a_real_experiment():
    columns = {"outcome": "spend", "treatment": "treatment", "treated": "Mens E-Mail", "control": "No E-Mail"}
    result = read(reference_data("lift/hillstrom.csv.gz"), covariates=["history"], randomised=0.5, **columns)
    assert figures(result) == pytest.approx((0.77, 0.145), abs=0.005)
    assert not result.faults


def test_exposure_given_as_the_treatment_is_a_fault(holdout):
    assert "split is not the one planned" in faulted(read(holdout, treatment="exposed"))
    share = holdout["exposed"].mean()
    assert "most in 'past'" in faulted(
        read(holdout, treatment="exposed", covariates=["past"], randomised=share)
    )


def test_the_held_out_share_given_for_the_treated_one(holdout):
    assert "randomised=0.9" in faulted(read(holdout, randomised=0.1))


def test_impressions_with_gaps_are_exposure_and_a_leak_is_allowed_for(holdout):
    expected = read(holdout, exposure="exposed").exposure
    assert (
        read(holdout | {"seen": np.where(holdout["exposed"], 3, np.nan)}, exposure="seen").exposure
        == expected
    )
    leak = ~holdout["treated"] & (np.arange(8_000) % 10 == 0)
    leaked = read(holdout | {"exposed": holdout["exposed"] | leak}, exposure="exposed")
    gain = expected.treated_rate - leak.sum() / (~holdout["treated"]).sum()
    assert leaked.exposure.estimate == pytest.approx(leaked.estimate / gain)
    assert "The holdout leaked" in warned(leaked)
    assert read(holdout | {"exposed": np.zeros(8_000)}, exposure="exposed").exposure.estimate is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"randomised": 90}, "such as 0.9 for 90%"),
        ({"method": "psm"}, "needs no matching"),
        ({"randomised": None}, "Name what was known before"),
        ({"randomised": None, "covariates": [], "exposure": "exposed"}, "holdout drawn by lot"),
        ({"covariates": ["exposed"], "exposure": "exposed"}, "The exposure 'exposed' cannot be a covariate"),
    ],
)
def test_refusals(holdout, options, message):
    with pytest.raises(InputError, match=message):
        read(holdout, **options)
