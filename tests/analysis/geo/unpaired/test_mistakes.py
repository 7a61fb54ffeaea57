"""The shapes and mistakes of the paired tests, made in tests without pairs on real weekly sales."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from analysis.geo import analyze_panel
from benchmarks.geo_mistakes import IROAS, MISTAKES, SHAPES, holdback
from bidlift import InputError
from tests.support import reference_data

EARLY_BAD_CELL = "a bad cell long before the test"


@pytest.fixture(scope="module")
def tables():
    sales = pl.read_csv(reference_data("geo/avocado_sales.csv.gz"), try_parse_dates=True)
    sales.columns = ["date", "geo", "sales"]
    history = sales.filter(pl.col("date").is_between(pl.date(2015, 12, 1), pl.date(2016, 9, 1)))
    paired = holdback(history, 8, np.random.default_rng(0))
    # Six markets keep their ads, and the other treated ones leave the test.
    treated = paired.assignment.filter(assignment="treatment")["geo"].to_list()
    kept = ~pl.col("geo").is_in(treated[:-6])
    parts = {"panel": paired.panel, "spend": paired.costs, "assignment": paired.assignment}
    return replace(paired, **{name: frame.filter(kept) for name, frame in parts.items()})


def analysed(tables):
    return analyze_panel(**tables.keywords(), method="ridge")


@pytest.fixture(scope="module")
def clean(tables):
    return analysed(tables)


def test_the_clean_tables_hold_the_truth(clean):
    assert clean.interval.contains(IROAS)
    assert clean.faults == ()


def test_a_bad_cell_long_before_the_test_is_refused_since_those_dates_are_used(tables):
    with pytest.raises(InputError, match="'#REF!' is not a number"):
        analysed(SHAPES[EARLY_BAD_CELL](tables))


@pytest.mark.parametrize("name", [name for name in SHAPES if name != EARLY_BAD_CELL])
def test_a_shape_gives_the_clean_answer(tables, clean, name):
    found = analysed(SHAPES[name](tables))
    assert (found.estimate, found.faults) == (pytest.approx(clean.estimate), ())


@pytest.mark.parametrize(("change", "words"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_a_fault_or_is_refused(tables, change, words):
    try:
        said = analysed(change(tables)).faults
    except InputError as refusal:
        said = [str(refusal)]
    assert words in " ".join(said)
