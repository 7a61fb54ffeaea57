"""What workers have in hand, as budgets, traffic, the clock and the store change."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from bidder.money import accounts_of, cost_of
from bidder.money.accounts import Day
from tests.bidder.money.rig import BID, NOON, UNIT, Fleet, bill, campaign, configuration, moment, reserve

SMALL = campaign(budget=1.2)  # 300 impressions


def split(**fields):
    return [{"id": "trial", "design": "split", **fields}]


def test_amounts_are_exact_from_the_smallest_price_to_the_largest_budget():
    assert (cost_of(0.000001), cost_of(0.07), cost_of(2.5, 14.2)) == (1, 70_000, 35_500_000)
    (account,) = accounts_of(configuration(campaign(budget=1e15, daily_budget=123456789.1)))
    assert (account.budget, account.daily_budget) == (10**24, 123_456_789_100_000_000)


def test_a_first_burst_needs_no_call_to_the_store(place):
    fleet = Fleet(place.open(), configuration(campaign(budget=10_000.0), workers=4), workers=4)
    calls, local_budget = fleet.store.calls, fleet.workers[0].local_budgets["shoes"]
    leases = [local_budget.reserve(BID, 60, fleet.now) for _ in range(5000)]
    assert all(lease and len(lease) <= 24 for lease in leases)
    assert fleet.store.calls == calls


def test_a_fast_worker_gets_larger_leases_and_returns_them_when_idle(place):
    fleet = Fleet(place.open(), configuration(campaign(budget=100_000.0), workers=2), workers=2)
    standby, calls = fleet.free(), fleet.store.calls
    for _ in range(10):
        assert all(fleet.bid() for _ in range(6000))
        fleet.wait(0.5)
    assert fleet.free()[0] > 5 * standby[0]
    assert fleet.store.calls - calls < 50
    fleet.wait(3)
    assert fleet.free() == standby


def test_one_worker_of_four_can_spend_a_small_budget_before_the_others_notice(place):
    fleet = Fleet(place.open(), configuration(SMALL, workers=4), workers=4)
    assert 285 <= fleet.spend_all() <= 300
    for _ in range(3):
        fleet.wait(2)
        fleet.spend_all()
    assert fleet.totals().spent == 300 * BID
    fleet.wait(2)
    assert [worker.local_budgets["shoes"].pace for worker in fleet.workers] == [0] * 4


def test_a_budget_of_one_impression_is_bid_at_once(place):
    fleet = Fleet(place.open(), configuration(campaign(budget=0.004)))
    assert [bool(fleet.bid()) for _ in range(2)] == [True, False]


def test_a_bid_larger_than_the_budget_does_not_stop_the_small_ones(place):
    fleet = Fleet(place.open(), configuration(SMALL))
    assert fleet.bid(amount=10**6 * BID) is None
    assert fleet.bid()
    assert [bool(fleet.bid(amount=200 * BID)) for _ in range(2)] == [False, True]


def test_holds_end_with_a_loss_or_at_their_own_time(place):
    fleet = Fleet(place.open(), configuration(SMALL))
    short = [fleet.bid(hold=10) for _ in range(20)]
    assert len(fleet.bid_until_refused()) == 280
    fleet.settle(*short[:5])
    for seconds, held in [(9, 295), (2, 280), (48, 280), (4, 0)]:
        fleet.wait(seconds)
        assert fleet.held() == held * BID
    assert fleet.spend_all() == 300


def test_a_dead_workers_lease_stays_for_the_longest_hold_and_then_returns(place):
    fleet = Fleet(place.open(), configuration(SMALL, workers=2), workers=2)
    bids = [fleet.bid(worker=1) for _ in range(40)]
    unused = fleet.workers.pop().local_budgets["shoes"].free
    fleet.wait(59)
    assert fleet.totals().out == 40 * BID + unused + fleet.free()[0]
    fleet.settle(*map(bill, bids[:30]))
    assert fleet.totals().out == 10 * BID + unused + fleet.free()[0]
    fleet.wait(11)
    assert fleet.spend_all() == 270


def test_a_clean_stop_returns_the_lease_and_keeps_the_holds(place):
    fleet = Fleet(place.open(), configuration(SMALL))
    assert all(fleet.bid() for _ in range(40))
    stopped = fleet.workers.pop()
    stopped.stop(fleet.now)
    assert stopped.local_budgets["shoes"].reserve(0, 60, fleet.now) is None
    assert fleet.totals().out == fleet.held() == 40 * BID
    fleet.add_worker()
    fleet.wait(63)
    assert fleet.spend_all() == 300


@pytest.mark.parametrize("fault", ["before", "after"])
def test_without_the_store_a_worker_spends_its_lease_and_its_bills_are_in_time_afterwards(place, fault):
    fleet = Fleet(place.open(), configuration(SMALL, hold=5))
    leased, fleet.store.fault = fleet.free()[0], fault
    bids = fleet.bid_until_refused()
    assert len(bids) == leased // BID > 0
    fleet.wait(30)
    fleet.store.fault = None
    fleet.wait(2)
    meanwhile = fleet.bid_until_refused()
    fleet.settle(*map(bill, bids + meanwhile))
    assert fleet.totals().spent == 300 * BID


def test_bills_that_waited_for_a_restart_are_in_time(place):
    fleet = Fleet(place.open(), configuration(SMALL))
    bids = [fleet.bid() for _ in range(100)]
    fleet.workers.clear()
    fleet.wait(100)
    fleet.add_worker()
    fleet.wait(2)
    fleet.settle(*map(bill, bids + fleet.bid_until_refused()))
    fleet.wait(3)
    fleet.spend_all()
    assert fleet.totals().spent == 300 * BID


def test_a_worker_that_was_taken_for_dead_does_not_use_its_old_lease(place):
    fleet = Fleet(place.open(), configuration(SMALL, workers=2), workers=2)
    sleeper = fleet.workers.pop()
    fleet.wait(80)
    bids = fleet.bid_until_refused()
    assert (len(bids), reserve(sleeper.local_budgets["shoes"], BID, 60, fleet.now)) == (300, None)
    fleet.workers.append(sleeper)
    fleet.settle(*bids)
    fleet.wait(3)
    assert fleet.bid(worker=1)


def test_bidding_goes_on_when_the_clock_is_set_back(place):
    fleet = Fleet(place.open(), configuration(SMALL, hold=5))
    fleet.bid()
    fleet.wait(10)
    fleet.now -= 100
    fleet.wait(1)
    assert fleet.spend_all() == 300
    assert fleet.totals().out == 0


def test_the_day_turns_at_midnight_in_the_servers_zone_and_a_bill_counts_on_its_bids_day(place):
    zone = ZoneInfo("America/New_York")
    midnight = datetime(2027, 3, 14, tzinfo=zone).timestamp()
    assert Day.at(midnight, zone).end - midnight == 23 * 3600
    config = configuration(campaign(budget=1.0, daily_budget=0.4), timezone=zone.key)
    fleet = Fleet(place.open(), config, now=midnight - 10)
    bids = fleet.bid_until_refused()
    fleet.wait(15)
    fleet.settle(*map(bill, bids))
    days = [len(bids)]
    for seconds in (2, 22.9 * 3600, 0.2 * 3600):
        fleet.wait(seconds, steps=4)
        days.append(fleet.spend_all())
    assert days == [100, 100, 0, 50]


def test_money_is_in_hand_when_a_flight_starts_and_returns_when_it_ends(place):
    fleet = Fleet(place.open(), configuration(campaign(start=moment(NOON + 10), end=moment(NOON + 20))))
    assert fleet.totals().out == 0
    fleet.wait(9)
    assert fleet.free()[0] > 0
    fleet.wait(11)
    assert (fleet.totals().out, fleet.workers[0].local_budgets["shoes"].pace) == (0, 0)


def test_a_reload_raises_cuts_adds_and_removes_budgets(place):
    fleet = Fleet(place.open(), configuration(SMALL))
    assert fleet.spend_all() == 300
    generation = fleet.workers[0].generation
    fleet.reload(configuration(campaign(budget=500.0), campaign("hats")))
    assert fleet.workers[0].generation != generation
    fleet.reload(configuration(campaign(budget=1.4), campaign("hats")))
    assert fleet.spend_all() == 50
    bid = fleet.bid("hats")
    fleet.reload(configuration(campaign(budget=0.5)))
    assert (fleet.bid(), list(fleet.workers[0].local_budgets)) == (None, ["shoes"])
    assert fleet.totals("hats").out == BID
    fleet.settle(bill(bid))
    assert (fleet.totals("hats").spent, fleet.totals("hats").out) == (BID, 0)


def test_a_cut_takes_effect_even_without_the_store(place):
    fleet = Fleet(place.open(), configuration())
    fleet.store.fault = "before"
    fleet.wait(2)
    fleet.reload(configuration(campaign(budget=0.04)))
    assert len(fleet.bid_until_refused()) <= 10


def test_copies_share_what_the_campaign_had_left_and_it_gets_back_the_rest(place):
    period = {"start": moment(NOON + 10), "end": moment(NOON + 30)}
    fleet = Fleet(place.open(), configuration(SMALL, experiments=split(test_share=0.3, **period)))
    before = [fleet.bid() for _ in range(100)]
    fleet.settle(*map(bill, before))
    fleet.wait(12)
    assert (fleet.bid(), fleet.spend_all("shoes/trial/test")) == (None, 60)
    fleet.settle(*(bill(fleet.bid("shoes/trial/control")) for _ in range(15)))
    fleet.wait(20)
    assert (fleet.bid("shoes/trial/control"), fleet.spend_all()) == (None, 125)
    assert fleet.totals().spent == 300 * BID


def test_copies_split_the_daily_budget_and_stay_within_it_when_the_share_changes(place):
    daily = campaign(daily_budget=1.2)
    fleet = Fleet(place.open(), configuration(daily, experiments=split(test_share=0.8)))
    assert fleet.spend_all("shoes/trial/test") == 240
    fleet.reload(configuration(daily, experiments=split(test_share=0.2)))
    assert fleet.spend_all("shoes/trial/control") == 60
    assert fleet.totals().spent == 1.2 * UNIT


def test_an_idle_worker_makes_one_small_call_a_second_however_many_campaigns(place):
    fleet = Fleet(place.open(), configuration(*(campaign(f"c{index}") for index in range(300))))
    fleet.wait(2)
    calls, before = fleet.store.calls, fleet.store.store.read().totals
    fleet.wait(40, steps=160)
    assert fleet.store.calls - calls == 40
    assert fleet.store.store.read().totals == before


def test_a_hold_longer_than_any_configured_is_taken_and_outlives_its_worker(place):
    fleet = Fleet(place.open(), configuration(hold=60), workers=2)
    assert fleet.bid(hold=3600)
    fleet.wait(1)
    del fleet.workers[0]
    fleet.wait(3000, steps=10)
    assert fleet.held() == BID
    fleet.wait(1000, steps=10)
    assert fleet.held() == 0
