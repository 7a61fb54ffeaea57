import numpy as np
import polars as pl
import pytest

from analysis.budget import shared_budget_test, table
from benchmarks.budget_simulation import simulate_campaigns
from tests.support import ROOT, bidlift

AMOUNTS = simulate_campaigns(np.random.default_rng(0), 100)
WIDE = pl.DataFrame({"campaign": [f"{number:03}" for number in range(100)], **AMOUNTS._asdict()})
LONG = pl.concat(
    WIDE.select("campaign", arm=pl.lit(arm.title()), spend=f"spend_{arm}", reward=f"reward_{arm}")
    for arm in ("control", "test")
)
EXPORTED = WIDE.with_columns(
    experiment=pl.lit("trial"),
    design=pl.lit("shared"),
    test_share=0.5,
    requests_test=50_100,
    requests_control=49_900,
)
THIRD = pl.int_range(pl.len()) == 2


def changed(frame, column, value):
    return frame.with_columns(pl.when(THIRD).then(pl.lit(value)).otherwise(column).alias(column))


@pytest.fixture
def ab(tmp_path):
    def run(frame, *flags):
        frame.write_csv(tmp_path / "campaigns.csv")
        return bidlift("ab", tmp_path / "campaigns.csv", *flags)

    return run


@pytest.mark.parametrize("frame", [WIDE, LONG, EXPORTED])
def test_every_layout_gives_what_the_arrays_give(ab, frame):
    expected = shared_budget_test(*AMOUNTS, bandwidth=0.2, confidence_level=0.8)
    (goal,) = ab(frame, "--bandwidth", 0.2, "--confidence", 0.8, "--json").json()["goals"]
    assert (goal["campaigns"], goal["estimate"]) == (100, pytest.approx(expected.estimate))
    assert goal["interval"] == pytest.approx(expected.interval)
    assert goal["cost_change"] == pytest.approx(np.exp(expected.estimate) - 1)
    assert goal["totals"]["reward_test"] == pytest.approx(AMOUNTS.reward_test.sum())


def test_json_keys_are_kept(ab):
    common = "goal campaigns estimate standard_error interval cost_change cost_change_interval "
    common += "effective_campaigns dropped totals better worse "
    own = {
        "shared": "bandwidth rule_of_thumb_bandwidth outside_bandwidth paper_interval bandwidths naive "
        "chasing",
        "split": "imbalance lopsided balanced",
    }
    top = (
        "design experiment test_share confidence goals skipped_goals traffic missing columns faults warnings"
    )
    for design, keys in own.items():
        result = ab(WIDE, "--design", design, "--json").json()
        assert set(result) == set(top.split())
        assert set(result["goals"][0]) == set((common + keys).split())


def test_a_goal_with_too_few_campaigns_leaves_the_others_standing(ab):
    result = ab(changed(WIDE.with_columns(goal=pl.lit("cpc")), "goal", "cpi"), "--json").json()
    assert [(goal["goal"], goal["campaigns"]) for goal in result["goals"]] == [("cpc", 99)]
    assert result["skipped_goals"][0]["goal"] == "cpi"
    assert result["warnings"][-1].startswith("cpi: Too few campaigns inside the bandwidth")


def test_a_goal_in_another_case_is_the_same_goal(ab):
    (goal,) = ab(changed(WIDE.with_columns(goal=pl.lit("cpc")), "goal", "CPC"), "--json").json()["goals"]
    assert (goal["goal"], goal["campaigns"]) == ("cpc", 100)


def test_missing_values_are_counted_by_column(ab):
    result = ab(changed(WIDE, "reward_test", None), "--json").json()
    assert (result["missing"], result["goals"][0]["campaigns"]) == ({"reward_test": 1}, 99)


def test_traffic_is_checked_against_the_configured_share(ab):
    traffic = ab(EXPORTED, "--json").json()["traffic"]
    assert (traffic["observed_share"], traffic["mismatch"]) == (0.501, False)
    lopsided = ab(EXPORTED.with_columns(requests_test=52_000))
    assert lopsided.out.startswith("Do not use this result")
    assert "SAMPLE RATIO MISMATCH" in lopsided.err


def test_the_tables_own_design_and_experiment_are_followed(ab):
    other = EXPORTED.head(30).with_columns(experiment=pl.lit("next"), design=pl.lit("split"))
    both = pl.concat([EXPORTED, other])
    result = ab(both, "--experiment", "next", "--json").json()
    assert (result["design"], result["goals"][0]["campaigns"]) == ("split", 30)
    assert "several experiments: trial, next" in ab(both).err


@pytest.mark.parametrize(
    ("frame", "flags", "message"),
    [
        (changed(WIDE, "spend_test", -5), [], "row 4, column 'spend_test': '-5.0' is negative"),
        (changed(WIDE, "campaign", "000"), [], "'000' is repeated, in rows 2, 4"),
        (changed(LONG, "campaign", "000"), [], "one row for each campaign and arm"),
        (changed(LONG, "arm", "B"), [], "row 4: the arm is 'B'"),
        (WIDE.rename({"reward_test": "reward_tset"}), [], "Did you mean 'reward_tset'"),
        (WIDE.select("campaign"), [], "or else arm, spend and reward"),
        (WIDE.with_columns(goal="campaign"), [], "100 goals, and the limit is 50"),
        (WIDE, ["--bandwidth", "0.0001"], "Too few campaigns inside the bandwidth"),
        (WIDE, ["--bandwidth", "wide"], "--bandwidth takes auto or a number"),
        (WIDE.head(2), ["--design", "split"], "Too few campaigns: 2"),
        (EXPORTED, ["--design", "split"], "the budgets were shared"),
        (EXPORTED, ["--test-share", "0.2"], "test_share of 0.5"),
    ],
)
def test_bad_input_is_named(ab, frame, flags, message):
    outcome = ab(frame, *flags)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_too_many_rows_are_refused(ab, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 99)
    assert "has over 99 rows" in ab(WIDE).err


def test_the_page_keeps_a_goals_name_as_text(ab, tmp_path):
    assert ab(WIDE.with_columns(goal=pl.lit("<b>$x^$ 価格")), "--report", tmp_path / "ab.html").code == 0
    html = (tmp_path / "ab.html").read_text()
    assert "<b>" not in html
    assert html.count("<svg") == 2
    for text in ("&lt;b&gt;$x^$ 価格", "Naive comparison (biased)", "Spend outside", "Use the split design"):
        assert text in html


def test_the_conclusion_names_the_direction():
    table = ROOT / "examples" / "budget-shared.csv"
    assert "2.06% cheaper on cpa (95% interval 1.13% to 2.99%)" in bidlift("ab", table).out
    pairs = [("test", "control"), ("control", "test")]
    swap = [f"--column={what}_{one}={what}_{other}" for what in ("spend", "reward") for one, other in pairs]
    assert "2.11% dearer on cpa" in bidlift("ab", table, *swap).out


def test_arms_as_flags(ab):
    assert ab(LONG.with_columns(pl.col("arm") == "Test"), "--json").json() == ab(LONG, "--json").json()


def test_one_column_cannot_stand_for_both_arms(ab):
    outcome = ab(WIDE, "--column", "reward_test=reward_control")
    assert (outcome.code, "given as the reward_test, so it fills no other" in outcome.err) == (2, True)
    both = ab(WIDE, "--column=reward_test=reward_control", "--column=reward_control=reward_control")
    assert "cannot be both reward_test and reward_control" in both.err


def test_an_uneven_split_points_to_the_test_share(ab):
    assert "--test-share" in ab(WIDE.with_columns(pl.col("spend_test", "reward_test") / 9)).err


def test_much_dropped_spend_qualifies_the_conclusion(ab):
    largest = pl.col("spend_test") > pl.col("spend_test").quantile(0.95)
    starved = WIDE.with_columns(reward_test=pl.when(largest).then(0).otherwise("reward_test"))
    assert "may be biased" in ab(starved).out.splitlines()[0]
    assert "may be biased" not in ab(WIDE).out


def daily(amounts=lambda day: 1 + day % 2):
    spend, reward = pl.col("spend"), pl.col("reward")
    return pl.concat(
        LONG.with_columns(spend * amounts(day), reward * amounts(day), Day=pl.date(2026, 3, day))
        for day in range(1, 6)
    )


def estimate(outcome):
    found = outcome.json()
    assert found["faults"] == []
    return pytest.approx(found["goals"][0]["estimate"], abs=1e-4)


def test_arms_are_named_as_the_message_asks(ab):
    third = LONG.head(9).with_columns(arm=pl.lit("C"), spend=-1.0)
    lettered = pl.concat([LONG.with_columns(pl.col("arm").replace({"Test": "B", "Control": "A"})), third])
    assert "--test LEVEL and --control LEVEL" in ab(lettered).err
    assert "Name the other one to compare with --control" in ab(lettered, "--test", "B").err
    named = ab(lettered, "--test", "b", "--control", "A", "--json")
    assert estimate(named) == ab(LONG, "--json").json()["goals"][0]["estimate"]
    assert "other arms are left out: 'C'" in named.out


def test_a_flag_for_the_holdout_is_a_fault_until_the_test_arm_is_named(ab):
    flagged = LONG.with_columns(is_holdout=(pl.col("arm") == "Control").cast(int)).drop("arm")
    flags = "--column", "arm=is_holdout", "--json"
    assert "--test 0" in ab(flagged, *flags).json()["faults"][0]
    assert estimate(ab(flagged, *flags, "--test", 0)) == ab(LONG, "--json").json()["goals"][0]["estimate"]


def test_a_platforms_report_by_day_is_summed_and_named_in_its_words(ab):
    idle = (
        daily()
        .filter(pl.col("Day") == pl.date(2026, 3, 1))
        .with_columns(Day=pl.date(2026, 3, 9), spend=None, reward=None)
    )
    report = pl.concat([daily(), idle], how="vertical_relaxed").rename(
        {"spend": "Cost (EUR)", "reward": "Clicks"}
    )
    assert estimate(ab(report, "--json")) == ab(LONG, "--json").json()["goals"][0]["estimate"]
    said = ab(report).out
    assert all(words in said for words in ("cost is that of clicks", "Spend in EUR", "reward = 'Clicks'"))


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (daily(lambda day: day), "running totals"),
        (
            daily().filter((pl.col("arm") == "Control") | (pl.col("Day").dt.day() < 5)),
            "no spend on 2026-03-05",
        ),
        (LONG.join(pl.DataFrame({"Ad": ["one", "two"]}), how="cross"), "as after a join"),
        (WIDE.with_columns(pl.when(pl.int_range(100) % 4 > 0).then("reward_test")), "too much to leave out"),
        (
            WIDE.with_columns(Currency=pl.when(THIRD).then(pl.lit("EUR")).otherwise(pl.lit("USD"))),
            "one currency",
        ),
    ],
)
def test_faults_of_the_table(ab, frame, words):
    assert words in " ".join(ab(frame, "--bandwidth", 0.3, "--json").json()["faults"])
