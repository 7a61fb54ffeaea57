"""Faults that show only in a campaign table with a row for each date."""

from datetime import date, timedelta

import polars as pl

from analysis.budget.parts import date_faults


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
