"""Numbers, flags, identifiers, and columns that could be any of them."""

import pytest

from bidlift.errors import InputError
from bidlift.tables import Column, open_table
from tests.bidlift.tables.reading import column_of, read, refusal


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.5", "-2", "+3", "1e3", ".5", " 7 "], [1.5, -2, 3, 1000, 0.5, 7]),
        (["1,5", "-2", "1,5E+03"], [1.5, -2, 1500]),
        (["1,234", "5,678.25", "1,234,567"], [1234, 5678.25, 1234567]),
        (["1.234", "5.678,25", "1.234.567"], [1234, 5678.25, 1234567]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234", "1234.567"], [1.234, 1234.567]),
        (["1 234,5", "1\u00a0234", "1\u202f234\u202f567"], [1234.5, 1234, 1234567]),
        (["1'234.50", "1’234"], [1234.5, 1234]),
        (["12,34,567.50"], [1234567.5]),
        (["$1,234.50", "-$5", "$-5", "($5.25)", "$ (7)", "$ -"], [1234.5, -5, -5, -5.25, -7, 0]),
        (["1.234,50 €", "-5 €", "€ 3"], [1234.5, -5, 3]),
        (["USD 1.50", "2 USD"], [1.5, 2]),
        (["R$ 1.234,50"], [1234.5]),
        (["(1,234.50)", "12.5-", "\u22123"], [-1234.5, -12.5, -3]),
        (["12.5%", "(5%)"], [0.125, -0.05]),
        (["１２．５"], [12.5]),
        (["1.234,- €", "12,-- €", "-5,- €"], [1234, 12, -5]),
        (["CHF 12.–", "CHF 1’234.50"], [12, 1234.5]),
    ],
)
@pytest.mark.parametrize("delimiter", ",;")
def test_ways_to_write_numbers(save, cells, numbers, delimiter):
    assert read(save(column_of(cells, delimiter)), "x:number") == (numbers, "")


@pytest.mark.parametrize(
    "cell", ["about 5", "1.2K", "1 2", "1,23,4", "1.2.3", "(-5)", "< 10", "#DIV/0!", "0x10", "inf", "1e999"]
)
def test_what_is_no_number_is_refused_with_its_place(save, cell):
    assert f"row 3, column 'x': {cell!r}" in refusal(save(column_of(["1.5", cell])), "x:number?")


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [(["1,234", "2,345"], ";"), (["1,234"], "\t"), (["1.234"], ";"), (["1.234 €"], "\t")],
)
def test_an_ambiguous_mark_names_the_flag_that_settles_it(save, cells, delimiter):
    path = save(column_of(cells, delimiter))
    assert "--decimal point" in refusal(path, "x:number")
    readings = {read(path, "x:number", decimal=mark)[0][0] for mark in ("point", "comma")}
    assert readings == {1.234, 1234}


def test_three_decimals_in_a_plain_csv_need_no_flag(save):
    assert read(save(column_of(["1.234", "2.500"])), "x:number") == ([1.234, 2.5], "")


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ('x,y\n"1,234",0.5\n', 1234),
        ("x;y\n1,234;0,5\n", 1.234),
        ("x;y\n1.234;0,5\n", 1234),
        ("x;y\n1.234;0.5\n", 1.234),
        ("x;y\n1.230;a\n250;b\n", 1230),
        ('x,y\n"1,234",a\n', 1234),
        ("x\ty\n$1,234\ta\n", 1234),
    ],
)
def test_the_rest_of_the_file_can_settle_the_mark(save, text, number):
    assert read(save(text), "x:number")[0][0] == number


def test_a_mark_that_was_assumed_is_warned_of(save):
    assert "'1.234' was read as 1234" in read(save("x;y\n1.234;0,5\n"), "x:number")[1]


def test_two_marks_or_two_currencies_in_a_column_are_refused(save):
    assert "row 4" in refusal(save(column_of(["1.5", "2.5", "3,5"], ";")), "x:number")
    assert "does not fit the decimal comma" in refusal(save(column_of(["1.5"])), "x:number", decimal="comma")
    assert "mixes $ and €" in refusal(save(column_of(["$1", "€2"])), "x:number")


def test_missing_numbers(save):
    path = save(column_of(["1", "", "NA", "n/a", "NULL", "\\N", " --", "NaN", "#N/A"]))
    assert read(path, "x:number?")[0] == [1] + [None] * 8
    assert "row 3, column 'x': the cell is empty" in refusal(path, "x:number")
    with pytest.raises(InputError, match="row 9"):
        open_table(path).read([Column("x", "number", allow_empty=True, nan_is_empty=False)])


def test_a_negative_price_is_refused(save):
    with pytest.raises(InputError, match=r"row 3, column 'x': '\(2\)' is negative"):
        open_table(save(column_of(["1", "(2)"]))).read([Column("x", "number", non_negative=True)])


def test_flags(save):
    cells = ["yes", "No", "TRUE", "false", "1", "0", "1.0", "0,0", "Y", "n", "t", "f", "WAHR", "FALSCH"]
    assert read(save(column_of(cells)), "x:flag")[0] == [True, False] * 7
    assert "'2' is not yes or no" in refusal(save(column_of(["1", "2"])), "x:flag")


def test_identifiers_stay_text(save):
    names = ["007", "7", "NA", "null", "None", "1e5", "1.10", "12345678901234567890", "TRUE", "-"]
    assert read(save(column_of(names)), "x:text") == (names, "")


def test_spellings_that_look_the_same_become_the_same(save):
    cells = ["São Paulo", "Sa\u0303o Paulo", " São\u00a0Paulo ", "São Paulo\u200b"]
    assert set(read(save(column_of(cells)), "x:text")[0]) == {"São Paulo"}
    assert read(save('x,y\n="007",1\n'), "x:text")[0] == ["007"]


@pytest.mark.parametrize("other", ["NEW YORK", "New  York", "New York.", "Ｎew York"])
def test_spellings_that_nearly_agree_stay_apart_with_a_warning(save, other):
    names, warnings = read(save(column_of(["New York", "Newark", other])), "x:text")
    assert names == ["New York", "Newark", other]
    assert repr(other) in warnings
    assert "Newark" not in warnings


def test_identifiers_that_a_spreadsheet_rounded_are_warned_of(save):
    assert "has rounded" in read(save(column_of(["1.23457E+11", "1.23458E+11"])), "x:text")[1]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "NA", "2"], [1.5, None, 2]),
        (["yes", "", "no"], [True, None, False]),
        (["EU", "NA", "APAC"], ["EU", "NA", "APAC"]),
        (["02134", "10001"], ["02134", "10001"]),
    ],
)
def test_a_column_of_any_kind(save, cells, values):
    assert read(save(column_of(cells, ";")), "x:auto?")[0] == values


def test_one_word_among_numbers_is_warned_of(save):
    assert "because of 'unknown'" in read(save(column_of([*range(20), "unknown"])), "x:auto")[1]


def test_three_decimals_in_a_currency_that_groups_with_points_draw_a_warning(save):
    assert "--decimal comma" in read(save(column_of(["R$ 1.234", "R$ 2.500"])), "x:number")[1]
