import json

import numpy as np
import pytest
from scipy.special import expit

from analysis.lift import sales_lift, sample, table
from tests.analysis.lift.reference import design, logistic, stacked
from tests.analysis.lift.support import figures, lift, warned
from tests.support import reference_data

each_method = pytest.mark.parametrize("method", ["aipw", "ipw"])
each_estimand = pytest.mark.parametrize("estimand", ["att", "ate"])


@each_method
@each_estimand
@pytest.mark.parametrize("name", ["birthweight", "nhefs", "hillstrom"])
def test_public_data_gives_the_figures_of_delicatessen(name, method, estimand):
    cases = json.loads(reference_data("lift/expected.json").read_text())
    case = next(one for one in cases if one["file"] == f"{name}.csv.gz")
    path, rows, expected = reference_data(f"lift/{case.pop('file')}"), case.pop("rows"), case.pop("results")
    result = sales_lift(path, method=method, estimand=estimand, model="linear", **case)
    assert result.rows == rows
    found = {"estimate": result.estimate, "standard_error": result.standard_error}
    assert found == pytest.approx(expected[method][estimand], rel=1e-6)


@each_method
@each_estimand
def test_agrees_with_the_stacked_equations(study, method, estimand):
    first, second = ["x", "flag", "region"], ["z", "region"]
    expected = stacked(study["y"], study["t"], design(study, first), design(study, second), method, estimand)
    result = lift(study, covariates=first, outcome_covariates=second, method=method, estimand=estimand)
    assert figures(result) == pytest.approx(expected, rel=1e-7)


@each_estimand
def test_aipw_is_right_if_either_model_is(estimand):
    rng, rows = np.random.default_rng(0), 60_000
    a, b, c = rng.uniform(-1.5, 1.5, (3, rows))
    t, effect = rng.random(rows) < expit(-0.5 + a + 0.5 * b), 2 + a
    data = {"y": 2 * a + c + t * effect + rng.normal(size=rows), "t": t, "a": a, "b": b, "c": c}
    truth = effect[t].mean() if estimand == "att" else effect.mean()

    def errors_off(first, second, method="aipw"):
        result = lift(
            data,
            covariates=first,
            outcome_covariates=second,
            estimand=estimand,
            method=method,
            model="linear",
        )
        assert result.standard_error < 0.03
        return abs(result.estimate - truth) / result.standard_error

    assert errors_off(["a", "b"], ["c"]) < 3
    assert errors_off(["b"], ["a", "c"]) < 3
    assert errors_off(["b"], ["c"]) > 20
    assert errors_off(["b"], ["a", "c"], "ipw") > 20


@each_estimand
def test_scale_and_origin_do_not_matter(study, estimand):
    moved = study | {"x": study["x"] * 1e12 + 1e15, "z": study["z"] * 1e-20, "y": study["y"] * 1e6 + 1e12}
    expected = np.array(figures(lift(study, estimand=estimand)))
    assert figures(lift(moved, estimand=estimand)) == pytest.approx(1e6 * expected, rel=1e-7)


def test_rows_that_spill_to_disk_in_small_batches_give_the_same(study, monkeypatch):
    # Sorted, so that the arms and the levels first appear in different batches.
    order = np.lexsort((study["region"], study["t"]))
    expected = lift(study, method="all", estimand="ate")
    monkeypatch.setattr(sample, "MEMORY_BYTES", 20_000)
    monkeypatch.setattr(sample, "BLOCK_ROWS", 64)
    monkeypatch.setattr(table, "_BATCH_CELLS", 1_000)
    result = lift({name: values[order] for name, values in study.items()}, method="all", estimand="ate")
    for method in ("aipw", "ipw", "psm", "strata", "ancova"):
        assert figures(result.effects[method]) == pytest.approx(figures(expected.effects[method]))


def test_balance_and_effective_size_are_those_of_the_odds_weights(study):
    x, t = design(study, ["x", "z", "flag", "region"]), study["t"]
    odds = np.exp(x @ logistic(x, t))[~t]
    treated, control = study["x"][t], study["x"][~t]
    spread = np.sqrt((treated.var() + control.var()) / 2)
    result = lift(study)
    balance = next(one for one in result.balance if one.covariate == "x")
    assert balance.before == pytest.approx((treated.mean() - control.mean()) / spread)
    assert balance.after == pytest.approx((treated.mean() - np.average(control, weights=odds)) / spread)
    assert result.overlap[0].effective_rows == pytest.approx(odds.sum() ** 2 / np.sum(odds**2))
    assert not result.warnings


def test_lift_in_per_cent_is_over_what_the_treated_would_have_bought(study):
    result = lift(study)
    relative = result.estimate / (study["y"][study["t"]].mean() - result.estimate)
    assert result.effect.relative == pytest.approx(relative)
    assert result.effect.relative_interval == pytest.approx(
        np.array(result.interval) * relative / result.estimate, rel=0.01
    )
    assert lift(study | {"y": study["y"] - 100}).effect.relative is None


def test_a_confounder_that_makes_the_whole_effect_has_the_robustness_values_strength():
    rng, rows, share = np.random.default_rng(0), 100_000, 0.1
    hidden = rng.choice([-1.0, 1.0], rows)
    # It explains the same share of the treatment's variance as of what that leaves of the outcome's.
    t = rng.random(rows) < (1 + np.sqrt(share) * hidden) / 2
    y = np.sqrt(share) * hidden + (1 - share) * rng.normal(size=rows)
    found = lift({"y": y, "t": t}).sensitivity
    assert found.robustness_value == pytest.approx(share, rel=0.1)
    assert 0 < found.interval_robustness_value < found.robustness_value
    (seen,) = lift({"y": y, "t": t, "hidden": hidden}).sensitivity.observed
    assert (seen.treatment, seen.outcome) == pytest.approx((share, share), rel=0.12)


def test_controls_that_are_unlike_the_treated_do_not_stop_an_att(study):
    apart = ~study["t"] & (study["z"] > 1)
    result = lift(
        study | {"region": np.where(apart, "abroad", study["region"])}, method="ipw", model="linear"
    )
    without = lift({name: values[~apart] for name, values in study.items()}, method="ipw", model="linear")
    assert figures(result) == pytest.approx(figures(without), rel=1e-6)
    assert f"{apart.sum()} of the control rows are unlike any treated row" in warned(result)
