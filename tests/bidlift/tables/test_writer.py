import csv
import gzip
from datetime import UTC, date, datetime

import polars as pl
import pytest

from bidlift.errors import InputError
from bidlift.tables import write_table
from tests.bidlift.tables.reading import read

FORMULAS = ["=1+1", "+49 Berlin", "-North", "@home", "=cmd|' /C calc'!A0", '="007"', "＝1", "-1+1", "-"]
NAMES = [
    *FORMULAS,
    "'=quoted",
    "''+twice",
    "'plain",
    "007",
    "NA",
    "-5",
    'a, "b"; c\td',
    "東京",
    "<b>$x$</b>",
    "a\nb",
]


@pytest.mark.parametrize("name", ["t.csv", "t.tsv", "t.CSV.gz", "t.tsv.gz", "t.parquet"])
def test_every_format_round_trips(tmp_path, name):
    rows = [
        (
            text,
            (n - 5) / 7 * 10.0 ** (3 * n - 20),
            n % 2 == 0,
            date(2024, 3, 1 + n),
            datetime(2024, 3, 1, n, tzinfo=UTC),
        )
        for n, text in enumerate(NAMES)
    ]
    frame = pl.DataFrame(rows, ["=geo", "x", "won", "day", "time"], orient="row")
    write_table(frame.iter_slices(4), tmp_path / name)
    assert read(tmp_path / name, "=geo:text x:number won:flag day:date time:time") == (rows, "")
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_no_text_starts_a_formula_and_numbers_stay_numbers(tmp_path, dtype):
    texts = [*FORMULAS, "\t=1", " @x", "\r+1"]
    write_table(pl.DataFrame({"@name": pl.Series(texts, dtype=dtype), "x": -1.5}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [["'@name", "x"], *([f"'{text}", "-1.5"] for text in texts)]


@pytest.mark.parametrize("name", ["Total", "# 1", "All", "geo", "USD", "(none)"])
def test_no_market_is_lost_from_an_assignment_for_its_name(tmp_path, name):
    others = [("A", 1, "control"), ("B", 1, "treatment"), ("C", 2, "treatment")]
    for own in ((name, 2, "control"), (name, None, "excluded")):
        for rows in ([own, *others], [*others, own]):
            write_table(pl.DataFrame(rows, ["geo", "pair", "assignment"], orient="row"), tmp_path / "t.csv")
            assert read(tmp_path / "t.csv", "geo:text pair:number? assignment:text")[0] == rows


def test_the_same_table_gives_the_same_gzip(tmp_path):
    for name in ("a.csv.gz", "b.csv.gz"):
        write_table(pl.DataFrame({"x": [1]}), tmp_path / name)
    assert (tmp_path / "a.csv.gz").read_bytes() == (tmp_path / "b.csv.gz").read_bytes()
    assert gzip.decompress((tmp_path / "a.csv.gz").read_bytes()) == b"x\n1\n"


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, name):
    def frames():
        yield pl.DataFrame({"x": [1]})
        raise InputError("a bad row")

    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match="a bad row"):
        write_table(frames(), tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_what_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(InputError, match="end its name in"):
        write_table(pl.DataFrame({"x": [1]}), tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="fits only in a"):
        write_table(pl.DataFrame({"x": [[1]]}), tmp_path / "t.csv")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        write_table(pl.DataFrame({"x": [1]}), tmp_path / "file" / "t.csv")
