"""`bidlift status`."""

import time
from contextlib import closing

from bidder.config import load_config
from bidder.money import open_store
from bidder.money.status import read_status
from tests.bidder.money.rig import NOON, Fleet, bill
from tests.bidder.running import campaign, settings
from tests.support import bidlift, free_port

SPLIT = '[[experiments]]\nid = "trial"\ndesign = "split"\ncampaigns = ["hats"]\ntest_share = 0.25'


def configured(folder, *sections, url=None):
    path = folder / "bidder.toml"
    store = f'store = "{url}"' if url else ""
    path.write_text(settings(f'state = "."\n{store}', "hold_seconds = 3600", "".join(sections)))
    return path


def test_status_tells_spend_holds_and_unused_leases_apart(place):
    path = configured(place.folder, campaign(), campaign("hats", 100.0), SPLIT, url=place.url)
    fleet = Fleet(place.open(), load_config(path), now=time.time() - 5)
    bids = [fleet.bid() for _ in range(10)]
    fleet.settle(bill(bids[0], 3_000_000), bids[1], bill(fleet.bid("hats/trial/test")))
    fleet.wait(2)

    result = bidlift("status", "--config", path, "--json").json()
    shoes, hats = result["campaigns"]
    assert set(result) == {"currency", "campaigns", "warnings"}
    assert shoes.pop("spend_today") in (0.003, 0)  # 0 if midnight has just passed
    assert shoes == {
        "id": "shoes",
        "state": "running",
        "budget": 500,
        "spend": 0.003,
        "held": 0.032,
        "leased": fleet.free()[0] / 1e9,
        "impressions": 1,
        "daily_budget": None,
        "pacing": "asap",
        "pace": 1,
        "bids": 10,
        "wins": 1,
        "win_rate": 0.1,
        "clicks": 0,
        "cpm": 3,
        "cpc": None,
        "copies": [],
    }
    assert (hats["state"], hats["spend"]) == ("split", 0.004)
    copies = [(one["id"], one["budget"], one["spend"]) for one in hats["copies"]]
    assert copies == [("hats/trial/test", 25, 0.004), ("hats/trial/control", 75, 0)]
    assert "0.0320" in bidlift("status", "--config", path, "--report", place.folder / "status.html").out
    assert "<svg" in (place.folder / "status.html").read_text()


def test_status_says_why_a_campaign_is_not_bidding(place):
    sections = [
        campaign("soon", extra="start = 2999-01-01"),
        campaign("over", extra="end = 2001-01-01"),
        campaign("capped", extra="daily_budget = 0.0"),
        *(campaign(id, 0.04) for id in ("holding", "late")),
    ]
    path = configured(place.folder, *sections, url=place.url)
    fleet = Fleet(place.open(), load_config(path), now=time.time() - 5)
    fleet.bid_until_refused("holding")
    lost = fleet.bid("late")
    fleet.settle(lost)
    fleet.wait(1)
    fleet.spend_all("late")
    fleet.settle(bill(lost))
    fleet.wait(2)

    result = bidlift("status", "--config", path, "--json").json()
    assert [one["state"] for one in result["campaigns"]] == [
        "scheduled",
        "ended",
        "spent today",
        "all held",
        "spent",
    ]
    assert {one["pace"] for one in result["campaigns"]} == {0}
    assert "'late' is over its budget" in result["warnings"][-1]


def test_status_before_the_first_start_creates_nothing(tmp_path):
    path = configured(tmp_path, campaign())
    result = bidlift("status", "--config", path, "--json").json()
    assert (result["campaigns"][0]["spend"], list(tmp_path.iterdir())) == (0, [path])
    assert "no store" in result["warnings"][0]


def test_status_without_its_redis_is_one_line(tmp_path):
    path = configured(tmp_path, campaign(), url=f"redis://127.0.0.1:{free_port()}/0")
    outcome = bidlift("status", "--config", path)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (1, "", 1)
    assert "Start it" in outcome.err


def test_status_says_which_asap_campaigns_ran_out_early_and_which_are_starved(tmp_path):
    daily = "daily_budget = 0.04"
    sections = [
        campaign("daily", extra=daily),
        campaign("flight", 0.04, extra="start = 2027-02-28\nend = 2027-03-09"),
        campaign("endless", 0.04),
        campaign("holding", extra=f'{daily}\npacing = "even"'),
        campaign("thriving"),
    ]
    config = load_config(configured(tmp_path, *sections))
    with closing(open_store(config.server)) as store:
        fleet = Fleet(store, config)
        for key in ("daily", "flight", "endless"):
            fleet.spend_all(key)
        fleet.bid_until_refused("holding")
        fleet.bid("thriving")
        fleet.wait(2)
    starved, early = read_status(config, fleet.now).warnings[-2:]
    assert ": holding. At demo" in starved
    assert ": daily, flight. " in early
    assert 'pacing = "even"' in early
    assert ": flight. " in read_status(config, NOON + 11 * 3600).warnings[-1]
