"""Faults that show in the rows and names of a campaign table."""

from datetime import date, timedelta

import polars as pl
import pytest

from analysis.budget.parts import date_faults
from analysis.budget.table import read_campaigns
from bidlift import InputError
from bidlift.tables import ReadOptions, as_origin


def days(test, control):
    dates = [date(2026, 3, 2) + timedelta(at) for at in range(len(test))]
    rows = pl.DataFrame({"date": dates, "reward_test": test, "reward_control": control})
    return rows.with_columns(goal=pl.lit("all"), campaign=pl.lit("A"), spend_test=90.0, spend_control=100.0)


def test_rewards_that_stop_in_one_arm_are_a_fault():
    (fault,) = date_faults(days([50, 60, 55, 52], [55, 48, 51, 0]))
    assert "The control arm has spend but no reward on 2026-03-05" in fault


def test_rare_rewards_and_a_lag_in_both_arms_are_no_fault():
    assert date_faults(days([2, 1, 3, 4], [3, 0, 2, 0])) == []
    assert date_faults(days([50, 60, 55, 0], [55, 48, 51, 0])) == []


def two_rows(campaigns):
    arms = {"campaign": campaigns, "arm": ["test", "control"]}
    return as_origin({**arms, "spend": [90, 100], "clicks": [50, 40], "Avg. CPC": [1.8, 2.5]})


def test_a_ratio_named_as_the_reward_is_a_fault():
    table = read_campaigns(two_rows(["A", "A"]), None, ReadOptions(columns={"reward": "Avg. CPC"}))
    assert "'Avg. CPC' is a ratio" in table.findings.faults[0]
    assert read_campaigns(two_rows(["A", "A"]), None, None).findings.faults == []


def test_arms_under_different_campaign_names_are_told_to_share_one():
    with pytest.raises(InputError, match="the same name"):
        read_campaigns(two_rows(["A - trial", "A"]), None, None)
