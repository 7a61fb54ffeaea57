"""`bidlift reconcile`, on logs whose truth is known."""

import time
from contextlib import closing

import redis

from bidder.config import load_config
from bidder.log import LogWriter, NoticeRecord
from tests.bidder.money.rig import Fleet, bill
from tests.bidder.money.test_status import SPLIT, configured
from tests.bidder.running import campaign
from tests.support import bidlift

DAY = 86_400


def log(folder, *bills):
    with closing(LogWriter(folder / "log", print)) as writer:
        for fields in bills:
            usual = {"kind": "bill", "campaign": "shoes", "price": 1.0, "bid_time": time.time() - 60}
            writer.add(NoticeRecord(time=time.time(), **usual | fields))


def compared(path, *flags):
    campaigns = bidlift("reconcile", "--config", path, "--json", *flags).json()["campaigns"]
    return {one["id"]: (one["booked"], one["logged"], one["booked_impressions"]) for one in campaigns}


def test_each_missing_bill_is_booked_once_whatever_its_age_account_or_price(place):
    path = configured(place.folder, campaign(), campaign("hats"), SPLIT, url=place.url)
    fleet = Fleet(place.open(), load_config(path), now=time.time() - 5)
    booked = bill(fleet.bid(), 10**6)
    fleet.settle(booked)
    when = {"bid_time": time.time() - 60}
    log(
        place.folder,
        {"bid_id": booked.bid_id, "bid_time": booked.bid_time, "cost": 10**6},
        {"bid_id": "guess", "price": None, "cost": 9 * 10**6, **when},
        {"bid_id": "guess", "cost": 2 * 10**6, **when},
        {"bid_id": "old", "bid_time": time.time() - 5 * DAY, "cost": 4 * 10**6},
        {"bid_id": "test", "test": True},
        {"bid_id": "won", "kind": "win"},
        {"bid_id": "copy", "campaign": "hats", "experiment": "trial", "arm": "test", "cost": 8 * 10**6},
        {"bid_id": "gone", "campaign": "removed", "cost": 16 * 10**6},
    )
    assert compared(path) == {"shoes": (0.001, 0.007, 1), "hats": (0, 0.008, 0), "removed": (0, 0.016, 0)}
    assert "lack 4 of the logged bills, worth 0.0300" in bidlift("reconcile", "--config", path).out
    whole = {"shoes": (0.007, 0.007, 3), "hats": (0.008, 0.008, 1), "removed": (0.016, 0.016, 1)}
    assert compared(path, "--apply") == compared(path, "--apply") == whole
    assert fleet.totals("hats/trial/test").spent == 8 * 10**6


def test_missing_logs_never_lower_the_books(place):
    path = configured(place.folder, campaign(), url=place.url)
    fleet = Fleet(place.open(), load_config(path), now=time.time() - 5)
    fleet.settle(bill(fleet.bid()))
    assert compared(path, "--apply") == {"shoes": (0.004, 0, 1)}
    assert "that these logs lack" in bidlift("reconcile", "--config", path).err


def test_bills_that_came_after_a_loss_do_not_stand_in_for_the_lost_ones(place):
    path = configured(place.folder, campaign(), url=place.url)
    fleet = Fleet(store := place.open(), load_config(path), now=time.time() - 5)
    bills = [bill(fleet.bid(), 10**6) for _ in range(4)]
    fleet.settle(*bills[:2])
    store.close()
    if place.url:
        with redis.Redis.from_url(place.url) as server:
            server.flushall()
    else:
        for file in place.folder.glob("money.sqlite*"):
            file.unlink()
    place.open().settle([(one, 0) for one in bills[2:]], time.time())
    records = [{"bid_id": one.bid_id, "bid_time": one.bid_time, "cost": one.cost} for one in bills]
    log(place.folder, *records[::2])
    log(place.folder / "other", *records[1::2])
    outcome = bidlift("reconcile", "--config", path, "--apply")
    assert (outcome.code, "1 lost bills" in outcome.err) == (1, True)
    assert compared(path, "--apply", "--logs", place.folder / "other" / "log") == {"shoes": (0.004, 0.004, 4)}


def test_a_look_creates_nothing_and_mistakes_are_named(tmp_path):
    path = configured(tmp_path, campaign())
    assert (compared(path), list(tmp_path.iterdir())) == ({"shoes": (0, 0, 0)}, [path])
    for flags, cause in [(["--resume", "dmeo"], "There are: demo"), (["--logs", tmp_path], "no log files")]:
        outcome = bidlift("reconcile", "--config", path, *flags)
        assert (outcome.code, cause in outcome.err) == (2, True)
