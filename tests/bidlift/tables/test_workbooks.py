import zipfile
from datetime import UTC, date, datetime

import pytest
import xlsxwriter

from bidlift.tables import open_table
from tests.bidlift.tables.reading import columns, read, refusal

TABLE = [["date", "geo", "spend"], [date(2024, 3, 1), "NA", 1.234], [date(2024, 3, 2), "007", 1 / 3]]
ROWS = [tuple(row) for row in TABLE[1:]]
SPEC = "date:date geo:text spend:number"


@pytest.mark.parametrize("options", [{}, {"date_1904": True}, {"constant_memory": True}])
def test_cells_keep_their_types_and_digits(workbook, options):
    rows, warnings = read(workbook({"Data": TABLE}, **options), SPEC)
    assert (rows, warnings) == ([ROWS[0], (*ROWS[1][:2], pytest.approx(1 / 3, rel=1e-15))], "")


def test_the_decimal_flag_is_only_for_numbers_stored_as_text(workbook):
    path = workbook({"Data": [["x", "y"], [1.234, "a"], ["1.234", "b"], ["2,5", "c"]]})
    assert read(path, "x:number", decimal="comma")[0] == [1.234, 1234, 2.5]


def test_identifiers_read_as_the_sheet_shows_them(workbook):
    cells = [(501, "00000"), (10001, "00000"), 501, 123456789012345, "NULL"]
    path = workbook({"Data": [["x", "y"], *([cell, "a"] for cell in cells)]})
    assert read(path, "x:text")[0] == ["00501", "10001", "501", "123456789012345", "NULL"]


def test_times_flags_per_cents_and_formulas(workbook):
    row = [(datetime(2024, 3, 14, 13, 30), "d/m/yy hh:mm"), True, (0.125, "0%"), ["=1+1", 2], 45355]
    rows, _ = read(workbook({"Data": [list("abcde"), row]}), "a:time b:flag c:number d:number e:date")
    assert rows == [(datetime(2024, 3, 14, 13, 30, tzinfo=UTC), True, 0.125, 2, date(2024, 3, 4))]


@pytest.mark.parametrize("kind", ["number?", "auto?"])
@pytest.mark.parametrize(("result", "message"), [("#DIV/0!", "'#DIV/0!' is not"), ("", "no stored result")])
def test_a_failed_formula_is_not_an_empty_cell(workbook, kind, result, message):
    path = workbook({"Data": [[], [None, "x", "y"], [None, 1, 1], [None, ["=1/0", result], 1], [None, 5, 2]]})
    text = refusal(path, f"x:{kind}")
    assert "row 4, column 'x'" in text
    assert message in text


def test_a_title_margins_and_a_total(workbook):
    rows = [["Weekly report"], [], *([None, *row] for row in TABLE), [], [None, "Total", None, 1.567]]
    table = open_table(workbook({"Data": rows}))
    assert table.read(columns("geo:text")).rows() == [("NA", 4), ("007", 5)]
    assert len(table.warnings) == 2


def test_the_first_visible_table_is_read_unless_a_sheet_is_named(workbook):
    other = [["geo", "x"], ["B", 1]]
    path = workbook({"Read me": [["Notes"]], "Old": other, "Data": TABLE, "2024": other}, hidden=["Old"])
    geos, warnings = read(path, "geo:text")
    assert geos == ["NA", "007"]
    assert "the sheet 'Data' was read" in warnings
    for sheet in ("old", "2024", 4, "2"):
        assert read(path, "geo:text", sheet=sheet) == (["B"], "")
    assert "Did you mean 'Data'" in refusal(path, "geo:text", sheet="Dta")
    assert "--sheet chooses another" in refusal(path, "x:number")


def test_an_empty_sheet_and_another_archive_are_refused(workbook, tmp_path):
    assert "is empty" in refusal(workbook({"Data": []}), SPEC)
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("table.csv", "a,b\n1,2\n")
    assert "Unpack it" in refusal(tmp_path / "table.zip", SPEC)


def test_a_chart_before_the_table_is_passed_over(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "chart.xlsx") as book:
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=Data!$B$2:$B$2"})
        book.add_chartsheet("Chart").set_chart(chart)
        sheet = book.add_worksheet("Data")
        sheet.write_row(0, 0, ["geo", "spend"])
        sheet.write_row(1, 0, ["A", 1])
    assert read(tmp_path / "chart.xlsx", "spend:number")[0] == [1]
