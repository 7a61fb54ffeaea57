from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from bidlift import InputError
from bidlift.tables import Column, open_table

DAYS = [date(2026, 3, 2), None, date(2026, 3, 9)]
MIDNIGHTS = pd.to_datetime(DAYS)


def values(table, kind, name="x"):
    return open_table(table).read([Column(name, kind, allow_empty=True)])[name].to_list()


@pytest.mark.parametrize(
    ("cells", "kind", "expected"),
    [
        (pd.array([1, None, 2**60 + 1], dtype="Int64"), "text", ["1", None, str(2**60 + 1)]),
        (pd.array([0.1, None, 3], dtype="Float32"), "number", [0.1, None, 3]),
        (pd.array([True, None, False], dtype="boolean"), "auto", [True, None, False]),
        (pd.array([" a", None, "NA"], dtype="string"), "text", ["a", None, "NA"]),
        (pd.Categorical(["b", None, "a"]), "text", ["b", None, "a"]),
        (pd.Categorical([501, None, 807]), "text", ["501", None, "807"]),
        (pd.Categorical(MIDNIGHTS), "date", DAYS),
        (pd.cut([1, np.nan, 7], [0, 5, 10]), "text", ["(0, 5]", None, "(5, 10]"]),
        (pd.arrays.SparseArray([0, 1, 0]), "number", [0, 1, 0]),
        (np.array([501, np.nan, 807]), "text", ["501", None, "807"]),
        (np.array([0.5, np.nan, 2], np.float16), "number", [0.5, None, 2]),
        ([True, np.nan, False], "flag", [True, None, False]),
        ([1.234, pd.NA, "2,5"], "number", [1.234, None, 2.5]),
        ([Decimal("1.250"), None, Decimal(3)], "number", [1.25, None, 3]),
        (["$1,200.50", "-", "$3"], "number", [1200.5, None, 3]),
        (DAYS, "date", DAYS),
        (list(MIDNIGHTS), "date", DAYS),
        (np.array(DAYS, "M8[s]"), "date", DAYS),
        (MIDNIGHTS.to_period("W"), "date", DAYS),
        (MIDNIGHTS.tz_localize("Asia/Tokyo"), "date", DAYS),
        (MIDNIGHTS.tz_localize(timezone(timedelta(hours=5.5))), "date", DAYS),
        (
            MIDNIGHTS.tz_localize("Asia/Tokyo"),
            "time",
            [datetime(2026, 3, 1, 15, tzinfo=UTC), None, datetime(2026, 3, 8, 15, tzinfo=UTC)],
        ),
    ],
)
def test_a_column_reads_alike_from_pandas_and_from_a_mapping(cells, kind, expected):
    columns = {"id": [7, 8, 9], "x": cells}
    assert values(columns, kind) == expected
    assert values(pd.DataFrame(columns), kind) == expected


def test_an_index_is_a_column_unless_it_only_numbers_the_rows():
    frame = pd.DataFrame({"geo": ["a", "b"], "day": MIDNIGHTS.dropna(), 2025: [1, 2]}, index=[8, 3])
    assert open_table(frame).names == ["geo", "day", "2025"]
    assert open_table(frame.set_index(["day", "geo"])).names == ["day", "geo", "2025"]
    assert open_table(frame.set_index("geo", drop=False)).names == ["geo", "day", "2025"]
    assert open_table(frame.set_index("day").rename_axis(None)).names == ["date", "geo", "2025"]
    assert open_table(frame.groupby("geo")[2025].sum()).names == ["geo", "2025"]
    wide = frame.pivot(index="geo", columns="day", values=[2025])
    assert open_table(wide).names == ["geo", "2025 2026-03-02", "2025 2026-03-09"]


@pytest.mark.parametrize("kind", [dict, pl.DataFrame, pl.LazyFrame, pd.DataFrame])
def test_a_totals_row_is_left_out_as_in_a_file(kind):
    table = open_table(kind({"geo": ["a", "b", "c", "Total"], "x": [1.5, 2.0, 4.0, 7.5]}))
    assert table.read([Column("x", "number")])["x"].to_list() == [1.5, 2, 4]
    assert table.warnings == ["`table`: row 3 ('Total') is a totals row, and was left out."]


def test_a_column_that_is_not_read_may_hold_anything():
    frame = pd.DataFrame({"x": [1, 2], "tags": [["a"], {}], "wait": pd.to_timedelta([1, 2], "s")})
    assert values(frame, "number") == [1, 2]
    for name in ("tags", "wait"):
        with pytest.raises(InputError, match=f"column '{name}', holds"):
            values(frame, "text", name)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([{"x": 1}], "takes a path, a DataFrame or a mapping of columns, not list"),
        (np.ones((2, 2)), "not ndarray"),
        ({}, "has no columns"),
        (pd.DataFrame({"x": []}), "has no rows"),
        ({"x": 3}, "flat list"),
        ({"x": {0: 1, 1: 2}}, "flat list"),
        ({"x": [1, 2], "y": [1]}, "differ in length"),
        ({"x": pd.Series([1, 2]), "y": pd.Series([1, 2], [1, 0])}, "different indexes"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "2 columns named 'x'"),
        ({"x": [1, "lots"]}, "row 1, column 'x': 'lots' is not a number"),
        (pl.DataFrame({"x": [1.0, np.inf]}), "row 1, column 'x': 'inf' is not a finite"),
    ],
)
def test_refusals_name_the_cause(table, message):
    with pytest.raises(InputError, match=message):
        values(table, "number")
