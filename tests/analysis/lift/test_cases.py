"""Analysts' files that once got a confident wrong answer, or a refusal. All are simulated."""

from pathlib import Path

import polars as pl
import pytest

from tests.support import bidlift

CASES = Path(__file__).with_name("cases")
USUAL = "past_sales,age,region"


def run(name, covariates, *flags, outcome="sales", treatment="saw_ad"):
    path = name if isinstance(name, Path) else CASES / f"{name}.csv.gz"
    return bidlift(
        "lift", path, "--outcome", outcome, "--treatment", treatment, "--covariates", covariates, *flags
    )


def clean(*arguments, **columns):
    result = run(*arguments, "--json", **columns).json()
    assert result["faults"] == []
    return result


@pytest.mark.parametrize("covariate", ["days_since_visit", "days_band"])
def test_retargeting_by_a_threshold_shows_no_effect(covariate):
    result = clean("retargeting", covariate, outcome="bought")
    assert result["interval"] == pytest.approx([-0.06, 0.035], abs=0.01)
    assert (result["model"] == "linear") == (covariate == "days_band")


def test_linear_models_that_misfit_say_so_in_the_conclusion_and_the_advice_works():
    linear = run("dma-code", "dma_code,age", "--model", "linear")
    assert "do not fit well" in linear.out.splitlines()[0]
    assert "'dma_code'. Use --model auto." in linear.err
    mended = run("dma-code", "dma_code,age", "--model", "auto")
    assert mended.out.startswith("There is no clear effect")
    assert "so splines were used" in mended.out.splitlines()[0]
    assert mended.err == ""


def test_a_few_numeric_codes_are_levels():
    assert clean("dma-code", "dma_code,age")["interval"] == pytest.approx([-1.73, 0.97], abs=0.15)


def test_repeated_lists_are_joined_and_every_column_is_named():
    result = clean("customers", "past_sales", "--covariates", "age")
    assert result["estimate"] == pytest.approx(4.24, abs=0.01)
    assert result["columns"] == {"outcome": "sales", "treatment": "saw_ad", "covariates": "past_sales,age"}
    assert "4.239 per treated customer" in run("customers", "past_sales,age").out


@pytest.mark.parametrize(
    ("dropped", "sign"), [([], "'customer_id' has only 400"), (["customer_id"], "exact copies")]
)
def test_rows_repeated_by_a_join_are_a_fault_until_the_copies_go(tmp_path, dropped, sign):
    joined, path = pl.read_csv(CASES / "no-effect-joined.csv.gz").drop(dropped), tmp_path / "joined.csv"
    joined.write_csv(path)
    opening = run(path, USUAL).out.splitlines()[0]
    assert opening.startswith("Rows are repeated")
    assert sign in opening
    joined.unique().write_csv(path)
    assert clean(path, USUAL)["interval"] == pytest.approx([-4.351, 0.454], abs=0.001)
    assert clean("no-effect", USUAL)["interval"] == pytest.approx([-4.351, 0.454], abs=0.001)


def test_a_holdout_flag_is_a_fault_until_the_treated_level_is_named():
    (fault,) = run("is-holdout", USUAL, "--json", treatment="is_holdout").json()["faults"]
    assert "--treated 0" in fault
    assert clean("is-holdout", USUAL, "--treated", 0, treatment="is_holdout")["estimate"] == pytest.approx(
        4.2, abs=0.1
    )
    assert clean("is-holdout", USUAL, "--treated", 1, treatment="is_holdout")["estimate"] < 0


def test_a_rare_level_in_one_arm_is_left_out_by_every_method():
    result = clean("one-rare-level", USUAL, "--method", "all")
    assert (result["rows"], len(result["methods"])) == (1_499, 6)
    assert result["estimate"] == pytest.approx(4.2, abs=0.1)
    assert "'region' is 'Guam'" in result["warnings"][0]


def test_a_date_is_a_number():
    assert clean("signup-date", "past_sales,signup")["estimate"] == pytest.approx(4.2, abs=0.1)


def test_rows_that_are_counts_are_a_fault_until_their_column_is_named():
    (fault,) = run("counts", "region,band", "--json", outcome="bought").json()["faults"]
    assert "counted in 'users'" in fault
    result = clean("counts", "region,band", "--weight", "users", outcome="bought")
    assert [result["estimate"], *result["interval"]] == pytest.approx([0.049, 0.012, 0.086], abs=0.0005)
    said = run("counts", "region,band", "--weight", "users", outcome="bought").out
    assert "raised the rate of bought by 4.91 percentage points among treated users" in said
