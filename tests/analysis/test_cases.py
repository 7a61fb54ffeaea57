"""Analysts' files that once got a confident wrong answer, or a refusal.

All are simulated. The geo test has a true iROAS of 3, and the budget test's arm is 2% cheaper.
"""

import re
import shlex
from pathlib import Path

import polars as pl
import pytest

from tests.support import bidlift

CASES = Path(__file__).with_name("cases")
DATES = "--test-start 2026-03-02 --test-end 2026-03-15"
ARMS = f"--assignment assignment.csv {DATES}"
SPEND = f"--spend spend.csv {ARMS}"
SHOP = "--column 'geo=Shipping region' --column 'response=Net sales'"
WEEKLY = "weekly-last-week-partial.csv --spend spend-four-weeks.csv " + ARMS.replace("03-15", "03-29")
REVERSED = f"sales.csv --spend spend.csv --assignment assignment-1-control-2-treatment.csv {DATES}"


@pytest.fixture(autouse=True)
def among_the_cases(monkeypatch):
    monkeypatch.chdir(CASES)


def run(line, *more):
    words = (f"{word}.gz" if Path(f"{word}.gz").exists() else word for word in shlex.split(line))
    return bidlift(*words, *more)


def analyze(line):
    return run(f"geo analyze {line} --json").json()


def advice(message):
    """The flags that a message gives with a value, to be pasted into the next command."""
    return " ".join(re.findall(r"--[a-z-]+ (?:[\d.-]*\d|go-dark)", message))


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"sales.csv {SPEND}", "'response': 'sales'"),
        (f"sales.csv --spend spend-google.csv {ARMS} --spend spend-meta.csv", "'spend': 'spend'"),
        (f"cost-of-goods.csv {ARMS} --column 'spend=Ad Spend'", "'spend': 'Ad Spend'"),
        (
            f"cost-and-amount-spent.csv {ARMS} --column spend=Cost --column 'spend=Amount spent (USD)'",
            "Cost + Amount spent (USD)",
        ),
        (f"total-sales-and-conversions.csv {SPEND} --column 'response=Total sales'", "Total sales"),
        (f"sales.csv --spend meta-by-campaign.csv {ARMS}", "were summed. They differ in 'Campaign name'"),
        (f"sales.csv --spend meta-by-campaign.csv {ARMS} --column 'spend=Amount spent (USD)'", "were summed"),
        (f"wide-by-market.csv {SPEND}", "Albany to Tulsa"),
        (f"wide-by-date.csv {SPEND}", "2026-02-16 to 2026-03-15"),
        (f"sales.csv --spend spend-totals.csv {ARMS}", ""),
        (f"spend-blank-in-control.csv {ARMS}", ""),
        (f"shop-blank-region.csv {SPEND} {SHOP}", "15,609 (2.2%) with no region"),
        (f"sales.csv --spend spend.csv --assignment assignment-exposed-holdout.csv {DATES}", ""),
        (f"shop-sales.csv --spend spend-dma-region.csv {ARMS} {SHOP}", "'spend_geo': 'DMA region'"),
        (
            f"shop-sales.csv --spend spend-dma-region.csv {ARMS} {SHOP} --column 'geo=DMA region'",
            "DMA region",
        ),
        (f"workbook.xlsx --spend workbook.xlsx --assignment workbook.xlsx {DATES}", "from the sheet 'Spend'"),
        (f"workbook.xlsx#Sales --spend workbook.xlsx#2 --assignment workbook.xlsx#assignment {DATES}", ""),
    ],
)
def test_an_ordinary_export_gives_the_reference_answer(line, said):
    found = analyze(line)
    assert [found["estimate"], *found["exact_interval"]] == pytest.approx([2.96, 2.81, 3.06], abs=0.006)
    assert found["incremental_spend"] == pytest.approx(13_227, abs=1)
    assert found["faults"] == []
    assert said in f"{found['columns']} {' '.join(found['warnings'])}"


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"cost-of-goods.csv {ARMS}", "'Cost', 'Ad Spend'. Choose one with --column spend=NAME"),
        (f"cost-and-amount-spent.csv {ARMS}", "Name each of several to add them up"),
        (f"total-sales-and-conversions.csv {SPEND}", "'Conversions', 'Total sales'"),
        (f"sales.csv --spend spend-four-names-differ.csv {ARMS}", "60% of its spend"),
        (f"sales.csv --spend spend.csv {SPEND}", "twice"),
        (f"sales.csv {SPEND} --column geo=Goe", "No table has the column 'Goe'"),
    ],
)
def test_what_cannot_be_settled_is_asked(line, said):
    outcome = run(f"geo analyze {line}")
    assert (outcome.code, outcome.out) == (2, "")
    assert said in outcome.err


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"sales.csv --spend spend-lacks-four-geos.csv {ARMS}", "'Mobile', 'Phoenix', 'Reno', 'Tampa'"),
        (f"sales.csv --spend spend-stops-early.csv {ARMS}", "2026-03-11 to 2026-03-15"),
        (f"sales-gap.csv {SPEND}", "2026-03-06 to 2026-03-10"),
        (WEEKLY, "2026-03-23, looks partial"),
        (REVERSED, "look reversed"),
        (f"sales-cumulative.csv {SPEND}", "running total"),
    ],
)
def test_a_fault_opens_the_conclusion(line, said):
    found = analyze(line)
    (fault,) = found["faults"]
    assert said in fault
    assert "unreliable" in found["warnings"][0]
    assert run(f"geo analyze {line}").out.startswith(f"{fault}\nThis result is unreliable")


@pytest.mark.parametrize(
    ("line", "estimate"),
    [(WEEKLY, 2.96), (REVERSED, 2.96), (f"sales.csv --spend spend-stops-early.csv {ARMS}", 4.57)],
)
def test_the_flags_that_a_fault_gives_clear_it(line, estimate):
    found = analyze(f"{line} {advice(analyze(line)['faults'][0])}")
    assert (found["faults"], found["estimate"]) == ([], pytest.approx(estimate, abs=0.02))


def test_the_edits_that_a_fault_asks_for_clear_it(tmp_path):
    def edited(name, change):
        change(pl.read_csv(f"{name}.csv.gz")).write_csv(tmp_path / f"{name}.csv")
        return tmp_path / f"{name}.csv"

    date, geo = pl.col("date"), pl.col("geo")
    lacking = geo.is_in(["Mobile", "Phoenix", "Reno", "Tampa"]).any().over("pair")
    excluded = pl.when(~lacking).then("assignment").otherwise(pl.lit("excluded"))
    fewer = edited("assignment", lambda rows: rows.with_columns(excluded))
    gap = edited(
        "spend", lambda rows: rows.filter(~date.is_between(pl.lit("2026-03-06"), pl.lit("2026-03-10")))
    )
    renamed = edited("spend-four-names-differ", lambda rows: rows.with_columns(geo.str.strip_suffix(" DMA")))
    own = pl.col("sales").diff().fill_null(pl.col("sales")).over("geo")
    daily = edited("sales-cumulative", lambda rows: rows.with_columns(own))
    swapped = edited(
        "assignment-1-control-2-treatment", lambda rows: rows.with_columns(group=3 - pl.col("group"))
    )
    for line in (
        f"sales.csv --spend spend-lacks-four-geos.csv --assignment {fewer} {DATES}",
        f"sales-gap.csv --spend {gap} {ARMS}",
        f"sales.csv --spend {renamed} {ARMS}",
        f"{daily} {SPEND}",
        f"sales.csv --spend spend.csv --assignment {swapped} {DATES}",
    ):
        found = analyze(line)
        assert (found["faults"], found["estimate"]) == ([], pytest.approx(3, abs=0.15)), line
    assert found["lift"]["estimate"] == pytest.approx(0.1188, abs=1e-4)


@pytest.mark.parametrize(
    ("line", "left_out"),
    [("blank-in-excluded-geo.csv --exclude Guam", {"Guam"}), ("not-set.csv", {"(not set)", "Unknown"})],
)
def test_a_design_pairs_only_markets(line, left_out, tmp_path):
    found = run(
        f"geo design {line} --budget 5000 --test-days 7 --simulations 50 --json --out", tmp_path
    ).json()
    assert {one["geo"] for one in found["assignment"] if one["assignment"] == "excluded"} == left_out


@pytest.mark.parametrize(
    "line",
    [
        "ab.csv",
        "ab-daily.csv",
        "ab-base-trial.csv",
        "ab-base-trial.csv --test trial --control Base",
        "ab-arm-in-experiment.csv --column arm=Experiment",
        "ab-design-is-creative.csv",
    ],
)
def test_a_campaign_export_gives_the_reference_answer(line):
    found = run(f"ab {line} --json").json()
    assert (found["faults"], found["goals"][0]["cost_change"]) == ([], pytest.approx(-0.0198, abs=5e-5))


def test_a_split_that_nobody_declared_is_a_fault_that_gives_the_share():
    line = "ab ab-30-70.csv --design split --json"
    (fault,) = run(line).json()["faults"]
    assert advice(fault) == "--test-share 0.30"
    assert "unbalanced" in fault
    mended = run(f"{line} {advice(fault)}").json()
    assert abs(mended["goals"][0]["imbalance"]) < 0.03


def test_a_readout_of_flawed_experiments_counts_none_as_clear(tmp_path):
    (tmp_path / "readout.toml").write_text(f"""
        [[experiments]]
        name = "Spring holdback"
        kind = "geo"
        table = '{CASES}/sales.csv.gz'
        spend = ['{CASES}/spend-stops-early.csv.gz']
        assignment = '{CASES}/assignment.csv.gz'
        test_start = 2026-03-02
        test_end = 2026-03-15

        [[experiments]]
        name = "Retargeting"
        kind = "lift"
        table = '{CASES.parent}/lift/cases/is-holdout.csv.gz'
        outcome = "sales"
        treatment = "is_holdout"
        covariates = ["past_sales", "age"]

        [[experiments]]
        name = "New bidder"
        kind = "budget"
        table = '{CASES}/ab-30-70.csv.gz'
        design = "split"
    """)
    found = bidlift("readout", tmp_path / "readout.toml", "--out", tmp_path, "--json").json()
    assert [one["verdict"] for one in found["experiments"]] == ["unreliable"] * 3
    assert all(one["conclusion"].startswith(one["faults"][0]) for one in found["experiments"])
    opening = (tmp_path / "readout.html").read_text(encoding="utf-8").partition("<section>")[0]
    for text in (
        "3 experiments: 3 unreliable.",
        "`test_end = 2026-03-10`",
        "look reversed",
        "`test_share = 0.30`",
    ):
        assert text in opening
