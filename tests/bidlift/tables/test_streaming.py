"""Files that are read in many pieces, and whose form changes after the first."""

import gzip
from datetime import date

import polars as pl
import pytest

from bidlift.errors import InputError
from bidlift.tables import ROW, delimited, limits, numerals, open_table
from tests.bidlift.tables.reading import column_of, columns

pytestmark = pytest.mark.usefixtures("small_blocks")


def in_batches(path, spec):
    table = open_table(path)
    return pl.concat(table.batches(columns(spec), rows=100)), "\n".join(table.warnings)


@pytest.mark.parametrize(
    ("early", "late", "kind", "first", "last"),
    [
        ("1.234", "5,5", "number", 1234, 5.5),
        ("1,234", "5,5", "number", 1.234, 5.5),
        ("1,234", "5.5", "number", 1234, 5.5),
        ("7", "1.234,5", "number", 7, 1234.5),
        ("1.5", "($1,234.50)", "number", 1.5, -1234.5),
        ("03/06/21", "13/06/21", "date", date(2021, 6, 3), date(2021, 6, 13)),
        ("03/06/21", "06/13/21", "date", date(2021, 3, 6), date(2021, 6, 13)),
        ("2021-06-03", "44360", "date", date(2021, 6, 3), date(2021, 6, 13)),
        ("7", "007", "auto", "7", "007"),
        ("1", "yes", "auto", True, True),
    ],
)
def test_the_last_row_counts_in_how_the_first_is_read(save, early, late, kind, first, last):
    frame, _ = in_batches(save(column_of([early] * 600 + [late], ";")), f"x:{kind}")
    assert frame["x"].to_list() == [first] * 600 + [last]


@pytest.mark.parametrize(
    ("early", "late", "kind"),
    [("1.5", "2,5", "number"), ("1,5", "2.5", "number"), ("13/06/21", "06/13/21", "date")],
)
def test_a_late_contradiction_is_refused_with_its_row(save, early, late, kind):
    with pytest.raises(InputError, match="row 602,"):
        in_batches(save(column_of([early] * 600 + [late], ";")), f"x:{kind}")


def test_a_late_code_page_and_a_late_total(save):
    frame, warnings = in_batches(save(column_of([2] * 600) + "Zürich,2\r\n,1202\r\n", "cp1252"), "name:text")
    assert (frame.height, frame["name"][-1]) == (601, "Zürich")
    assert "row 603 ('1202') is a totals row" in warnings


def test_utf8_joined_to_a_code_page_is_refused(save):
    """Either way round, one market would get two spellings."""
    text = "geo,x\n" + "Zürich,1\n" * 600
    for first, second in (("utf-8", "cp1252"), ("cp1252", "utf-8")):
        with pytest.raises(InputError, match="line 603"):
            in_batches(save(text.encode(first) + text.encode(second)), "geo:text")


def test_a_late_ragged_row_and_a_late_end_of_gzip_are_refused(save):
    text = column_of(range(3000))
    with pytest.raises(InputError, match="row 3002: found 3 cells"):
        in_batches(save(text + "a,1,2\r\nb,1\r\n"), "x:number")
    with pytest.raises(InputError, match="incomplete gzip"):
        in_batches(save(gzip.compress(text.encode())[:-50]), "x:number")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_cells_and_characters_survive_the_cuts_between_blocks(save, encoding):
    cells = [f'東京 {n},\n"🙂"' + "\n." * (n % 7) for n in range(700)]
    frame, _ = in_batches(save(column_of(cells), encoding), "x:text")
    assert frame["x"].to_list() == cells
    assert frame[ROW].to_list() == list(range(2, 702))


def test_raw_batches_match_converted_ones_row_for_row(save, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_CELLS", 128)
    table = open_table(save("Title\n" + column_of(["$1.50"] * 500) + "Total,$750\n"))
    raw, converted = list(table.raw_batches(100)), list(table.batches(columns("x:number"), 100))
    assert [batch.height for batch in raw] == [batch.height for batch in converted] == [64] * 7 + [52]
    assert raw[0].row(0) == ("n0", "$1.50")


@pytest.mark.parametrize(
    "row", ["2024-03-01T10:00:00Z,a.example,1.25,true", '"2024-03-01 10:00:00 UTC","a, b","1.25","1"']
)
def test_a_clean_file_is_read_once_and_never_cell_by_cell(save, monkeypatch, row):
    table = open_table(save("time,domain,bid,won\r\n" + f"{row}\r\n" * 3000))
    passes, patterned = [], []
    blocks, split = delimited.TextFile.blocks, numerals.split
    monkeypatch.setattr(delimited.TextFile, "blocks", lambda file: passes.append(1) or blocks(file))
    monkeypatch.setattr(numerals, "split", lambda text: patterned.append(text.len()) or split(text))
    monkeypatch.delattr(delimited.Delimited, "_parse_irregular")
    monkeypatch.setattr("bidlift.tables.date_column.DateColumn._from_words", None)
    assert table.read(columns("time:time domain:text bid:number won:flag")).height == 3000
    assert len(passes) == 1
    assert sum(patterned) < 1500
