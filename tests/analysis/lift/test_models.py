"""Splines, trees, and the choice among them. The studies at full size are benchmarks/lift_targets.py."""

import builtins
import json

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from scipy.stats import rankdata

from analysis.lift import sales_lift, sample, table, trees
from benchmarks import lift_simulation, lift_targets
from bidlift.errors import InputError
from tests.analysis.lift.reference import design, logistic
from tests.analysis.lift.support import faulted, figures, lift, warned
from tests.support import reference_data

each_estimand = pytest.mark.parametrize("estimand", ["att", "ate"])


@pytest.fixture(autouse=True)
def one_split(monkeypatch):
    """A third of the trees, for speed."""
    monkeypatch.setattr(trees, "_ROWS_FOR_ONE_SPLIT", 0)


@pytest.fixture
def interacting():
    """Both targeting and sales go by two thresholds at once. The effect is 3 in that corner, else 1."""
    rng, rows = np.random.default_rng(0), 3_000
    a, b = rng.random((2, rows))
    corner = (a > 0.5) & (b > 0.5)
    t = rng.random(rows) < np.where(corner, 0.7, 0.2)
    return {"y": 10 * corner + t * (1 + 2 * corner) + rng.normal(size=rows), "t": t, "a": a, "b": b}


def test_splines_are_normalised_aipw_on_ranks_and_their_hinges(study):
    y, t = study["y"], study["t"]
    ranks = [rankdata(study[name]) / len(y) for name in "xz"]
    bends = [np.maximum(rank - knot, 0) for rank in ranks for knot in (0, 0.25, 0.5, 0.75)]
    x = np.column_stack([design(study, ["x", "z", "flag", "region"]), *bends])
    residuals = y - x @ np.linalg.lstsq(x[~t], y[~t])[0]
    expected = residuals[t].mean() - np.average(residuals[~t], weights=np.exp(x @ logistic(x, t))[~t])
    assert lift(study, model="splines").estimate == pytest.approx(expected, abs=0.002)
    assert lift(study, model="linear").estimate != pytest.approx(expected, abs=0.002)


@each_estimand
def test_the_error_of_splines_is_their_spread_over_studies(estimand):
    results = lift_targets.simulated(
        lift_simulation.skewed_study, 1_000, 30, model="splines", estimand=estimand
    )
    estimates, errors = np.transpose([figures(one) for one in results])
    assert np.std((estimates - 2) / errors) == pytest.approx(1, abs=0.25)
    assert estimates.mean() == pytest.approx(2, abs=0.6)


@each_estimand
def test_auto_takes_trees_for_an_interaction(interacting, estimand):
    corner = (interacting["a"] > 0.5) & (interacting["b"] > 0.5)
    truth = 1 + 2 * corner[interacting["t"] | (estimand == "ate")].mean()
    result = lift(interacting, estimand=estimand, method="all")
    assert [result.effects[name].model for name in ("aipw", "ipw", "psm")] == ["trees", "splines", "linear"]
    assert "so boosted trees were used" in result.page().conclusion
    assert result.estimate == pytest.approx(truth, abs=0.15)
    assert result.standard_error < 0.08
    splines = lift(interacting, estimand=estimand, model="splines")
    assert "splines do not fit well" in splines.page().conclusion
    assert "Use --model trees" in " ".join(splines.to_dict()["warnings"])


def test_trees_follow_the_seed_and_no_unit(interacting):
    first = figures(lift(interacting, model="trees"))
    assert first != figures(lift(interacting, model="trees", rng=1))
    moved = interacting | {"y": interacting["y"] * 1e-9 + 1}
    assert figures(lift(moved, model="trees")) == pytest.approx(np.array(first) * 1e-9, rel=1e-3)


def test_linear_is_kept_on_linear_data():
    results = lift_targets.simulated(lift_simulation.linear_study, 1_000, 20, method="ipw")
    assert sum(one.model == "linear" for one in results) >= 18
    assert not any(one.faults for one in results)


def test_a_placebo_aimed_by_a_threshold_on_real_households():
    customers = lift_targets.CUSTOMERS[0]
    frame = pl.read_csv(reference_data("lift/pension.csv.gz"), infer_schema_length=None)
    results = lift_targets.placebo_campaigns(customers, frame, customers.aims[1], 3)
    assert all(one.model != "linear" and one.interval.contains(0) and not one.faults for one in results)


def test_the_pensions_and_a_set_of_acic_that_has_rare_levels():
    cases = json.loads(reference_data("lift/expected_flexible.json").read_text())
    case = cases["pension.csv.gz"]
    columns = {key: case[key] for key in ("outcome", "treatment", "covariates")}
    result = sales_lift(reference_data("lift/pension.csv.gz"), **columns)
    assert case["accept_estimate"][0] < result.estimate < case["accept_estimate"][1]
    assert result.standard_error < case["accept_standard_error_under"]
    case = cases["acic2016.csv.gz"]["cases"][0]
    covariates = [f"x_{number}" for number in range(1, 59)]
    result = sales_lift(
        reference_data("lift/acic2016.csv.gz"), outcome="y1", treatment="t1", covariates=covariates
    )
    assert result.estimate == pytest.approx(case["truth"], abs=0.15)
    assert not result.faults


def test_one_far_out_control_is_a_fault_of_linear_models_and_sways_no_other():
    study = lift_simulation.skewed_study(np.random.default_rng(1), 2_000)
    study["past"][study["treated"].argmin()] = 1_500
    columns = {"outcome": "sales", "treatment": "treated", "covariates": ["past", "recency", "age", "member"]}
    assert "weights rest on a few rows" in faulted(sales_lift(study, model="linear", **columns))
    for model in ("splines", "trees"):
        result = sales_lift(study, model=model, **columns)
        assert result.interval.contains(2)
        assert result.standard_error < 1.5
        assert not result.faults


def test_auto_leaves_linear_models_that_one_far_out_control_carries_away():
    study = lift_simulation.linear_study(np.random.default_rng(0), 20_000)
    study["past"][study["treated"].argmin()] = 1_000
    covariates = ["past", "age", "visits", "member", "region"]
    result = sales_lift(study, outcome="sales", treatment="treated", covariates=covariates)
    assert "their weights rest on a few rows" in result.choice.reason
    assert result.estimate == pytest.approx(2, abs=0.6)
    assert not result.faults


@pytest.mark.parametrize("model", ["auto", "trees"])
def test_a_band_with_no_controls_is_not_hidden(study, model):
    treated = (np.abs(study["x"]) < 0.4) | (np.random.default_rng(1).random(1_500) < 0.1)
    assert lift(study | {"t": treated}, covariates=["x"], model=model).faults


def test_splines_give_the_same_from_disk(study, monkeypatch):
    expected = figures(lift(study, model="splines"))
    monkeypatch.setattr(sample, "MEMORY_BYTES", 20_000)
    monkeypatch.setattr(table, "_BATCH_CELLS", 1_000)
    assert figures(lift(study, model="splines")) == pytest.approx(expected)


def test_a_misfit_is_found_in_a_draw_from_many_rows_that_are_too_many_for_trees(monkeypatch):
    monkeypatch.setattr(trees, "MOST_ROWS", 50_000)
    rng, rows = np.random.default_rng(0), 100_000
    a, b = rng.normal(size=(2, rows))
    result = lift({"y": a * b + rng.normal(size=rows), "t": rng.random(rows) < expit(a - 2), "a": a, "b": b})
    assert result.model == "splines"
    assert "try a sample" in warned(result)


def test_without_openmp_auto_keeps_to_splines_and_says_so(interacting, monkeypatch):
    def load(name, *arguments, importer=builtins.__import__):
        if name == "lightgbm":
            raise OSError("libgomp.so.1: cannot open shared object file")
        return importer(name, *arguments)

    monkeypatch.setattr(builtins, "__import__", load)
    assert "install libgomp1" in warned(lift(interacting))
    with pytest.raises(InputError, match="install libgomp1"):
        lift(interacting, model="trees")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "forest"}, "must be auto, linear, splines or trees"),
        ({"model": "trees", "method": "ipw"}, "cannot use trees"),
        ({"model": "splines", "method": "cem"}, "cannot use splines"),
        ({"model": "trees"}, "Trees need 50 rows in each arm"),
    ],
)
def test_models_that_cannot_be_had_are_refused(study, options, message):
    with pytest.raises(InputError, match=message):
        lift({name: values[:90] for name, values in study.items()}, **options)
