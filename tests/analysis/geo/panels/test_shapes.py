"""Other ways of saving a panel, and clean data that only look like a fault."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from analysis.geo.panels.experiment import read_experiment, read_history
from bidlift import InputError, ReadOptions
from tests.analysis.geo.simulated import DAYS, experiment, saved

FULL = experiment(pairs=6, noise=20)
SALES, ARMS = FULL.select("date", "geo", sales="response"), FULL.select("geo", "pair", "assignment").unique()
SPEND = FULL.filter(pl.col("spend") > 0).select("date", "geo", "spend")
day, geo, sales, spend = pl.col("date"), pl.col("geo"), pl.col("sales"), pl.col("spend")


def read(panel=SALES, spend=SPEND, **options):
    dates = {"test_start": DAYS[21], "test_end": DAYS[34]}
    return read_experiment(panel, spend=spend, **{"assignment": ARMS, **dates, **options}).panel


def is_clean(panel):
    rows = [at for at, name in enumerate(panel.geos) if name in CLEAN.geos]
    same = np.allclose(panel.response[rows], CLEAN.response)
    return (
        same
        and np.allclose(panel.spend[rows].sum(axis=1), CLEAN.spend.sum(axis=1))
        and not panel.findings.faults
    )


def by_date(pattern):
    return SALES.with_columns(day.dt.to_string(pattern)).pivot("date", index="geo")


CLEAN = read()
BY_GEO = SALES.pivot("geo", index="date")


@pytest.mark.parametrize(
    "panel",
    [
        by_date("%d/%m/%Y"),
        by_date("%b %-d, %Y").rename({"geo": "Row Labels"}),
        by_date("%Y%m%d").with_columns(Total=pl.sum_horizontal(pl.exclude("geo"))),
        by_date("sales_%F"),
        BY_GEO.rename({"date": "When"}),
        BY_GEO.with_columns(
            pl.sum_horizontal(pl.exclude("date")).alias("Grand Total"), Weekday=day.dt.to_string("%a")
        ),
        BY_GEO.select("date", pl.exclude("date").name.suffix(" Sales")),
        pl.concat(
            SALES.with_columns(sales * share, hour=pl.lit(hour)) for hour, share in ((9, 0.4), (17, 0.6))
        ),
    ],
)
def test_a_panel_in_another_shape(panel, tmp_path):
    assert is_clean(read(saved(panel, tmp_path)))


def test_sheets_are_chosen_by_what_they_hold_and_a_tie_is_asked_about(tmp_path):
    book = tmp_path / "book.xlsx"
    parts = {"Google": SPEND.with_columns(spend * 0.6), "Meta": SPEND.with_columns(spend * 0.4)}
    with xlsxwriter.Workbook(book) as sheets:
        for name, table in {"Groups": ARMS, **parts, "Shop": BY_GEO}.items():
            table.write_excel(sheets, name)
    with pytest.raises(
        InputError, match=r"'Google', 'Meta'. Name one after the file, as in .*book.xlsx#Google"
    ):
        read(book, book, assignment=book)
    assert is_clean(read(book, [f"{book}#Google", f"{book}#Meta"], assignment=book))


def test_dates_are_the_header_though_an_empty_row_follows_them(tmp_path):
    header, rest = by_date("%F").write_csv().split("\n", 1)
    (tmp_path / "wide.csv").write_text(f"{header}\n\n{rest}")
    assert is_clean(read(tmp_path / "wide.csv"))


def test_an_empty_spend_among_others_is_pointed_out():
    found = read(spend=SPEND.with_columns(pl.when(pl.int_range(pl.len()) != 3).then(spend))).findings
    assert (found.faults, "empty in row 3" in found.warnings[0]) == ([], True)


def test_each_table_takes_the_name_that_it_has():
    shop, ads = SALES.rename({"geo": "Ship to"}), SPEND.rename({"geo": "Zone", "date": "Tag"})
    with pytest.raises(InputError, match="`spend` has no column 'date'"):
        read(shop, ads, reading=ReadOptions({"geo": ["Ship to", "Zone"]}))
    reading = ReadOptions({"geo": ["Ship to", "Zone"], "date": "Tag"})
    assert is_clean(read(shop, ads, reading=reading))
    assert read_history(shop, spend=ads, reading=reading).spend.sum() == SPEND["spend"].sum()


def test_a_format_reaches_the_spend_when_its_warning_asks_for_it(tmp_path):
    thousands = saved(SPEND.with_columns(pl.format("{},000", spend.cast(int))), tmp_path)
    assert "--decimal comma" in read(spend=thousands).findings.warnings[0]
    assert is_clean(read(spend=thousands, reading=ReadOptions(decimal="comma")))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"panel": pl.concat([SALES.with_columns(clicks=1), SALES.with_columns(sales + 1, clicks=2)])},
            "no label",
        ),
        (
            {
                "panel": pl.concat(
                    SALES.with_columns(sales * at, Metric=pl.lit(name)) for at, name in enumerate("ab")
                )
            },
            "do not add up",
        ),
        ({"panel": SALES.with_columns(pl.when(day == DAYS[0]).then(geo))}, "Write the geo in every row"),
        ({"panel": SALES.with_columns(pl.when(day != DAYS[3]).then(day))}, "row 3, column 'date'"),
        (
            {
                "panel": BY_GEO.with_columns(
                    t2=pl.when(day != DAYS[25]).then(pl.col("t2").cast(str)).otherwise(pl.lit("tbc"))
                )
            },
            "row 25, column 't2': 'tbc'",
        ),
        ({"spend": SPEND.with_columns(pl.when(day != DAYS[25]).then(spend).otherwise(-1))}, "is negative"),
        ({"spend": SPEND.group_by("geo").agg(pl.lit("lots").alias("spend"))}, "'lots' is not a number"),
    ],
)
def test_what_would_be_misread_is_refused(tables, words):
    with pytest.raises(InputError, match=words):
        read(**tables)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {
                "spend": [
                    SPEND.rename({"spend": "Cost (USD)"}),
                    SPEND.select("date", "geo", cost_eur=spend * 2),
                ]
            },
            "one currency",
        ),
        (
            {"spend": SPEND.group_by(day.dt.truncate("1w") + timedelta(2), "geo").agg(spend.sum())},
            "do not cover",
        ),
        (
            {
                "spend": SPEND.group_by("geo").agg(
                    spend.sum(), start_date=pl.lit(DAYS[21]), end_date=pl.lit(DAYS[40])
                )
            },
            "Export the spend for those dates",
        ),
        (
            {"spend": pl.concat([SPEND, SPEND.filter(geo="t1").with_columns(geo=pl.lit("(not set)"))])},
            "in no market",
        ),
        (
            {"panel": pl.concat([SALES, SALES.filter(geo="t1").with_columns(geo=pl.lit("T1"))])},
            "Spell each geo one way",
        ),
        ({"panel": SALES.with_columns(sales * geo.str.starts_with("t"))}, "attributed to ads"),
        ({"panel": BY_GEO.with_columns(c3=None)}, "no sales at all for 'c3'"),
        ({"kind": "go-dark"}, "This is a go-dark test"),
    ],
)
def test_further_faults(tables, words):
    assert words in " ".join(read(**tables).findings.faults)


def test_sales_and_spend_by_year_draw_no_fault():
    years = {one: date(1980 + at, 1, 1) for at, one in enumerate(DAYS)}
    panel, costs = (table.with_columns(day.replace_strict(years)) for table in (SALES, SPEND))
    assert read(panel, costs, test_start="2001-01-01", test_end="2014-01-01").findings.faults == []


def test_a_gap_in_sales_is_found_beside_spend_by_week():
    weekly = SPEND.group_by(day.dt.truncate("1w"), "geo").agg(spend.sum())
    assert is_clean(read(spend=weekly))
    assert "gap in the test" in read(SALES.filter(day != DAYS[24]), weekly).findings.faults[0]


@pytest.mark.parametrize(
    "tables",
    [
        {"panel": SALES.filter(day.dt.weekday() < 7)},
        {"spend": SPEND.filter(day.dt.weekday() < 6)},
        {"spend": SPEND.with_columns(spend * (day != DAYS[25]))},
        {"spend": SPEND.with_columns(spend * (1 + (day > DAYS[27])))},
        {"spend": pl.concat([SPEND, SPEND.filter(geo="t6").with_columns(geo=pl.lit("Alaska"))])},
        {"panel": SALES.with_columns(sales=np.random.default_rng(0).poisson(2, SALES.height))},
        {
            "spend": FULL.filter((day < DAYS[21]) | geo.str.starts_with("c")).select(
                "date", "geo", spend=pl.col("pair") + 9
            )
        },
    ],
    ids=[
        "closed on Sundays",
        "weekday ads",
        "a pause",
        "a raise",
        "other markets",
        "small counts",
        "go-dark",
    ],
)
def test_ordinary_data_draw_no_fault(tables):
    assert read(**tables).findings.faults == []
