"""Titles, headers, totals and footnotes."""

import pytest

from bidlift.errors import InputError
from bidlift.tables import ROW, Column, ReadOptions, open_table
from tests.bidlift.tables.reading import columns, read, refusal

SPEC = "campaign:text? cost:number"
HEADER = "campaign,cost,clicks\n"
BODY = "Shoes,10.5,3\nHats,20,4\nBags,30,5\nBelts,2,1\n"
ROWS = [("Shoes", 10.5), ("Hats", 20), ("Bags", 30), ("Belts", 2)]


@pytest.mark.parametrize(
    "title",
    [
        "Campaign report\n\n",
        "Campaign report,,\n,,\n",
        'Campaign report\n"March 1, 2024 - March 31, 2024"\n',
        "Report for Acme, Inc., all campaigns, by cost\n\n",
        "# ------\n# Start date: 20240301\n# ------\n\n",
        "Account:,Acme,\nCurrency:,USD,\n,,\n",
        "Details,Values,\n",
    ],
)
def test_rows_above_the_header_are_skipped(save, title):
    rows, warnings = read(save(title + HEADER + BODY), SPEC)
    assert rows == ROWS
    assert f"the header is in row {title.count(chr(10)) + 1}" in warnings


def test_empty_rows_and_columns_are_skipped_and_rows_keep_their_numbers(save):
    table = open_table(save("\n,,,\n,campaign,,cost\n,A,,1\n\n,,,\n  \n,B,,2\n,,,\n"))
    assert table.read(columns(SPEC)).rows() == [("A", 1, 4), ("B", 2, 8)]
    assert (table.names, table.warnings) == (["campaign", "cost"], [])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("id,2023,2024\nA,high,1\nB,low,2\n", ["id", "2023", "2024"]),
        (",cost\nA,1\nB,2\n", ["column 1", "cost"]),
        ("Report,Weekly\nRows,2\n\ngeo,cost\nA,1\nB,2\n", ["geo", "cost"]),
        ("Assignment,\ngeo,arm\nA,test\nB,control\n", ["geo", "arm"]),
        ("Account:,Acme\ngeo,arm\nA,test\nB,control\n", ["geo", "arm"]),
    ],
)
def test_headers_that_are_hard_to_tell_from_their_neighbours(save, text, names):
    assert open_table(save(text)).names == names


def test_rows_above_a_second_header_are_not_taken_for_a_title(save):
    assert read(save(f"{HEADER}{BODY}\n{HEADER}{BODY}{BODY}"), SPEC)[0] == ROWS * 3


def test_a_saved_index_is_no_column(save):
    assert open_table(save(",campaign,cost\n0,A,1\n1,B,2\n")).names == ["campaign", "cost"]


@pytest.mark.parametrize("units", [",USD,count", "-,(€),-", "--------,----,------"])
def test_a_row_of_units_is_skipped(save, units):
    rows, warnings = read(save(f"{HEADER}{units}\n{BODY}"), SPEC)
    assert rows == ROWS
    assert "row 2" in warnings


@pytest.mark.parametrize(
    "total",
    [
        "Total,62.5,13",
        "TOTAL,63,13",
        "Total,62.5,",
        "Total,62.5,3.25",
        "Total,900,80",
        "Grand Total,1,1",
        "Gesamt,62.5,13",
        "合計,62.5,13",
        "Total (4 campaigns),62.5,13",
        "All,62.5,13",
        "Overall,62.5,13",
        "Brand Total,62.5,13",
        ",62.5,13",
        ",62.5,13,Grand total",
        "Total,62.5,13\nAverage,15.625,3.25",
    ],
)
@pytest.mark.parametrize("at_top", [False, True])
def test_a_totals_row_is_left_out_with_a_warning(save, total, at_top):
    rows, warnings = read(save(f"{HEADER}{total}\n{BODY}" if at_top else f"{HEADER}{BODY}{total}\n"), SPEC)
    assert rows == ROWS
    assert "is a totals row" in warnings


def test_a_total_among_dates_need_not_add_up(save):
    assert read(save("date,cost\n2024-03-01,1\n2024-03-02,2\nTotal,2\n"), "cost:number")[0] == [1, 2]


def test_a_total_in_the_decimal_comma_style(save):
    text = "campaign;cost\nA;1.000,50\nB;2.000\nC;5\nSumme;3.005,50\n"
    assert read(save(text), "cost:number")[0] == [1000.5, 2000, 5]


@pytest.mark.parametrize("name", ["Total Wine", "All products", "Sumter", "Summer sale", "Average Joe"])
def test_a_name_that_only_looks_like_a_total_is_data(save, name):
    assert read(save(f"{HEADER}{name},7,2\n{BODY}{name} 2,9,2\n"), SPEC) == (
        [(name, 7), *ROWS, (f"{name} 2", 9)],
        "",
    )


@pytest.mark.parametrize("text", [f"{BODY}Total,7,2\n", f"{BODY}Total,7,2\n{BODY}"])
def test_a_campaign_called_total_is_data_with_a_warning(save, text):
    rows, warnings = read(save(HEADER + text), SPEC)
    assert ("Total", 7) in rows
    assert "'Total' was read as data" in warnings


def test_a_market_called_total_keeps_all_its_days(save):
    text = "date,geo,cost\n" + "".join(
        f"2024-03-0{d},{geo},{d * len(geo)}\n" for geo in ("A", "Total") for d in (1, 2, 3)
    )
    assert len(read(save(text), "geo:text cost:number")[0]) == 6


@pytest.mark.parametrize("label", ["Total", "{goal} Total"])
@pytest.mark.parametrize("in_place", [True, False])
def test_subtotals_among_the_rows_are_refused(save, label, in_place):
    rows = []
    for goal, costs in (("cpa", (10, 20, 5)), ("cpc", (7, 1))):
        rows += [f"{goal}-{cost},{goal},{cost}\n" for cost in costs]
        rows.append(f"{label.format(goal=goal)},{goal},{sum(costs)}\n")
    path = save("campaign,goal,cost\n" + "".join(rows if in_place else sorted(rows)))
    assert "are subtotals of the others" in refusal(path, SPEC)


def test_a_row_that_is_the_sum_of_the_others_is_warned_of(save):
    rows, warnings = read(save(f"{HEADER}{BODY}United States,62.5,13\n"), SPEC)
    assert len(rows) == 5
    assert "row 6 ('United States') equals the sum of the other rows" in warnings


@pytest.mark.parametrize(
    "note", ["\nPrepared by finance", "* Costs are net of tax,,", "Source: warehouse", "\n(4 rows affected)"]
)
def test_a_footnote_is_left_out_with_a_warning(save, note):
    rows, warnings = read(save(f"{HEADER}{BODY}Total,62.5,13\n{note}\n"), SPEC)
    assert rows == ROWS
    assert "is a footnote" in warnings


def test_a_report_as_google_ads_saves_it(save):
    lines = ["Campaign report", '"March 1, 2024 - March 31, 2024"', "Campaign\tDay\tCurrency code\tCost"]
    for name in ("Shoes", "Total: Campaigns", "Total: Account"):
        lines += [f'{name}\t"Mar {day}, 2024"\tUSD\t"1,0{day:02}.50"' for day in range(1, 32)]
    rows, warnings = read(save("\r\n".join(lines), "utf-16"), "campaign:text day:date cost:number")
    assert [(name, day.day, cost) for name, day, cost in rows] == [
        ("Shoes", day, 1000.5 + day) for day in range(1, 32)
    ]
    assert warnings.count("totals row") == 1


def test_a_total_that_repeats_the_currency_code(save):
    text = "Status;campaign;Währung;cost\nAktiv;A;EUR;1,50\nAktiv;B;EUR;2,00\nGesamt: Konto; --;EUR;9,50\n"
    assert read(save(text), SPEC)[0] == [("A", 1.5), ("B", 2)]


def test_several_currencies_are_warned_of(save):
    assert "'EUR', 'USD'" in read(save("campaign,Currency code,cost\nA,USD,1\nB,EUR,2\n"), SPEC)[1]
    assert read(save("campaign,Currency code,cost\nA,USD,1\nB, --,2\n"), SPEC)[1] == ""


@pytest.mark.parametrize("name", ["MIN_TO_WIN", " Min To Win ", "min-to-win", "MinToWin", "min to win (USD)"])
def test_headers_ignore_case_and_spacing(save, name):
    assert read(save(f"a,{name}\n1,2\n"), "min_to_win:number") == ([2], "")


RESPONSE = Column("response", "number", ("sales", "revenue"))


def test_a_role_outranks_its_synonyms_and_the_user_outranks_both(save):
    path = save("Sales,Response,Units\n1,2,3\n")
    assert open_table(path).find(RESPONSE) == "Response"
    assert open_table(path, ReadOptions(columns={"response": "units"})).find(RESPONSE) == "Units"


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Sales,Revenue", "--column response=NAME"),
        ("sales,sales", "2 columns named 'sales'"),
        ("geo,Revenu", "Did you mean 'Revenu'"),
        ("Report\ngeo,x", "The header is in row 2"),
    ],
)
def test_an_unclear_or_missing_column_is_refused(save, header, message):
    with pytest.raises(InputError, match=message):
        open_table(save(f"{header}\n1,2\n3,4\n")).read([RESPONSE])


def test_a_misspelt_role_or_name_gets_the_nearest(save):
    path = save(HEADER + BODY)
    assert "Did you mean 'cost'" in refusal(path, SPEC, columns={"cots": "clicks"})
    assert "Did you mean 'clicks'" in refusal(path, SPEC, columns={"cost": "cliks"})


def test_a_scale_in_the_header_is_warned_of(save):
    values, warnings = read(save("a,Cost (thousands)\n1,2\n"), "cost:number")
    assert values == [2]
    assert "as it is" in warnings


def test_an_optional_column_may_be_absent(save):
    wanted = [Column("cost", "number"), Column("goal", "text", required=False)]
    assert open_table(save(HEADER + BODY)).read(wanted).columns == ["cost", ROW]
