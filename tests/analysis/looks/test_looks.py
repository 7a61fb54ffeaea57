"""Weekly looks at geo tests and budget experiments, alone and in the readout."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from analysis.budget import analyze_campaigns, split_budget_test
from analysis.budget.campaigns import AMOUNTS
from analysis.geo import analyze_panel
from analysis.looks.schedule import Schedule
from analysis.readout.run import run_readout
from benchmarks.budget_simulation import weekly_campaigns
from benchmarks.experiment_targets import VOLUMES, budget_aa, geo_aa
from benchmarks.geo_simulation import daily_panel
from bidlift.errors import InputError
from tests.support import bidlift

START = date(2026, 1, 5)
END = START + timedelta(55)


def day(number):
    return START + timedelta(number - 1)


def geo_test(days, iroas=3.0, pairs=11):
    geo = np.indices((2 * pairs, days))[0]
    noise = np.random.default_rng(0).normal(size=(56, 2 * pairs)).T[:, :days]
    spend = 10.0 * (geo % 2)
    return daily_panel(response=100 + iroas * spend + noise, spend=spend, pair=geo // 2, assignment=geo % 2)


def geo_look(panel, **options):
    return analyze_panel(panel, **{"test_start": START, "test_end": END, "planned_end": END} | options)


def campaigns_by_day(days, saving=0.0):
    amounts = weekly_campaigns(np.random.default_rng(1), 60, np.ones(60), "split")[:, :days]
    amounts[2] /= 1 - saving
    dates, names = np.indices(amounts.shape[1:]).reshape(2, -1)
    keys = {"date": np.datetime64(START) + dates, "campaign": names}
    table = pl.DataFrame(keys | dict(zip(AMOUNTS, amounts.reshape(4, -1), strict=True)))
    return table.with_columns(design=pl.lit("split"))


def totals(table):
    return table.group_by("campaign", "design", maintain_order=True).agg(pl.col(AMOUNTS).sum())


@pytest.mark.parametrize("days", [1, 7, 8, 14, 50, 56, 365])
def test_the_chances_of_error_add_up_and_daily_reading_adds_no_looks(days):
    schedule = Schedule(START, day(days), 0.9)
    numbers = {schedule.due(day(one)) for one in range(1, days + 30)} - {0}
    assert numbers == set(range(1, -(-days // 7) + 1))
    assert sum(1 - schedule.confidence(number) for number in numbers) == pytest.approx(0.1)
    assert all(schedule.due(schedule.last_day(number) - timedelta(1)) == number - 1 for number in numbers)


@pytest.mark.parametrize("volume", VOLUMES)
def test_false_finds_keep_to_the_level_where_plain_intervals_do_not(volume):
    budget = budget_aa(VOLUMES[volume], 250, "split")
    assert budget.false_finds <= 0.08 < 0.14 < budget.unprotected
    assert 1 < budget.width <= 1.1


def test_geo_false_finds_keep_to_the_level_when_volume_doubles():
    geo = geo_aa(VOLUMES["doubling"], 100)
    assert geo.false_finds <= 0.16 < 0.35 < geo.unprotected
    assert 1 < geo.width <= 1.15


def test_a_geo_look_is_the_exact_interval_at_its_level_and_day():
    result = geo_look(geo_test(24))
    level = 1 - 0.02 / 7
    alone = analyze_panel(geo_test(24), test_start=START, test_end=day(21), confidence_level=level)
    assert result.to_dict()["look"] == {
        "number": 3,
        "of": 8,
        "confidence": pytest.approx(level),
        "estimate": pytest.approx(alone.estimate),
        "interval": pytest.approx(alone.exact_interval),
        "through": str(day(21)),
        "next": str(day(28)),
        "may_stop": True,
    }
    once = analyze_panel(geo_test(24), test_start=START, test_end=day(24)).to_dict()
    assert {key: result.to_dict()[key] for key in once} == once
    assert "Look 3 of 8" in str(result)
    assert "may stop" in str(result)
    assert result.look.so_far()[1].interval == pytest.approx(geo_look(geo_test(14)).look.interval)


@pytest.mark.parametrize(
    ("panel", "words"),
    [
        (geo_test(6), "the first look needs data through 2026-01-11"),
        (geo_test(14, pairs=9), "too early to tell"),
        (geo_test(14, iroas=0), "Keep the test running"),
    ],
)
def test_a_geo_test_that_must_go_on(panel, words):
    result = geo_look(panel)
    assert words in str(result)
    assert not result.to_dict()["look"]["may_stop"]


def test_a_geo_test_cannot_be_extended():
    late, last = (geo_look(geo_test(days), planned_end=day(17)) for days in (30, 17))
    assert (late.look.number, late.look.confidence) == (3, 0.92)
    assert late.look.interval == pytest.approx(last.look.interval)
    assert "cannot be extended" in str(late)
    assert "extended" not in str(last)


@pytest.mark.parametrize("week_ending", [False, True])
def test_each_row_of_a_weekly_panel_is_a_look(week_ending):
    shift = timedelta(6 * week_ending)
    weekly = geo_test(8).with_columns(date=START + shift + (pl.col("date") - START) * 7)
    for weeks in (3, 8):
        dates = {"test_start": START + shift, "test_end": day(7 * weeks - 6) + shift}
        look = geo_look(weekly, week_ending=week_ending, **dates).look
        assert (look.number, look.of, look.through) == (weeks, 8, day(7 * weeks))


def test_a_dated_campaign_table_is_cut_back_to_its_look(tmp_path):
    campaigns_by_day(17, 0.05).write_csv(tmp_path / "days.csv")
    page = tmp_path / "page.html"
    outcome = bidlift("ab", tmp_path / "days.csv", "--planned-end", END, "--json", "--report", page)
    look = outcome.json()["goals"][0]["look"]
    so_far = totals(campaigns_by_day(14, 0.05))
    alone = split_budget_test(*so_far[AMOUNTS].to_numpy().T, confidence_level=1 - 0.01 / 7)
    assert (look["number"], look["of"], look["may_stop"]) == (2, 8, True)
    assert look["interval"] == pytest.approx(alone.interval)
    assert "The looks so far" in page.read_text(encoding="utf-8")
    undated = analyze_campaigns(so_far, start=START, through=day(14), planned_end=END)
    assert undated.looks["all"].look.interval == pytest.approx(alone.interval)


@pytest.mark.parametrize(("days", "has_fault"), [(17, False), (58, True)])
def test_totals_that_end_on_no_look_give_no_verdict(days, has_fault):
    table = totals(campaigns_by_day(days, 0.05))
    result = analyze_campaigns(table, start=START, through=day(days), planned_end=END)
    assert result.to_dict()["goals"][0]["look"]["interval"] == [None, None]
    assert bool(result.faults) == has_fault
    assert "cheaper" not in str(result)


@pytest.mark.parametrize("write", [pl.DataFrame.write_csv, pl.DataFrame.write_excel])
def test_a_table_that_states_its_period_is_held_to_it(tmp_path, write):
    path = tmp_path / ("totals.csv" if write is pl.DataFrame.write_csv else "totals.xlsx")
    stated = totals(campaigns_by_day(14)).with_columns(period_start=START, period_end=day(14))
    for is_complete, number in ((False, 1), (True, 2)):
        write(stated.with_columns(last_day_complete=is_complete), path)
        look = analyze_campaigns(path, through=END, planned_end=END).looks["all"].look
        assert (look.number, look.is_bounded) == (number, is_complete)
    with pytest.raises(InputError, match="no dates to cut it by"):
        analyze_campaigns(path, through=day(7), planned_end=END)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ({"planned_end": END}, "what days it covers"),
        ({"start": START, "through": END}, "planned_end"),
        ({"start": END, "through": START, "planned_end": END}, "before `start"),
        ({"start": END, "through": END, "planned_end": START}, "before the test's start"),
        ({"start": "Monday", "through": END, "planned_end": END}, "takes a date"),
    ],
)
def test_bad_dates(dates, message):
    with pytest.raises(InputError, match=message):
        analyze_campaigns(totals(campaigns_by_day(7)), **dates)


def test_the_readouts_verdict_is_that_of_the_look(tmp_path):
    geo_test(14, pairs=9).write_csv(tmp_path / "few.csv")
    geo_test(14).write_csv(tmp_path / "geo.csv")
    totals(campaigns_by_day(17, 0.05)).write_csv(tmp_path / "between.csv")
    campaigns_by_day(17, 0.05).write_csv(tmp_path / "days.csv")
    geo = f"kind = 'geo'\ntest_start = {START}\ntest_end = {day(14)}"
    budget = f"kind = 'budget'\nstart = {START}\nthrough = {day(17)}"
    entries = {"few": geo, "geo": geo, "between": budget, "days": budget}
    (tmp_path / "readout.toml").write_text(
        "".join(
            f"[[experiments]]\nname = '{name}'\ntable = '{name}.csv'\nplanned_end = {END}\n{keys}\n"
            for name, keys in entries.items()
        )
    )
    result = run_readout(tmp_path / "readout.toml")
    assert [one.verdict for one in result.experiments] == ["unclear", "higher", "unclear", "cheaper"]
    assert result.experiments[0].data["exact_interval"].low > 0
    assert "2 still running, 2 clear enough to stop early" in str(result)
