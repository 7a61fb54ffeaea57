import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from analysis.lift import matching
from bidlift.errors import InputError
from tests.analysis.lift.reference import design, logistic
from tests.analysis.lift.support import figures, lift, warned

NAMES = ["x", "z", "flag", "region"]


def weighted_ancova(study, weights):
    """The treatment's coefficient and its HC1 error."""
    x = np.column_stack([study["t"], design(study, NAMES)])
    solver = np.linalg.solve((x.T * weights) @ x, x.T * weights)
    residuals, rows = study["y"] - x @ solver @ study["y"], np.count_nonzero(weights)
    return solver[0] @ study["y"], np.linalg.norm(solver[0] * residuals) * np.sqrt(rows / (rows - x.shape[1]))


def test_ancova_is_least_squares(study):
    expected = weighted_ancova(study, np.ones(len(study["y"])))
    assert figures(lift(study, method="ancova")) == pytest.approx(expected)


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_psm_agrees_with_a_search_of_every_pair(study, estimand):
    x, t = design(study, NAMES), study["t"]
    scores, weights = expit(x @ logistic(x, t)), np.zeros(len(t))
    for row in np.flatnonzero(t | (estimand == "ate")):
        weights[row] += 1
        weights[np.argsort(np.where(t == t[row], np.inf, np.abs(scores - scores[row])))[:3]] += 1 / 3
    result = lift(study, method="psm", estimand=estimand)
    assert figures(result) == pytest.approx(weighted_ancova(study, weights))
    assert "no valid standard error" in warned(result)


@given(st.integers(0, 9), st.lists(st.integers(0, 9), min_size=3, max_size=12), st.integers(1, 3))
def test_tied_neighbours_share_their_uses(seeker, pool, ratio):
    pool, seeker = np.array(pool, float), seeker + 0.25
    distances = np.abs(pool - seeker)
    last = np.sort(distances)[ratio - 1]
    nearer, tied = distances < last, distances == last
    expected = nearer + tied * (ratio - nearer.sum()) / tied.sum()
    assert matching.nearest_uses(np.array([seeker]), pool, ratio) == pytest.approx(expected)


def cells(study, levels, population):
    def bins(values):
        among = values[study["t"]] if population == "treated" else values
        return np.digitize(values, np.quantile(among, np.arange(1, levels) / levels), right=True)

    t, y = pl.col("t"), pl.col("y")
    frame = pl.DataFrame(study | {"x": bins(study["x"]), "z": bins(study["z"])})
    gap = y.filter(t).mean() - y.filter(~t).mean()
    return frame.group_by(NAMES).agg(treated=t.sum(), controls=(~t).sum(), gap=gap)


@pytest.mark.parametrize("population", ["treated", "all"])
def test_strata_average_the_cells_differences(study, population):
    matched = cells(study, 5, population).drop_nulls()
    result = lift(study, method="strata", levels=5, quantiles=population)
    assert result.estimate == pytest.approx(np.average(matched["gap"], weights=matched["treated"]))
    assert result.target_rows == matched["treated"].sum()


def test_one_stratum_is_the_difference_of_two_means(study):
    treated, control = study["y"][study["t"]], study["y"][~study["t"]]
    error = np.sqrt(treated.var() / len(treated) + control.var() / len(control))
    result = lift(study, covariates=[], method="strata")
    assert figures(result) == pytest.approx((treated.mean() - control.mean(), error))


def test_cem_leaves_out_rows_with_too_few_controls_and_balances_categories_exactly(study):
    options = {"method": "cem", "levels": 4, "ratio": 3}
    result = lift(study, **options)
    lone = cells(study, 4, "treated").filter(pl.col("controls") < 3)["treated"].sum()
    assert result.effect.unmatched == lone > 0
    assert f"cem left out {lone} of" in warned(result)
    assert all(abs(one.after) < 1e-12 for one in result.balance if one.covariate not in ("x", "z"))
    assert result.estimate == pytest.approx(2, abs=0.25)
    assert result.estimate == lift(study, **options).estimate != lift(study, rng=1, **options).estimate


def test_past_the_row_limit_matching_is_refused_and_the_rest_still_run(study, monkeypatch):
    monkeypatch.setattr(matching, "MOST_ROWS", 1_000)
    with pytest.raises(InputError, match="up to 1,000 rows, not 1,500"):
        lift(study, method="psm")
    result = lift(study, method="all")
    assert (list(result.effects), list(result.skipped)) == (
        ["aipw", "ipw", "ancova"],
        ["psm", "cem", "strata"],
    )
