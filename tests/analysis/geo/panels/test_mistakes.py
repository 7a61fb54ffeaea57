"""Shapes and mistakes on real weekly sales."""

import numpy as np
import polars as pl
import pytest

from analysis.geo.panels.experiment import read_experiment
from benchmarks.geo_mistakes import MISTAKES, SHAPES, holdback
from bidlift import InputError
from tests.support import reference_data


@pytest.fixture(scope="module")
def tables():
    sales = pl.read_csv(reference_data("geo/avocado_sales.csv.gz"), try_parse_dates=True)
    sales.columns = ["date", "geo", "sales"]
    history = sales.filter(pl.col("date").is_between(pl.date(2015, 12, 1), pl.date(2016, 9, 1)))
    return holdback(history, 8, np.random.default_rng(0))


@pytest.mark.parametrize("change", SHAPES.values(), ids=SHAPES)
def test_a_shape_gives_the_totals_of_the_clean_tables(tables, change):
    found = read_experiment(**change(tables).keywords())
    assert found.panel.findings.faults == []
    for amounts, table in ((found.panel.response, tables.panel), (found.panel.spend, tables.spend)):
        totals = table.filter(pl.col("date") >= tables.test_start).group_by("geo").agg(pl.nth(2).sum())
        rows = [found.panel.geos.index(name) for name in totals["geo"]]
        assert amounts[rows, found.window.test].sum(axis=1) == pytest.approx(totals[:, 1].to_numpy())
    assert set(found.assignment.treated) == set(tables.spend["geo"])


@pytest.mark.parametrize(("change", "words"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_a_fault_or_is_refused(tables, change, words):
    try:
        said = read_experiment(**change(tables).keywords()).panel.findings.faults
    except InputError as refusal:
        said = [str(refusal)]
    assert words in " ".join(said)
