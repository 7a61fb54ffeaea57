"""Even pacing."""

import pytest

from tests.bidder.money.day import Day, worst_gap
from tests.bidder.money.rig import BID, MIDNIGHT, NOON, Fleet, bill, campaign, configuration, moment

# The rules of pacing are the workers', so one store is enough where a test is long.
sqlite_only = pytest.mark.parametrize("place", ["sqlite"], indirect=True)


def paces(fleet, key="shoes"):
    return [worker.local_budgets[key].pace for worker in fleet.workers]


def buy(fleet, count, key="shoes"):
    fleet.settle(*(bill(fleet.bid(key)) for _ in range(count)))
    fleet.wait(2)


@sqlite_only
def test_a_day_of_uneven_traffic_spends_the_daily_budget_evenly(place):
    hourly = Day(budget=5.0, requests=100_000).run(place.open())
    assert 0.98 <= hourly.sum() <= 1 + 1e-9
    assert worst_gap(hourly) < 0.04
    assert 0.015 < hourly.min() <= hourly.max() < 0.07


def test_every_worker_has_the_same_pace_even_one_that_starts_later(place):
    fleet = Fleet(place.open(), configuration(campaign(daily_budget=40.0, pacing="even")), workers=2)
    assert paces(fleet) == [1, 1]
    buy(fleet, 100)
    fleet.add_worker()
    assert paces(fleet) == pytest.approx([0.367] * 3, abs=0.01)  # 1% of the budget ahead
    fleet.wait(500, steps=10)
    assert paces(fleet) == [1, 1, 1]


def test_a_late_start_or_a_quiet_spell_is_not_made_up_in_a_burst(place):
    fleet = Fleet(place.open(), configuration(campaign(daily_budget=40.0, pacing="even")), now=MIDNIGHT + 60)
    fleet.wait(12 * 3600, steps=12)
    assert 100 < fleet.spend_all() < 1500
    fleet.wait(2)
    assert paces(fleet)[0] < 0.01


@sqlite_only
@pytest.mark.parametrize(
    "terms", [{"end": moment(NOON + 43_200)}, {"end": moment(NOON + 43_200), "daily_budget": 9.0}, {}]
)
def test_the_whole_budget_is_spread_until_the_end_or_else_over_today(place, terms):
    fleet = Fleet(place.open(), configuration(campaign(budget=4.0, pacing="even", **terms)))
    spent = []
    for _ in range(24):
        spent.append(fleet.spend_all() * BID + sum(spent[-1:]))
        fleet.wait(1790, steps=3)
    assert [total / 4e9 for total in spent] == pytest.approx([i / 24 + 0.05 for i in range(24)], abs=0.03)


def test_each_copy_is_paced_on_its_own(place):
    paced = campaign(daily_budget=40.0, pacing="even")
    fleet = Fleet(place.open(), configuration(paced, experiments=[{"id": "trial", "design": "split"}]))
    buy(fleet, 50, "shoes/trial/test")
    assert paces(fleet, "shoes/trial/test") == pytest.approx([0.367], abs=0.01)
    assert paces(fleet, "shoes/trial/control") == [1]
