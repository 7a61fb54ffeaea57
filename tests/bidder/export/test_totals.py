import random
from collections import Counter
from datetime import date
from itertools import product

import pytest

from analysis.budget import analyze_campaigns
from bidder.log import TrafficRecord
from tests.bidder.export.conftest import CAMPAIGN, GOALS
from tests.bidder.log.records import MONDAY, bid, notice, write_log

DAY = 86_400
GEO_EXPERIMENT = """
[[experiments]]
id = "spring"
design = "geo"
campaigns = ["shoes"]
assignment = "assignment.csv"
geo_level = "region"
start = 2026-03-03
"""


def traffic(experiment="trial", time=MONDAY, **fields):
    usual = {"design": "split", "test_share": 0.5, "test": 10, "control": 12}
    return TrafficRecord(time=time, experiment=experiment, **usual | fields)


def billed(one, cost=1_000_000):
    return [one, notice(one, "bill", cost=cost)]


def test_campaign_totals_count_each_event_once_and_exactly(node, small_slices):
    rng = random.Random(1)
    records, nanos, events = [], Counter(), Counter()
    for number in range(1500):
        campaign, arm = rng.choice(list(GOALS)), rng.choice(["test", "control"])
        experiment, test = rng.choice(["trial", "trial", ""]), rng.random() < 0.1
        fields = {"campaign": campaign, "arm": arm, "experiment": experiment, "test": test}
        one = bid(number, MONDAY + 200 * number, auction=rng.choice(["first", "second"]), **fields)
        records += [one] * (rng.random() < 0.8)  # The others died in a crash.
        for kind in ("win", "bill", "click", "conversion")[: rng.randint(0, 4)]:
            cost = rng.randrange(10**7) if kind == "bill" else 0
            records += [notice(one, kind, rng.uniform(0, DAY), cost=cost) for _ in range(rng.randint(1, 3))]
            if experiment and not test:
                nanos[campaign, arm] += cost
                events[campaign, arm, kind] += 1
    write_log(node.log, [*records[::2], traffic()])
    write_log(node.folder / "other", [*records[1::2], traffic()])
    table = node.export("campaigns", "--logs", node.folder / "other")
    assert table.to_dicts() == [
        {
            "campaign": campaign,
            "goal": GOALS[campaign],
            "experiment": "trial",
            "design": "split",
            "spend_test": nanos[campaign, "test"] / 10**9,
            "spend_control": nanos[campaign, "control"] / 10**9,
            "reward_test": events[campaign, "test", kind],
            "reward_control": events[campaign, "control", kind],
            "requests_test": 20,
            "requests_control": 24,
            "test_share": 0.5,
            "period_start": date(2026, 3, 2),
            "period_end": date(2026, 3, 5),
            "last_day_complete": True,
        }
        for campaign, kind in [("hats", "click"), ("shoes", "bill"), ("socks", "conversion")]
    ]


def test_spend_beyond_64_bits_of_nano_units(node):
    write_log(node.log, *(billed(bid(number), 4 * 10**18) for number in range(3)))
    assert node.export("spend").rows() == [
        (date(2026, 3, 2), "shoes", None, None, None, 12e9, 3, 0, 0, 3, 3, 1.0)
    ]


def test_a_bill_counts_at_once_and_on_its_bids_day_in_the_servers_zone(node):
    node.configure(server='timezone = "Asia/Tokyo"')
    late = bid(1, MONDAY + 15 * 3600 - 0.5, metro="501", hold=1e9)
    write_log(node.log, billed(late), billed(bid(2, late.time + 0.5, metro="501"), 3_000_000))
    assert node.export("geos").select("date", "geo", "spend").rows() == [
        (date(2026, 3, 2), "501", 0.001),
        (date(2026, 3, 3), "501", 0.003),
    ]


def test_choosing_an_experiment(node):
    assert "no shared or split experiment" in node.run("campaigns").err
    write_log(node.log, [traffic("first"), traffic("second", MONDAY + DAY)])
    write_log(node.log, billed(bid(1, experiment="first", arm="test", campaign="gone")))
    assert "--experiment: first, second" in node.run("campaigns").err
    assert "Did you mean 'first'" in node.run("campaigns", "--experiment", "frist").err
    assert node.export("campaigns", "--until", "2026-03-02").is_empty()
    assert "no longer gives their goal: gone" in node.warnings


def test_the_table_says_which_weekly_look_it_is(node):
    names = [f"line-{number}" for number in range(6)]
    campaigns = "".join(CAMPAIGN.format(id=name, worth="value_cpm = 4.0") for name in names)
    node.configure(server='timezone = "Asia/Tokyo"', rest=campaigns)
    rng = random.Random(0)
    start = MONDAY - 9 * 3600
    records = [traffic()]
    for number, (day, campaign, arm) in enumerate(product(range(10), names, ["test", "control"])):
        one = bid(number, start + day * DAY + 60, campaign=campaign, arm=arm, experiment="trial")
        records += billed(one, rng.randrange(995_000, 1_005_000))
    write_log(node.log, records)

    def look(*flags):
        table = node.export("campaigns", *flags)
        return analyze_campaigns(table, planned_end="2026-03-29").to_dict()["goals"][0]["look"]

    assert look("--until", "2026-03-06")["number"] == look("--until", "2026-03-08T12:00")["number"] == 0
    first = look("--until", "2026-03-08")
    assert (first["number"], first["of"], first["through"]) == (1, 4, "2026-03-08")
    assert look("--by-day")["interval"] == pytest.approx(first["interval"])
    assert look()["interval"] == look("--until", "2026-03-09T12:00")["interval"] == [None, None]


def test_arms_are_not_compared_across_a_change_of_share(node):
    write_log(node.log, [traffic(), traffic(time=MONDAY + DAY, test_share=0.1)])
    write_log(node.log, billed(bid(1, MONDAY + DAY, experiment="trial", arm="test")))
    outcome = node.run("campaigns")
    assert outcome.code == 2
    assert "changed at about 2026-03-03T00:00:00Z" in outcome.err
    assert node.export("campaigns", "--since", "2026-03-03")["test_share"].to_list() == [0.1]


def test_a_geo_experiment_gets_its_campaigns_in_its_names_with_zeros(node):
    node.configure(rest=GEO_EXPERIMENT)
    (node.folder / "assignment.csv").write_text("geo,pair,assignment\nNY,1,treatment\nTX,1,control\n")
    inside = {"experiment": "spring", "arm": "test", "geo": "NY", "features": {"region": "ny"}}
    clicked = bid(2, MONDAY + DAY, **inside)
    write_log(
        node.log,
        billed(bid(1, features={"region": "tx"})),
        [*billed(clicked), notice(clicked, "click"), notice(clicked, "conversion", 9 * DAY)],
        billed(bid("record lost", MONDAY + DAY, **inside))[1:],
        billed(bid("other campaign", MONDAY + DAY, campaign="hats", features={"region": "tx"})),
        billed(bid("other market", MONDAY + DAY, experiment="spring", features={"region": "wa"})),
        [bid("lost", MONDAY + 2 * DAY, **inside)],
    )
    table = node.export("geos")
    assert table.columns == ["date", "geo", "spend", "impressions", "clicks", "attributed_conversions"]
    assert [(day.day, *rest) for day, *rest in table.rows()] == [
        (2, "NY", 0.0, 0, 0, 0),
        (2, "TX", 0.001, 1, 0, 0),
        (3, "NY", 0.002, 2, 1, 1),
        (3, "TX", 0.0, 0, 0, 0),
        (3, "wa", 0.001, 1, 0, 0),
        (4, "NY", 0.0, 0, 0, 0),
        (4, "TX", 0.0, 0, 0, 0),
    ]
    assert not node.warnings

    table = node.export("geos", "--geo-level", "region")
    assert table["spend"].sum() == pytest.approx(0.005)
    assert "20.0% of the spend is under the geo 'unknown'" in node.warnings


def test_days_before_the_logs_begin_are_not_called_zero(node):
    node.configure(rest=GEO_EXPERIMENT)
    (node.folder / "assignment.csv").write_text("geo,assignment\nNY,treatment\nTX,control\n")
    write_log(node.log, [bid(1, MONDAY + 5 * DAY)])
    assert set(node.export("geos")["date"]) == {date(2026, 3, 7)}
    assert "no bid before 2026-03-07" in node.warnings


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--geo-level", "city"], "one of metro, region, country"),
        (["--geo-level", "metro", "--experiment", "spring"], "not both"),
        (["--experiment", "sprint"], "Did you mean 'spring'"),
    ],
)
def test_bad_geo_flags(node, flags, message):
    node.configure(rest=GEO_EXPERIMENT)
    outcome = node.run("geos", *flags)
    assert outcome.code == 2
    assert message in outcome.err
