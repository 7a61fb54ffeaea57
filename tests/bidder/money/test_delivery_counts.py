"""Bids, wins and clicks: in the books, in the metrics and in the export, and the pacing line of the page."""

import re
from contextlib import closing

import polars as pl
import pytest
from prometheus_client.parser import text_string_to_metric_families

from bidder.money import accounts_of, gauges, open_store
from bidder.money.accounts import Day
from bidder.money.limits import pacing_line
from tests.bidder.money import rig
from tests.bidder.running import banner_request, campaign, filled, settings
from tests.support import bidlift, eventually


def samples(text):
    families = text_string_to_metric_families(text)
    found = (sample for family in families for sample in family.samples)
    return {(one.name.removeprefix("bidlift_campaign_"), one.labels["campaign"]): one.value for one in found}


def click(bid):
    return re.search("href='([^']+)'", bid["adm"])[1]


def test_each_bid_win_and_click_counts_once_everywhere(place, open_bidder, tmp_path):
    store = f'store = "{place.url}"' if place.url else ""
    bidder = open_bidder(settings(store, rest=campaign(extra='daily_budget = 50.0\npacing = "even"')))
    bids = [bidder.bid(banner_request(f"r{number}")) for number in range(8)]
    test = bidder.bid(banner_request(test=1))
    urls = [
        *(bids[0]["nurl"], bids[0]["burl"], click(bids[0])),
        *(click(bids[1]), bids[1]["burl"], bids[1]["nurl"]),
        bids[2]["burl"],
        *(bids[3]["nurl"], bids[3]["lurl"]),
        bids[4]["lurl"],
        *(test["nurl"], test["burl"], click(test)),
    ]
    for url in urls * 2:
        bidder.notify(filled(url, price=2, loss=102, min_to_win=""))
    expected = {"bids": 8, "wins": 4, "impressions": 3, "clicks": 2, "spend": 0.006}

    def shown():
        return samples(bidder.service._banker.gauges())

    eventually(lambda: {name: shown().get((name, "shoes")) for name in expected} == expected)
    assert (shown()["budget", "shoes"], shown()["daily_budget", "shoes"]) == (500, 50)
    status = bidder.status()
    assert {name: status[name] for name in expected} == expected
    assert (status["win_rate"], status["cpm"], status["cpc"]) == (0.5, 2, 0.003)

    bidder.resources.close()
    bidlift("export", "spend", "--config", bidder.path, "--out", tmp_path / "spend.csv")
    exported = pl.read_csv(tmp_path / "spend.csv")
    assert {name: exported[name].sum() for name in expected} == pytest.approx(expected)
    bidlift("status", "--config", bidder.path, "--report", tmp_path / "status.html")
    assert "Pacing line" in (tmp_path / "status.html").read_text()


def test_campaigns_past_the_limit_share_one_label(monkeypatch):
    monkeypatch.setattr(gauges, "MOST_CAMPAIGNS", 2)
    config = rig.configuration(*(rig.campaign(f"c{budget}", float(budget)) for budget in range(1, 6)))
    found = samples(gauges.campaign_gauges(accounts_of(config), {}, {}, 0))
    budgets = {campaign: value for (name, campaign), value in found.items() if name == "budget"}
    assert budgets == {"c5": 5, "c4": 4, "(others)": 6}


def test_the_pacing_line_runs_from_the_first_lease_to_the_daily_budget(tmp_path):
    config = rig.configuration(rig.campaign(daily_budget=10.0, pacing="even"), state=str(tmp_path))
    with closing(open_store(config.server)) as store:
        fleet = rig.Fleet(store, config)
        fleet.settle(rig.bill(fleet.bid()))
        totals = store.read().totals
    day = Day.at(fleet.now, config.server.zone)
    # It ends 1% of the twelve hours early.
    moments = [day.start, rig.NOON, rig.NOON + 0.495 * 43_200, day.end]
    line = pacing_line(accounts_of(config)[0], totals, day, fleet.now, moments)
    assert [amount / rig.UNIT for amount in line] == pytest.approx([0, 0, 5, 10], abs=0.001)
