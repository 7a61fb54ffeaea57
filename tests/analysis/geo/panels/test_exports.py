"""Mistakes that come of joining exports: scales, totals, channels and the dating of weeks."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from analysis.geo.panels.experiment import read_experiment

START, END = date(2026, 3, 2), date(2026, 3, 15)
LATE = pl.col("date") > date(2026, 3, 8)
SALES = pl.col("sales")


@pytest.fixture(scope="module")
def panel():
    days = pl.date_range(START - timedelta(28), END, eager=True).alias("date").to_frame()
    rows = days.join(pl.DataFrame({"geo": list("ABCDEF")}), how="cross")
    spend = 50.0 * (pl.col("geo").is_in(["A", "B"]) & (pl.col("date") >= START))
    return rows.with_columns(sales=np.random.default_rng(0).normal(1000, 20, rows.height), spend=spend)


def read(table):
    return read_experiment(table, test_start=START, test_end=END, treated=["A", "B"])


def faults(table):
    return " ".join(read(table).panel.findings.faults)


def channels(panel, is_lost):
    web = panel.with_columns(SALES * 0.3, channel=pl.lit("web"))
    shops = panel.with_columns(SALES * 0.7, spend=0.0, channel=pl.lit("shops"))
    return pl.concat([web, shops.filter(~is_lost)])


def test_a_channel_that_stops_is_a_fault_and_a_holiday_is_not(panel):
    assert "missing from `panel` for 2026-03-09 to 2026-03-15" in faults(channels(panel, LATE))
    assert faults(channels(panel, pl.col("date") == date(2026, 3, 9))) == ""


def test_a_change_of_unit_is_a_fault_and_a_season_is_not(panel):
    def scaled(factor):
        return panel.with_columns(SALES * pl.when(LATE).then(factor).otherwise(1))

    assert "-fold on 2026-03-09" in faults(scaled(100))
    assert faults(scaled(4)) == ""


def test_amounts_in_different_scales_are_a_fault(panel):
    assert "'spend (micros)' is in micros" in faults(panel.rename({"spend": "spend (micros)"}))
    assert "'sales (€000)' is in thousands" in faults(panel.rename({"sales": "sales (€000)"}))
    assert faults(panel.rename({"sales": "sales (€000)", "spend": "spend (thousands)"})) == ""


def test_a_total_under_the_countrys_name_is_a_fault(panel):
    country = panel.group_by("date").agg(geo=pl.lit("Germany"), sales=SALES.sum(), spend=pl.lit(0.0))
    assert "'Germany' in `panel` is the total" in faults(pl.concat([panel, country]))


def test_a_column_named_week_ending_dates_weeks_by_their_last_day(panel):
    sunday = pl.col("date").dt.truncate("1w").dt.offset_by("6d").alias("Week ending")
    found = read(panel.group_by(sunday, "geo").agg(pl.sum("sales", "spend")))
    assert found.panel.calendar.span(found.window.test) == (START, END)
    assert found.panel.findings.warnings == []
