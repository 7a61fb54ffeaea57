import json
from datetime import date, timedelta

import polars as pl
import pytest

from analysis.geo import analyze_panel
from analysis.readout.run import run_readout
from bidlift.errors import InputError
from tests.analysis.geo.unpaired.arrays import DATES, DAYS, TREATED, panel
from tests.support import bidlift, reference_data

IS_TREATED = pl.col("geo").is_in(TREATED)


def analysed(frame, **options):
    return analyze_panel(frame, **{"treated": TREATED, **DATES, **options})


def changed(frame, where, factor):
    return frame.with_columns(sales=pl.when(where).then(pl.col("sales") * factor).otherwise("sales"))


@pytest.mark.parametrize(("usual", "extra", "sign"), [(0, 0.05, 1), (0.04, 0.05, 1), (0.05, -0.05, -1)])
def test_the_iroas_of_a_hold_back_a_heavy_up_and_a_go_dark_test(usual, extra, sign):
    result = analysed(panel(usual=usual, extra=extra))
    assert 2 < result.interval.low < 3 < result.interval.high < 4
    assert sign * result.lift.estimate > 0.1
    assert (result.method, result.faults) == ("ridge", ())
    assert repr(result).startswith("The ads raised sales")


def test_the_command_needs_no_spend_and_writes_the_page(tmp_path):
    panel().drop("spend").write_csv(tmp_path / "sales.csv")
    dates = ["--test-start", DAYS[70], "--test-end", DAYS[76], "--cooldown-end", DAYS[83]]
    flags = ["--treated", "g03", "--treated", "g11", "--json", "--report", tmp_path / "page.html"]
    result = json.loads(bidlift("geo", "analyze", tmp_path / "sales.csv", *dates, *flags).out)
    assert (result["estimate"], result["interval"], result["treated"]) == (None, None, TREATED)
    assert result["incremental_response"]["estimate"] == pytest.approx(3 * panel()["spend"].sum(), rel=0.2)
    assert list(result["alternatives"]) == ["tbr", "synthetic", "sdid"]
    assert sum(result["weights"].values()) == pytest.approx(1)
    assert "weaker claim than a lottery" in (tmp_path / "page.html").read_text()


def test_the_example_of_matched_markets_from_its_table():
    path, name = reference_data("geo/expected_unpaired.json"), "unpaired_experiment.csv.gz"
    case = json.loads(path.read_text())[name]
    for run in case["runs"]:
        dates = case["test_start"], case["test_end"], run["cooldown_end"]
        options = dict(zip(("test_start", "test_end", "cooldown_end"), dates, strict=True))
        result = analyze_panel(path.with_name(name), method="tbr", **options)
        assert result.estimate == pytest.approx(run["iroas"], rel=1e-6)
        assert result.faults == ()


@pytest.mark.parametrize("unit", ["week", "month"])
def test_weekly_and_monthly_panels(unit):
    weeks = [date(2025, 1, 6) + timedelta(weeks=at) for at in range(50)]
    dates = weeks if unit == "week" else [date(2022 + at // 12, at % 12 + 1, 1) for at in range(50)]
    window = {"test_start": dates[-14], "test_end": dates[-1]}
    result, without = (analysed(panel(dates=dates, iroas=iroas), **window) for iroas in (3, 0))
    assert result.calendar.unit == unit
    assert result.estimate - without.estimate == pytest.approx(3)


@pytest.mark.parametrize("whose", [pl.lit(value=True), pl.col("geo") == "g03", pl.col("geo") == "g07"])
def test_a_gap_before_the_test_is_not_taken_for_zero_sales(whose):
    result = analysed(panel().filter(~(whose & pl.col("date").is_between(DAYS[60], DAYS[66]))))
    assert result.estimate == pytest.approx(analysed(panel()).estimate, abs=0.15)
    assert any("gap" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (panel(), {"treated": ["g03", "go11"]}, "lacks: 'go11'"),
        (panel().filter(IS_TREATED | (pl.col("geo") < "g03")), {}, "too few control geos"),
        (panel().filter(pl.col("date") >= DAYS[66]), {}, "too few earlier periods: 4 days"),
        (panel().filter(~IS_TREATED | (pl.col("date") >= DAYS[70])), {}, "no response before the test"),
        (panel(), {"method": "trimmed-match"}, "for geos in pairs"),
        (panel(), {"method": "lasso"}, "must be one of"),
    ],
)
def test_refusals_name_their_cause(frame, options, words):
    with pytest.raises(InputError, match=words):
        analysed(frame, **options)


@pytest.mark.parametrize(
    ("where", "factor", "words"),
    [
        (IS_TREATED & (pl.col("date") >= DAYS[40]), 1.6, "fit before the test is poor"),
        (IS_TREATED & (pl.col("date") >= DAYS[64]), 1.25, "fit breaks down"),
        ((pl.col("geo") == "g03") & (pl.col("date") >= DAYS[80]), 0, "stop early"),
        (pl.col("date") == DAYS[83], 0.4, "looks partial"),
    ],
)
def test_broken_sales_are_faults(where, factor, words):
    assert any(words in fault for fault in analysed(changed(panel(), where, factor)).faults)


def test_dates_on_which_all_geos_stray_further_widen_the_interval_and_are_named():
    some = pl.col("geo").str.slice(1).cast(int) % 2 == 0
    calm, rough = analysed(panel()), analysed(changed(panel(), some & (pl.col("date") >= DAYS[70]), 1.2))
    assert any("times as far from each other" in warning for warning in rough.warnings)
    assert not any("times as far from each other" in warning for warning in calm.warnings)
    widths = [
        one.incremental_response.interval.high - one.incremental_response.estimate for one in (calm, rough)
    ]
    assert widths[1] > 2 * widths[0]


def test_an_interval_that_the_placebos_cannot_bound_says_so_and_its_advice_works():
    small = panel(["g03"], geos=7)
    result = analysed(small, treated="g03")
    assert result.to_dict()["lift"]["interval"][1] is None
    assert "cannot measure" in repr(result)
    assert "`confidence_level=0.85`" in repr(result)
    assert not analysed(small, treated="g03", confidence_level=0.85).interval.contains(0)


def test_methods_that_disagree_are_pointed_out():
    drift = 1 + 0.003 * (pl.col("date") - DAYS[0]).dt.total_days()
    result = analysed(changed(panel(extra=0).drop("spend"), IS_TREATED, drift))
    assert any("methods disagree" in warning for warning in result.warnings)
    assert not any("disagree" in warning for warning in analysed(panel()).warnings)


def test_the_readout_gives_a_verdict_only_at_the_planned_end(tmp_path):
    panel(usual=0.05, extra=-0.05).write_csv(tmp_path / "sales.csv")
    entry = f"kind = 'geo'\ntable = 'sales.csv'\ntreated = {TREATED}\n"
    entry += f"test_start = {DAYS[70]}\ntest_end = {DAYS[83]}"
    ends = {"over": DAYS[83], "running": DAYS[83] + timedelta(7)}
    text = "".join(
        f"[[experiments]]\nname = '{name}'\n{entry}\nplanned_end = {end}\n" for name, end in ends.items()
    )
    (tmp_path / "readout.toml").write_text(text)
    over, running = run_readout(tmp_path / "readout.toml").experiments
    assert (over.verdict, running.verdict) == ("higher", "unclear")
    assert running.conclusion.startswith("It is too early for a verdict")
