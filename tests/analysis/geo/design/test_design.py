"""`geo design`, and the way from a design to its analysis."""

import json
from datetime import date, timedelta

import msgspec
import numpy as np
import polars as pl
import pytest

from analysis.geo import analyze_panel, design_experiment, load_design
from analysis.geo.design.stored import encode_design
from benchmarks.geo_simulation import injected
from bidlift.errors import InputError
from bidlift.tables import ReadOptions
from tests.analysis.geo.simulated import DAYS, START, TEST, pretest, refusal, saved, warned
from tests.support import ROOT, bidlift, reference_data

PANEL = pretest(40)
dated, market, sold = pl.col("date"), pl.col("geo"), pl.col("response")
FIXTURE = ROOT / "tests" / "fixtures" / "design-v1"


@pytest.fixture
def design(tmp_path):
    def run(frame=PANEL, **options):
        options = {"budget": 5000, "test_days": 14, "simulations": 200} | options
        return design_experiment(saved(frame, tmp_path), **options)

    return run


def couples(design):
    return {frozenset(geo.geo for geo in pair) for pair in design.pairs()}


def says(design, *words):
    return warned({"warnings": design.warnings}, *words)


def test_awkward_names_go_from_design_to_analysis(tmp_path):
    names = [
        "007",
        "7",
        "NA",
        "True",
        "=1+1",
        "+44",
        "-x",
        "@home",
        "O'Fallon",
        "東京",
        "<b>$x$",
        'St. "Paul", MN',
    ]
    panel, out = pretest([*names, "Portland, OR", "a", "b"]), tmp_path / "design"
    flags = "--budget", 5000, "--test-days", 14, "--out", out, "--exclude", "Portland, OR", "--exclude", "a,b"
    found = bidlift("geo", "design", saved(panel, tmp_path), *flags, "--json").json()
    assert list(found) == [
        *("settings", "evaluation_start", "evaluation_end", "spend_proxy", "candidates", "chosen"),
        *("simulated_power", "target", "balance", "assignment", "columns", "faults", "warnings"),
    ]
    assert list(found["chosen"]) == [
        *(
            "pairs",
            "rmse",
            "rmse_error",
            "minimum_detectable_iroas",
            "budget_share",
            "coverage",
            "usual_spend",
        )
    ]
    assert found["candidates"] == [found["chosen"]]
    assert warned(found, "only 6 pairs")
    assert sorted(path.name for path in out.iterdir()) == [
        "assignment.csv",
        "budgets.csv",
        "design.json",
        "report.html",
    ]
    header, *lines = (out / "assignment.csv").read_text(encoding="utf-8").splitlines()
    assert header == "geo,pair,assignment"
    assert not any(line.lstrip('"')[0] in "=+-@" for line in lines)
    assert "&lt;b&gt;$x$" in (out / "report.html").read_text(encoding="utf-8")

    ran = injected(panel.drop("spend"), load_design(out), DAYS[21], DAYS[34], iroas=2)
    sales = saved(ran.drop("pair", "assignment"), tmp_path)
    for name in ("assignment.csv", "design.json"):
        result = analyze_panel(sales, test_start=DAYS[21], test_end=DAYS[34], assignment=out / name)
        assert {geo for pair in result.pairs for geo in (pair.treatment, pair.control)} == set(names)
        assert result.totals.incremental_spend == pytest.approx(5000)


def test_replacing_another_assignment_is_warned_of(tmp_path):
    command = "geo", "design", saved(PANEL, tmp_path), "--budget", 5000, "--test-days", 14, "--out", tmp_path
    (tmp_path / "design.json").write_bytes((FIXTURE / "design.json").read_bytes())
    outcome = bidlift(*command, "--target-iroas", 2)
    assert "replaces a different assignment" in outcome.err
    assert "Detecting an iROAS of 2 takes a budget of" in outcome.out
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<svg") == 4


def test_every_count_is_tried_and_a_broad_one_is_chosen(design):
    found = design()
    assert [one.pairs for one in found.candidates] == list(range(10, 21))
    broad = [one for one in found.candidates if one.coverage >= 0.5 or one.pairs >= 16]
    assert found.chosen == min(broad, key=lambda one: one.rmse) != found.candidates[0]
    paired = PANEL.filter(market.is_in(list(frozenset.union(*couples(found)))), dated <= DAYS[13])
    assert found.chosen.budget_share == pytest.approx(5000 / (paired["response"].sum() / 2))
    assert design(pairs=found.chosen.pairs).candidates == (found.chosen,)
    assert design(budget=10_000).chosen.rmse == pytest.approx(found.chosen.rmse / 2)


def test_the_seed_alone_decides_the_assignment(design):
    first = design(rng=1)
    assert design(PANEL.sample(fraction=1, shuffle=True, seed=0), rng=np.int64(1)) == first
    assert design(rng=2).assignment != first.assignment


def test_pairing_uses_only_whole_weeks_outside_the_evaluation(design):
    def scrambled(days):
        return PANEL.with_columns(
            pl.when(dated.is_in(days)).then(sold.shuffle(0)).otherwise(sold).alias("response")
        )

    options = {"pairs": 12, "test_days": 10}
    plain, other = design(**options), design(scrambled(DAYS[:14]), **options)
    assert couples(other) == couples(plain)
    assert other.chosen.rmse > 2 * plain.chosen.rmse
    assert couples(design(scrambled(DAYS[:15]), **options)) != couples(plain)
    assert couples(design(scrambled(DAYS[:14]), **options, pairing_period="day")) != couples(plain)
    options["evaluation_start"] = DAYS[16]
    assert couples(design(scrambled(DAYS[14:28]), **options)) == couples(design(**options))


def test_limits_steer_the_choice(design):
    candidates = design().candidates
    assert design(min_coverage=1).chosen.pairs == 20
    assert design(min_coverage=0).chosen.pairs == min(candidates, key=lambda one: one.rmse).pairs
    assert design(max_budget_share=candidates[8].budget_share).chosen.pairs >= 18
    best = design(pairs=10).chosen.minimum_detectable_iroas
    narrow = design(max_detectable_iroas=best)
    assert narrow.chosen.minimum_detectable_iroas <= best < design().chosen.minimum_detectable_iroas
    assert says(narrow, "covers only")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_budget_share": 1e-6}, "meets `max_budget_share=1e-06`.*20 pairs"),
        ({"max_detectable_iroas": 0.01, "min_coverage": 0.9}, "iroas=0.01` together with `min_coverage=0.9`"),
        ({"pairs": 10, "min_coverage": 0.99}, "meets `min_coverage"),
        ({"pairs": 21}, "needs 42 geos"),
        ({"pairs": 2}, "`pairs` must be at least 5"),
        ({"budget": float("nan")}, "`budget` must"),
        ({"budget": -1}, "`budget` must"),
        ({"simulations": 10**9}, "100,000"),
        ({"kind": "dark"}, "go-dark"),
        ({"test_days": 42}, "more to pair on"),
        ({"test_days": 38}, "no whole week"),
        ({"evaluation_start": DAYS[35]}, "from 2026-01-05 to 2026-02-02"),
        ({"evaluation_start": "2025-12-31"}, "outside"),
        ({"exclude": ["g001"]}, "Did you mean 'g01'"),
        ({"frame": pretest(9)}, "too few geos"),
        ({"frame": pretest(1001)}, "at most 1,000"),
    ],
)
def test_impossible_requests_are_refused(design, options, message):
    with pytest.raises(InputError, match=message):
        design(**options)


@pytest.mark.parametrize(
    ("dates", "days", "end"),
    [
        ([START + timedelta(weeks=week) for week in range(9)], 28, date(2026, 2, 1)),
        ([date(2026, month, 1) for month in range(1, 7)], 60, date(2026, 2, 28)),
    ],
)
def test_weekly_and_monthly_panels(design, dates, days, end):
    found = design(pretest(24, dates), test_days=days, budget=100)
    assert found.evaluation_end == end
    assert not says(found, "taken as")
    assert says(design(pretest(24, dates), test_days=days + 10), "taken as")


def test_spend_proxies_are_named(design):
    absent, zero = design(PANEL.drop("spend")), design(PANEL.with_columns(spend=0))
    assert absent.candidates == zero.candidates
    assert absent.spend_proxy == "response"
    assert says(absent, "response is the spend proxy")
    assert design(PANEL.with_columns(spend=sold / 9)).chosen.rmse == pytest.approx(absent.chosen.rmse)
    assert says(
        design(PANEL.with_columns(pl.col("spend") * (dated > DAYS[20]))), "no spend in the evaluation"
    )


def test_going_dark_cannot_save_more_than_is_spent(design):
    found = design(kind="go-dark", budget=50_000)
    true_figure = found.chosen.minimum_detectable_iroas * 50_000 / found.chosen.usual_spend
    assert says(found, "usually spend", f"{true_figure:.2f}")
    budget = found.candidates[8].usual_spend
    assert design(kind="go-dark", budget=budget).chosen.usual_spend >= budget


def test_idle_geos_and_growth_are_warned_of(design):
    idle = design(PANEL.with_columns(sold * (market > "g01")))
    assert says(idle, "no response", "'g00', 'g01'")
    assert not {"g00", "g01"} & frozenset.union(*couples(idle))
    assert says(design(PANEL.with_columns(sold * (1 + 4 * (dated > DAYS[13])))), "less precise")


def test_a_national_total_and_a_gap_in_the_evaluation_are_warned_of(design):
    national = PANEL.group_by("date").agg(geo=pl.lit("USA"), response=sold.sum(), spend=pl.sum("spend"))
    found = design(pl.concat([PANEL, national]).filter(~dated.is_in(DAYS[3:9])))
    assert says(found, "'USA' alone has 50%")
    assert says(found, "Only 8 of the evaluation period's 14 days")


def test_version_1_opens_whole_and_feeds_an_analysis():
    stored = load_design(FIXTURE)
    assert json.loads(encode_design(stored)) == json.loads((FIXTURE / "design.json").read_text())
    dates = {"test_start": "2026-03-02", "test_end": "2026-03-29"}
    results = [
        analyze_panel(
            ROOT / "examples" / "geo-sales.csv",
            **dates,
            assignment=FIXTURE / name,
            spend=ROOT / "examples" / "geo-spend.csv",
        )
        for name in ("design.json", "assignment.csv")
    ]
    assert results[0].pairs == results[1].pairs
    assert results[0].exact_interval.low < 3 < results[0].exact_interval.high


def test_a_newer_or_damaged_design_is_refused(tmp_path):
    newer = encode_design(msgspec.structs.replace(load_design(FIXTURE), format_version=2))
    for text, message in ((newer, "Upgrade"), (newer[:200], "not a design.json")):
        (tmp_path / "design.json").write_text(text)
        flags = *TEST, "--assignment", tmp_path / "design.json"
        assert message in refusal(bidlift("geo", "analyze", saved(PANEL, tmp_path), *flags))


def test_googles_pretest_gives_a_broad_and_powerful_design():
    found = design_experiment(reference_data("geo/pretest.csv.gz"), budget=3e5, test_days=28, simulations=100)
    assert [one.pairs for one in found.candidates] == list(range(10, 88))
    assert found.chosen.coverage > 0.4
    assert found.chosen.rmse < min(0.2, found.candidates[-1].rmse)


def test_an_iroas_injected_into_real_sales_is_recovered(design, tmp_path):
    sales = pl.read_csv(reference_data("geo/avocado_sales.csv.gz"), try_parse_dates=True)
    sales.columns = ["date", "geo", "response"]
    start, end = date(2019, 9, 1), date(2019, 10, 26)
    plan = design(sales.filter(dated < start), budget=3e6, test_days=56)
    assert says(plan, "gap", "2018-12-09 to 2018-12-30")
    assert says(plan, "usual day", "2019-01-07")
    ran = saved(injected(sales, plan, start, end, iroas=4), tmp_path)
    low, high = analyze_panel(ran, test_start=start, test_end=end).exact_interval
    assert 2 < low < 4 < high < 6


def test_a_real_export_with_typed_dates():
    path = reference_data("geo/geolift_typed_dates.csv")
    with pytest.raises(InputError, match=r'columns=\{"response": "NAME"'):
        design_experiment(path, budget=1e5, test_days=14)
    found = design_experiment(path, budget=1e5, test_days=14, reading=ReadOptions({"response": "Y"}))
    assert (found.evaluation_start, len(found.history.dates)) == (date(2021, 6, 3), 105)
    assert len(found.assignment) == 40


def test_geos_that_would_get_no_budget_are_named(design):
    unfunded = PANEL.with_columns(pl.when(market >= "g20").then(0).otherwise("spend").alias("spend"))
    assert says(design(unfunded, pairs=20), "20 of the 40 paired geos", "none of it")
