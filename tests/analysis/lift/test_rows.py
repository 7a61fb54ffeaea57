"""Rows that are counts or copies, rows without peers, and dates."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from analysis.lift import sales_lift, sample, table
from bidlift.errors import InputError
from tests.analysis.lift.support import faulted, figures, lift, warned
from tests.support import reference_data

NAMES = ["x", "z", "flag", "region"]
ROWS = np.arange(1_500)


def rows_of(study, chosen):
    return {name: values[chosen] for name, values in study.items()}


@pytest.mark.parametrize("estimand", ["att", "ate"])
@pytest.mark.parametrize("model", ["linear", "splines"])
def test_counts_give_what_the_rows_written_out_give(study, estimand, model):
    counts = ROWS % 4
    options = {"covariates": NAMES, "method": "all", "estimand": estimand, "model": model}
    counted = lift(study | {"n": counts}, weight="n", **options)
    written_out = lift(rows_of(study, ROWS.repeat(counts)), **options)
    for method, effect in written_out.effects.items():
        assert figures(counted.effects[method]) == pytest.approx(figures(effect))
    assert counted.overlap[0].effective_rows == pytest.approx(written_out.overlap[0].effective_rows)
    assert (counted.rows, counted.faults) == (counts.sum(), ())


def test_billions_of_people_in_four_rows():
    counts = {"y": [1, 0, 1, 0], "t": [1, 1, 0, 0], "n": [3e8, 7e8, 2e8, 8e8]}
    result = lift(counts, covariates=[], weight="n", randomised=0.5)
    assert figures(result) == pytest.approx((0.1, np.sqrt((0.21 + 0.16) / 1e9)))


@pytest.mark.parametrize(
    ("count", "message"), [(1.5, "1.5 is not a count"), (-1, "negative"), (None, "how many")]
)
def test_a_weight_must_be_a_count(study, count, message):
    with pytest.raises(InputError, match=message):
        lift(study | {"n": [count] + [1.0] * 1_499}, covariates=NAMES, weight="n")


@pytest.mark.parametrize("summary", [pl.col("y").mean(), pl.col("y").sum(), (pl.col("y") > 22).mean()])
def test_a_groups_mean_or_total_is_a_fault(study, summary):
    groups = pl.DataFrame(study).group_by("t", "flag", "region").agg(summary, n=pl.len()).to_dict()
    assert "a total or a mean" in faulted(lift(groups, covariates=["flag", "region"], weight="n"))


def test_copies_of_one_arm_are_found_in_a_draw_of_the_rows(study, monkeypatch):
    monkeypatch.setattr("analysis.lift.units._WATCHED_ROWS", 1_000)
    impressions = np.where(study["t"], 1 + ROWS % 3, 1)
    joined = rows_of(
        study | {"y": study["y"] > 22}, np.random.default_rng(0).permutation(ROWS.repeat(impressions))
    )
    assert "Rows are repeated" in faulted(lift(joined))


def test_twins_by_chance_and_shared_accounts_are_no_copies(study):
    hillstrom = pl.read_csv(reference_data("lift/hillstrom.csv.gz"))
    hillstrom = hillstrom.head(20_000)
    for outcome, covariate in (("visit", "history"), ("spend", "recency")):
        result = sales_lift(
            hillstrom, outcome=outcome, treatment="newbie", covariates=[covariate], method="ancova"
        )
        assert "repeated" not in faulted(result)
    named = {"account_id": ROWS % 3, "customer_id": np.where(ROWS % 5, ROWS, 0), "household_id": ROWS // 2}
    assert not lift(study | named, covariates=NAMES).faults
    orders = lift(
        {name: study[name] for name in ("y", "t", "region")} | {"count": ROWS % 9, "member": ROWS % 2},
        covariates=["region"],
    )
    assert (orders.faults, orders.measure.unit) == ((), None)


@pytest.mark.parametrize(
    ("name", "reversed_"),
    [("inControlGroup", True), ("no_ads", True), ("Held out?", True), ("not_exposed", True)]
    + [(name, False) for name in ("test_control", "not_holdout", "exposed", "treatment vs control")],
)
def test_names_that_mark_the_controls(name, reversed_):
    result = sales_lift({"y": ROWS % 7, name: ROWS % 2}, outcome="y", treatment=name, covariates=[])
    assert ("look reversed" in faulted(result)) == reversed_


@pytest.mark.parametrize("kind", ["level", "flag", "far out"])
def test_a_few_treated_rows_without_peers_are_left_out(study, kind, monkeypatch):
    lone = np.isin(ROWS, np.flatnonzero(study["t"])[[5, 300, 600]])
    common = ~study["t"] & (ROWS % 9 == 0)
    change = {
        "level": {"region": np.where(lone, "Guam", study["region"])},
        "flag": {"staff": lone},
        "far out": {"side": np.where(lone, 1, np.where(common, -1, 0))},
    }[kind]
    expected = lift(rows_of(study | change, ~lone), model="linear")
    monkeypatch.setattr(sample, "MEMORY_BYTES", 20_000)
    monkeypatch.setattr(table, "_BATCH_CELLS", 1_000)
    result = lift(study | change, model="linear")
    assert "Left out 3 of" in warned(result)
    assert figures(result) == pytest.approx(figures(expected), rel=1e-5)


@pytest.mark.parametrize("written", [None, "%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y", "%Y-%m-%d 09:30:00"])
def test_dates_however_written_are_days(study, written):
    days = (100 * study["x"]).round()
    dates = [date(2024, 1, 1) + timedelta(count) for count in days]
    cells = dates if written is None else [day.strftime(written) for day in dates]
    assert figures(lift(study | {"x": cells})) == pytest.approx(figures(lift(study | {"x": days})))


def test_a_few_dates_stay_levels(study):
    cohorts = np.select(
        [study["region"] == "north", study["region"] == "west"], ["2024-01", "2024-02"], "2024-03"
    )
    assert figures(lift(study | {"region": cohorts})) == pytest.approx(figures(lift(study)))


@pytest.mark.parametrize(
    ("name", "cell", "said"), [("Sales (EUR)", "{:.2f}", " EUR on"), ("Sales", "${:.2f}", "by $1.99 on")]
)
def test_the_conclusion_names_the_currency(study, name, cell, said):
    priced = study | {name: [cell.format(value) for value in study["y"]]}
    assert said in sales_lift(priced, outcome=name, treatment="t", covariates=NAMES).page().conclusion
