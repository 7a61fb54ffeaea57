import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from analysis.lift import report
from bidlift.errors import InputError
from tests.analysis.lift.support import faulted, figures, lift, warned


@pytest.mark.parametrize(
    ("one", "zero", "options"),
    [
        (1, 0, {}),
        ("Yes", "no", {}),
        ("exposed", "Control", {}),
        (True, False, {"treated": "Ja"}),
        ("mailed", "not mailed", {"treated": "Mailed"}),
        ("mailed", "not mailed", {"control": "not mailed"}),
        (1.0, 2.0, {"treated": "1"}),
        (True, False, {"treated": "TRUE"}),
    ],
)
def test_treatments_as_people_code_them(study, one, zero, options):
    coded = study | {"t": np.where(study["t"], one, zero)}
    assert figures(lift(coded, **options)) == pytest.approx(figures(lift(study)))


def test_a_third_arm_is_left_out_when_two_are_named(study):
    third = study["z"] > 1
    coded = study | {"t": np.where(third, "c", np.where(study["t"], "a", "b"))}
    expected = lift({name: values[~third] for name, values in study.items()})
    assert figures(lift(coded, treated="a", control="b")) == pytest.approx(figures(expected))


def test_numeric_codes_named_as_categorical_act_as_text(study):
    coded = study | {"region": np.unique(study["region"], return_inverse=True)[1] ** 2}
    assert figures(lift(coded, categorical=["region"])) == pytest.approx(figures(lift(study)))
    assert figures(lift(coded)) != pytest.approx(figures(lift(study)))


def test_missing_values_are_dropped_and_counted_by_column(study):
    rows = np.arange(1_500)
    gaps = {"y": np.where(rows < 3, np.nan, study["y"]), "region": np.where(rows < 5, None, study["region"])}
    result = lift(study | gaps)
    assert (result.rows, result.missing) == (1_495, {"y": 3, "region": 5})
    assert figures(result) == pytest.approx(figures(lift({name: one[5:] for name, one in study.items()})))


def test_redundant_covariates_are_dropped_by_name(study):
    extra = {"sum": study["x"] - 3 * study["z"] + 7, "year": np.full(1_500, 2026.1), "zone": study["region"]}
    result = lift(study | extra)
    assert result.dropped_covariates == {"sum": "collinear", "year": "constant", "zone": "collinear"}
    assert "as constant: 'year'" in warned(result)
    assert figures(result) == pytest.approx(figures(lift(study)))


def test_na_in_text_is_a_level_and_is_pointed_out(study):
    result = lift(study | {"region": np.char.replace(study["region"], "west", "NA")})
    assert figures(result) == pytest.approx(figures(lift(study)))
    assert "'NA' was kept as a level" in warned(result)


def test_levels_that_differ_only_in_case_are_pointed_out(study):
    result = lift(study | {"region": np.char.replace(study["region"], "west", "North")})
    assert "'North', 'north' differ only in case" in warned(result)


def steep(study, slope):
    return study | {"t": np.random.default_rng(0).random(1_500) < expit(slope * study["x"])}


def test_poor_overlap_is_a_warning(study):
    result = lift(steep(study, 3))
    assert (result.poor_overlap, result.extrapolated) == (True, False)
    assert "treat this with caution" in report.page(result).conclusion


def test_near_separation_draws_no_conclusion(study):
    result = lift(steep(study, 30))
    assert "Poor overlap" in warned(result)
    assert "should not be used" in report.page(result).conclusion
    assert faulted(result).startswith("The arms hardly overlap")


@pytest.mark.parametrize("column", ["y", "z"])
def test_one_extreme_value_is_pointed_out(study, column):
    study[column][study["t"].argmax()] = 99_999
    result = lift(study, model="linear")
    assert "A few rows decide the result" in faulted(result) + warned(result)


ROWS = np.arange(1_500)
REFUSALS = {
    "Separation: .* by 'x'": lambda s: {"t": s["x"] > 0},
    "Separation: .* by ('x', 'z'|'z', 'x')": lambda s: {"t": s["x"] + s["z"] > 0},
    "Separation: among control rows, 'leak'": lambda s: {"leak": s["t"] * (s["z"] > 1)},
    "Separation: 'region' is 'city'": lambda s: {"region": np.where(s["t"] & s["flag"], "city", "north")},
    "only one level, 'yes'": lambda s: {"t": ROWS >= 0},
    "3 levels: '0', '1', '2'": lambda s: {"t": ROWS % 3},
    "levels '1', '2'. Name one with `treated`": lambda s: {"t": 1 + ROWS % 2},
    "over 1,000 levels": lambda s: {"t": s["z"]},
    "Too few treated rows: 4": lambda s: {"t": ROWS < 4},
    "1,500 in 'z'": lambda s: {"z": s["z"] * np.nan},
    "'z' is beyond": lambda s: {"z": s["z"] * 1e200},
    "column 'z': '-?inf' is not a finite": lambda s: {"z": s["z"] * np.inf},
    "same in every row": lambda s: {"y": ROWS * 0},
    "follows exactly from the covariates": lambda s: {"after": 2 * s["y"]},
    "row 0, column 'y': '.*' is not a number": lambda s: {"y": s["region"]},
    "holds numbers, but also 'unknown'": lambda s: {
        "age": np.where(ROWS, (ROWS % 50).astype(str), "unknown")
    },
    "'id' has over 500 levels": lambda s: {"id": np.char.add("u", ROWS.astype(str))},
    "over 1,000 numbers": lambda s: {name: np.char.add(name, (ROWS % 400).astype(str)) for name in "abc"},
    "the limit is 200": lambda s: {f"x{number}": s["x"] for number in range(200)},
    "column 'z', holds Object values": lambda s: {"z": [object()] * 1_500},
    "differ in length": lambda s: {"z": s["z"][1:]},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_the_cause(study, message):
    with pytest.raises(InputError, match=message):
        lift(study | REFUSALS[message](study))


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(10, 60), st.sampled_from(["att", "ate"]))
def test_small_awkward_tables_give_finite_results_or_a_refusal(seed, rows, estimand):
    rng = np.random.default_rng(seed)
    kinds = [rng.random(rows) < 0.2, rng.lognormal(0, 6, rows), rng.integers(3, size=rows)]
    kinds += [rng.standard_cauchy(rows), rng.normal(size=rows), rng.choice(list("abc"), rows)]
    table = {"y": kinds[rng.integers(5)][::-1], "t": rng.random(rows) < 0.5}
    table |= {f"x{kind}": kinds[kind] for kind in rng.integers(6, size=2)}
    try:
        result = lift(table, method="all", estimand=estimand)
    except InputError:
        return
    assert np.isfinite([figures(effect) for effect in result.effects.values()]).all()
    assert "nan" not in repr(report.data(result))


@pytest.mark.parametrize(("name", "code"), [("x", -999), ("x", 99), ("y", 9999)])
def test_a_code_for_missing_is_pointed_out(study, name, code):
    coded = study | {name: np.where(np.arange(1_500) % 50 == 0, code, study[name])}
    said = warned if code == 99 else faulted
    assert f"is {code} in 30 of the rows" in said(lift(coded, model="linear"))


def test_99_among_its_neighbours_is_a_number(study):
    assert not lift(study | {"age": 18.0 + np.arange(1_500) % 82}).warnings


def test_empty_sales_may_be_zeros(study):
    sales = np.where(study["y"] < 20, np.nan, study["y"])
    assert "write 0" in faulted(lift(study | {"y": sales}, model="linear"))
    some_zeros = lift(study | {"y": np.where(study["y"] < 18, 0, sales)}, model="linear")
    assert "write 0" in warned(some_zeros)
    assert not some_zeros.faults


def test_a_name_that_the_flag_cut_at_its_comma(study):
    named = study | {"sales,2025": study["x"]}
    expected = figures(lift(study, covariates=["x", "z"]))
    assert figures(lift(named, covariates=["sales", "2025", "z"])) == expected


def test_separation_by_a_misspelt_level_says_so(study):
    region = study["region"].copy()
    region[study["t"] & (region == "west") & study["flag"]] = "WEST"
    with pytest.raises(InputError, match="another spelling of 'west'"):
        lift(study | {"region": region})
