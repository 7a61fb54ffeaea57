from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pytest

from bidlift.tables import open_table
from bidlift.tables.parquet_footer import unpacked_size
from tests.bidlift.tables.reading import read, refusal

EVENING = pl.Series([datetime(2024, 2, 29, 23, tzinfo=UTC)])


@pytest.fixture
def parquet(tmp_path):
    def write(**columns):
        # A name that a reader could take for a pattern.
        path = tmp_path / "part[0].parquet"
        pl.DataFrame(columns).write_parquet(path)
        return path

    return write


@pytest.mark.parametrize(
    ("cells", "kind", "value"),
    [
        (pl.Series([0.1], dtype=pl.Float32), "number", 0.1),
        ([Decimal("12.50")], "number", 12.5),
        (["$1,234.50"], "number", 1234.5),
        ([float("nan")], "number?", None),
        ([None], "number?", None),
        ([501.0], "text", "501"),
        ([Decimal("501.000")], "text", "501"),
        ([2**62 + 1], "text", str(2**62 + 1)),
        ([b"NA"], "text", "NA"),
        (pl.Series(["007"], dtype=pl.Categorical), "text", "007"),
        ([1], "flag", True),
        ([True], "auto", True),
        ([20240301], "date", date(2024, 3, 1)),
        (EVENING.dt.convert_time_zone("Europe/Berlin"), "date", date(2024, 3, 1)),
        (EVENING.dt.convert_time_zone("Europe/Berlin"), "time", EVENING[0]),
        (EVENING.dt.cast_time_unit("ns").dt.replace_time_zone(None), "time", EVENING[0]),
        ([date(2024, 3, 1)], "time", datetime(2024, 3, 1, tzinfo=UTC)),
    ],
)
def test_stored_types(parquet, cells, kind, value):
    assert read(parquet(x=cells), f"x:{kind}") == ([value], "")


def test_a_local_midnight_stored_in_utc_is_warned_of(parquet):
    assert "a day early" in read(parquet(x=EVENING), "x:date")[1]


@pytest.mark.parametrize(
    ("cells", "kind", "message"),
    [
        ([1.0, float("inf")], "number?", "row 2"),
        ([0, 2], "flag", "row 2"),
        ([date(2024, 3, 1)], "number", "is not a number"),
        ([[1], [2]], "text", "holds List values"),
        ([b"\xff"], "text", "holds Binary values"),
    ],
)
def test_values_of_the_wrong_type_are_refused(parquet, cells, kind, message):
    assert message in refusal(parquet(x=cells), f"x:{kind}")


def test_unread_columns_may_hold_anything(parquet):
    path = parquet(x=[1], nested=[{"a": [1]}], __index_level_0__=[0])
    assert open_table(path).names == ["x", "nested"]
    assert read(path, "x:number")[0] == [1]


def test_the_footer_gives_the_unpacked_size(tmp_path):
    frame = pl.select(a=pl.int_range(20_000).cast(pl.String).str.pad_end(96, "x"), b=[True])
    frame.write_parquet(tmp_path / "t.parquet", row_group_size=1_000)
    # Each text is stored with four bytes of length.
    assert unpacked_size(tmp_path / "t.parquet") == pytest.approx(20_000 * 100, rel=0.05)
