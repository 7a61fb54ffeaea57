import json
from pathlib import Path

import polars as pl
import pytest

from analysis.geo import analyze_panel, load_design, select_markets
from bidlift.errors import InputError
from tests.analysis.geo.unpaired.arrays import DATES, DAYS, panel
from tests.support import bidlift

PAST = panel(extra=0).filter(pl.col("date") < DAYS[70]).drop("spend")


def test_a_selection_feeds_the_analysis_which_adds_the_exact_test(tmp_path):
    PAST.write_csv(tmp_path / "past.csv")
    flags = ["--markets", 3, "--test-days", 14, "--target-iroas", 2, "--out", tmp_path, "--json"]
    chosen = json.loads(bidlift("geo", "select", tmp_path / "past.csv", *flags).out)
    budget = chosen["minimum_detectable_lift"] * chosen["expected_response"] / 2
    assert 0 < chosen["rmse"] < chosen["minimum_detectable_lift"] < 0.1
    assert pl.read_csv(tmp_path / "budgets.csv")["budget"].sum() == pytest.approx(budget, abs=0.05)
    for assignment in (tmp_path / "assignment.csv", tmp_path / "design.json", load_design(tmp_path)):
        result = analyze_panel(panel(chosen["treated"]), assignment=assignment, **DATES)
        assert result.randomisation.p_value == pytest.approx(1 / chosen["groups_shortlisted"])
        assert result.estimate == pytest.approx(3, abs=0.6)
        assert not result.interim
    early = analyze_panel(panel(chosen["treated"]), assignment=assignment, **DATES | {"test_end": DAYS[76]})
    assert (early.interim, early.planned_end) == (True, DAYS[83])


def test_a_stored_selection_opens_and_gives_no_exact_test_to_other_markets(tmp_path):
    selection = Path(__file__).parents[3] / "fixtures" / "selection-v1"
    stored, rows = load_design(selection), pl.read_csv(selection / "assignment.csv")
    assert set(stored.treated) == set(rows.filter(assignment="treatment")["geo"])
    assert "can detect" in repr(stored)
    (tmp_path / "design.json").write_bytes((selection / "design.json").read_bytes())
    arms = panel().select("geo", assignment=pl.col("geo").is_in(["g03", "g11"]).cast(int)).unique()
    arms.write_csv(tmp_path / "assignment.csv")
    assert analyze_panel(panel(), assignment=tmp_path / "assignment.csv", **DATES).randomisation is None


def test_every_shortlisted_group_keeps_to_the_limits_and_the_seed_draws_the_lot():
    limits = {
        "include": ["g05"],
        "never_treat": ["g01,g02"],
        "exclude": "g09",
        "min_share": 0.1,
        "max_share": 0.2,
    }
    draws = [select_markets(PAST, markets=4, test_days=14, rng=seed, **limits) for seed in (0, 0, 1, 2)]
    totals = dict(PAST.filter(pl.col("geo") != "g09").group_by("geo").agg(pl.col("sales").sum()).rows())
    for group in draws[0].shortlist:
        names = {draws[0].assignment[at].geo for at in group}
        assert (len(names), names & {"g01", "g02", "g05", "g09"}) == (4, {"g05"})
        assert 0.1 <= sum(totals[name] for name in names) / sum(totals.values()) <= 0.2
    assert [draws[0].assignment[at].assignment for at in (1, 9)] == ["control", "excluded"]
    assert draws[0] == draws[1]
    assert len({one.treated for one in draws}) > 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"markets": 13}, "too few control geos"),
        ({"markets": 0}, "must be from 1"),
        ({"test_days": 35}, "too few earlier periods"),
        ({"min_share": 0.9}, "they range from"),
        ({"max_share": 20}, "a share from 0 to 1"),
        ({"include": ["g01"], "exclude": ["g01"]}, "also excluded"),
        ({"include": ["g01,g02,g03,g04"]}, "more than"),
        ({"include": ["nowhere"]}, "lacks"),
        ({"markets": 1, "confidence_level": 0.99}, "placebos to bound"),
    ],
)
def test_limits_that_cannot_be_met_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        select_markets(PAST, **{"markets": 3, "test_days": 14} | options)


def test_markets_that_were_all_required_count_as_hand_picked():
    selection = select_markets(PAST, markets=2, test_days=14, include=["g03", "g11"])
    assert "hand-picked" in repr(selection)
    assert analyze_panel(panel(), assignment=selection, **DATES).randomisation is None


def test_going_dark_cannot_withhold_more_than_is_spent():
    past = panel(usual=0.001, extra=0)
    for budget, is_warned in ((1e6, True), (1, False)):
        selection = select_markets(past, markets=2, test_days=14, kind="go-dark", budget=budget)
        assert ("lately spent only" in repr(selection)) == is_warned
