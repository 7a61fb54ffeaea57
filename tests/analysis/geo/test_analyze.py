"""`geo analyze`, on panels as users bring them."""

import os
import subprocess
import sys
from datetime import date, timedelta

import polars as pl
import pytest

from tests.analysis.geo.simulated import (
    DAYS,
    IROAS,
    START,
    TEST,
    experiment,
    faulted,
    figures,
    refusal,
    saved,
    warned,
)
from tests.support import ROOT, bidlift

PANEL = experiment()
dated, market, cost = pl.col("date"), pl.col("geo"), pl.col("spend")
WEEKS = [START + timedelta(weeks=week) for week in range(10)]


@pytest.fixture
def analyze(tmp_path):
    def run(frame, *flags, dates=TEST):
        return bidlift("geo", "analyze", saved(frame, tmp_path), *dates, *flags, "--json")

    return run


def between(first, last):
    return ["--test-start", first, "--test-end", last]


def changed(column, where, value):
    return PANEL.with_columns(pl.when(where).then(value).otherwise(column).alias(column))


def test_finds_the_truth_and_its_totals(analyze):
    found = analyze(PANEL).json()
    assert list(found) == [
        *("pairs", "estimate", "standard_error", "interval", "exact_interval", "p_value", "confidence"),
        *("trimmed_per_tail", "trim_rate", "trimmed_pairs", "incremental_spend", "incremental_response"),
        *("lift", "alternatives", "checks", "trims", "test_start", "test_end", "cooldown_end"),
        *("method", "columns", "faults", "warnings"),
    ]
    assert list(found["alternatives"]) == ["empirical", "sign", "rank"]
    for one in (found, *found["alternatives"].values()):
        assert one["estimate"] == pytest.approx(IROAS, abs=0.02)
    spend, baseline = PANEL["spend"].sum(), 14 * sum(1000 + 100 * pair for pair in range(1, 13))
    assert found["incremental_spend"] == spend
    assert found["incremental_response"]["estimate"] == pytest.approx(IROAS * spend, rel=0.01)
    assert found["lift"]["estimate"] == pytest.approx(IROAS * spend / baseline, rel=0.01)
    assert found["p_value"] == 2 / 2**12
    assert found["checks"]["aa"]["estimate"] == pytest.approx(0, abs=0.02)
    assert found["warnings"] == found["faults"] == []


def test_go_dark_has_the_same_iroas_and_a_negative_lift(analyze):
    swapped = pl.col("assignment").replace({"treatment": "control", "control": "treatment"})
    found = analyze(PANEL.with_columns(swapped)).json()
    assert found["estimate"] == pytest.approx(analyze(PANEL).json()["estimate"])
    assert max(found["incremental_spend"], *found["lift"]["interval"]) < 0


def test_row_order_synonyms_and_codes_change_nothing(analyze):
    other = PANEL.sample(fraction=1, shuffle=True, seed=0).with_columns(
        pl.col("assignment").replace({"treatment": "1", "control": "2"})
    )
    other.columns = ["Day", "DMA", "Net", "Cost", "Pair", "Group"]
    assert figures(analyze(other, "--column", "response=Net").json()) == figures(analyze(PANEL).json())


def test_cooldown_counts_late_response(analyze):
    late = changed("response", (market.str.starts_with("t")) & (dated == DAYS[36]), pl.col("response") + 231)
    found = analyze(late, "--cooldown-end", DAYS[38], "--trim-rate", 0).json()
    assert found["estimate"] == pytest.approx(IROAS + 1, abs=0.02)


def test_spend_that_runs_into_the_cooldown_counts_too(analyze):
    found = analyze(PANEL, "--cooldown-end", DAYS[38], dates=between(DAYS[21], DAYS[30])).json()
    assert found["estimate"] == pytest.approx(IROAS, abs=0.02)
    assert warned(found, "Spend also differed", "cooldown")


@pytest.mark.parametrize(
    ("dates", "window"),
    [
        (WEEKS, between(WEEKS[4], WEEKS[6] + timedelta(6))),
        (WEEKS, between(WEEKS[4], WEEKS[6])),
        (WEEKS, [*between(WEEKS[4] - timedelta(6), WEEKS[6]), "--week-ending"]),
        ([date(2026, month, 1) for month in range(1, 8)], between("2026-05-01", "2026-07-31")),
        ([date(2026, m, 1) - timedelta(1) for m in range(2, 9)], between("2026-05-01", "2026-07-31")),
    ],
)
def test_weekly_and_monthly_panels(analyze, dates, window):
    panel = experiment(dates=dates, test=slice(4, 7))
    found = analyze(panel, dates=window).json()
    assert found["incremental_spend"] == panel["spend"].sum()
    assert found["estimate"] == pytest.approx(IROAS, abs=0.05)
    assert not warned(found, "gap")
    assert not warned(found, "line up")


def test_absent_rows_count_as_zero_and_are_reported(analyze):
    where = (market == "c3") & dated.is_in(DAYS[22:24])
    absent, zero = analyze(PANEL.filter(~where)).json(), analyze(changed("response", where, 0)).json()
    assert absent["estimate"] == zero["estimate"]
    assert warned(absent, "Absent geo-days", "'c3' (2)")
    assert "3" in absent["trimmed_pairs"]


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (PANEL.filter(dated != DAYS[25]), ["gap", "2026-01-30"]),
        (changed("date", (market == "t1") & (dated == START), date(2062, 1, 5)), ["Outlying", "2062-01-05"]),
        (changed("response", dated == DAYS[25], pl.col("response") * 5), ["outlier", "2026-01-30"]),
        (changed("response", market.str.starts_with("t"), pl.col("response") + 9), ["A/A run finds"]),
        (experiment(test=slice(18, 35)), ["Spend also differed", "before the test"]),
        (changed("spend", market == "c4", 50), ["opposite sign", "'c4'"]),
        (experiment(pairs=6), ["only 6 pairs"]),
        (PANEL.rename({"response": "Conversions"}).with_columns(Clicks=1), ["ad platform"]),
    ],
)
def test_doubtful_data_is_warned_of(analyze, frame, words):
    assert warned(analyze(frame).json(), *words)


def test_an_unbounded_interval_is_null_and_explained(analyze):
    found = analyze(changed("spend", market.is_in([f"c{pair}" for pair in range(1, 13, 2)]), 30)).json()
    assert found["exact_interval"] == [None, None]
    assert warned(found, "unbounded")


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (pl.concat([PANEL, PANEL[3]]), ["repeated", "'t1'", "rows 5 and 1010"]),
        (changed("assignment", market == "c2", pl.lit("test")), ["pair '2'", "'c2', 't2' in treatment"]),
        (PANEL.filter(market != "c2"), ["pair '2'", "none in control"]),
        (changed("pair", (market == "c2") & (dated == DAYS[9]), 7), ["'c2'", "row 137"]),
        (changed("assignment", market == "c2", pl.lit("maybe")), ["'maybe'", "row 128"]),
        (changed("response", (market == "t1") & (dated == DAYS[24]), None), ["row 26", "empty"]),
        (changed("response", (market == "t1") & (dated == DAYS[24]), float("nan")), ["row 26"]),
        (PANEL.filter(pl.col("pair") < 4), ["too few pairs: 3"]),
        (PANEL.with_columns(spend=5.0), ["no spend difference", "'t1'"]),
        (PANEL.with_columns(response=0.0), ["no response"]),
        (PANEL.filter(dated < DAYS[30]), ["--test-end 2026-02-08 is outside"]),
        (PANEL.drop("spend"), ["no spend column", "--spend"]),
        (PANEL.drop("pair", "assignment"), ["--assignment", "--treated"]),
        (PANEL.rename({"response": "Revenu"}), ["Did you mean 'Revenu'?"]),
    ],
)
def test_bad_panels_are_refused_by_row_or_geo(analyze, frame, words):
    message = refusal(analyze(frame))
    assert all(word in message for word in words), message


def test_bad_dates_are_refused(analyze):
    assert "before --test-start" in refusal(analyze(PANEL, dates=between(DAYS[9], DAYS[2])))
    assert "such as 2026-03-02" in refusal(analyze(PANEL, dates=between("03/02/26", DAYS[2])))
    assert "before --test-end" in refusal(analyze(PANEL, "--cooldown-end", DAYS[3]))


def test_assignment_file(analyze, tmp_path):
    labels = PANEL.select("geo", "pair", "assignment").unique()
    bare = PANEL.drop("pair", "assignment").rename({"geo": "City"})
    flags = "--column", "geo=City", "--assignment"
    found = analyze(bare, *flags, saved(labels, tmp_path, "arms.csv")).json()
    assert figures(found) == figures(analyze(PANEL).json())
    assert (found["columns"]["geo"], found["columns"]["assignment_geo"]) == ("City", "geo")
    misspelt = saved(labels.with_columns(market.replace("t12", "T12")), tmp_path, "arms.csv")
    assert "Did you mean 't12'?" in refusal(analyze(bare, *flags, misspelt))


def exported(panel):
    """The columns of `bidlift export geos`."""
    return panel.select("date", "geo", "spend", impressions=9, clicks=2, attributed_conversions=1)


def test_daily_spend_from_the_bidder_joins_weekly_sales(analyze, tmp_path):
    weekly = PANEL.group_by(dated.dt.truncate("1w"), "geo", "pair", "assignment").agg(pl.sum("response"))
    spend = saved(exported(PANEL.filter(cost > 0)), tmp_path, "spend.csv")
    found = analyze(weekly, "--spend", spend).json()
    assert found["interval"] == pytest.approx(analyze(PANEL).json()["interval"])
    assert found["warnings"] == []
    ending = weekly.with_columns(dated + timedelta(6))
    assert "--week-ending" in refusal(analyze(ending, "--spend", spend))
    assert analyze(ending, "--spend", spend, "--week-ending").json()["interval"] == found["interval"]


def test_spend_that_stops_short_or_names_other_geos_is_reported(analyze, tmp_path):
    spend = exported(PANEL.filter(dated < DAYS[33])).with_columns(market.replace("t5", "unknown"))
    found = analyze(PANEL, "--spend", saved(spend, tmp_path, "spend.csv")).json()
    assert faulted(found, "no rows for part of the test: 2026-02-07 to 2026-02-08")
    assert warned(found, "'unknown'")
    assert faulted(found, "no spend at all", "'t5'")
    assert warned(found, "'spend'", "is not used")


@pytest.mark.parametrize("flags", [[], ["--column", "response=attributed_conversions"]])
def test_the_bidders_table_alone_is_refused(analyze, flags):
    assert "advertiser's sales table" in refusal(analyze(exported(PANEL), *flags))


def test_report_keeps_names_as_text(analyze, tmp_path):
    named = PANEL.with_columns(market.replace({"t1": "<script>$x$", "c1": "東京"}))
    assert analyze(named, "--report", tmp_path / "page.html", "--cooldown-end", DAYS[38]).code == 0
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert html.count("<svg") == 4
    assert "<script" not in html
    assert all(text in html for text in ("&lt;script&gt;$x$", "東京", "The ads raised the response"))


def test_limits_on_geos_and_pairs(analyze):
    def one_day(geos):
        at = pl.int_range(geos)
        return pl.select(date=START, geo=at, response=1, spend=at % 2, pair=at // 2, assignment=at % 2)

    assert "20,000 geos" in refusal(analyze(one_day(20_002)))
    assert "too many pairs: 5,001" in refusal(analyze(one_day(10_002)))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_a_vast_sparse_panel_is_refused_under_a_memory_cap(tmp_path):
    at = pl.int_range(19_000)
    frame = pl.select(date=START + pl.duration(days=at), geo=at, response=1)
    cap = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))"
    command = [sys.executable, "-c", f"{cap}; from bidlift.cli import main; main()", "geo", "analyze"]
    flags = [saved(frame, tmp_path), *TEST, "--assignment", "unread.csv"]
    threads = {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run(
        [*command, *flags], capture_output=True, text=True, cwd=ROOT, env=os.environ | threads
    )
    assert run.returncode == 2
    assert "The limit is 20,000,000 cells" in run.stderr


def test_an_arm_without_rows_is_not_taken_for_an_arm_without_sales(analyze):
    lost = market.str.starts_with("c") & dated.is_between(DAYS[28], DAYS[34])
    assert "no row for any control geo on 2026-02-02 to 2026-02-08" in refusal(analyze(PANEL.filter(~lost)))
    sparse = PANEL.filter(~lost & (market.str.starts_with("t") | (pl.col("pair") <= 6)) | (dated == START))
    assert warned(analyze(sparse).json(), "Absent geo-days")


def test_the_spend_cannot_be_the_response(analyze):
    assert "same as the spend" in refusal(analyze(PANEL, "--column", "response=spend"))


@pytest.mark.parametrize("cell", [None, "-"])
def test_a_blank_spend_is_none_and_a_blank_response_asks_for_a_zero(analyze, cell):
    assert (
        analyze(PANEL.with_columns(cost.cast(pl.String).replace("0.0", cell))).json() == analyze(PANEL).json()
    )
    said = refusal(
        analyze(
            changed("response", dated == DAYS[24], None).with_columns(
                pl.col("response").cast(pl.String).fill_null(cell or "")
            )
        )
    )
    assert "with 0 if there was none" in said
    assert "remove" not in said


def test_arms_as_flags_and_pairs_as_ids(analyze):
    flagged = PANEL.with_columns(pl.col("assignment") == "treatment").rename({"pair": "Pair ID"})
    assert figures(analyze(flagged).json()) == figures(analyze(PANEL).json())
    assert "Did you mean 'asignment'?" in refusal(analyze(PANEL.rename({"assignment": "asignment"})))


def test_too_few_pairs_for_the_confidence_are_named_as_the_cause(analyze):
    found = analyze(experiment(5), "--confidence", 0.95).json()
    assert warned(found, "5 pairs allow at most 93.75% confidence")
    assert not warned(found, "borderline")
