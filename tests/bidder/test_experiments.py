import shutil
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from scipy.stats import binomtest

from bidder.log import BidRecord, TrafficRecord
from bidlift.errors import InputError
from tests.bidder.running import banner_request, campaign, filled, settings
from tests.support import eventually

ARMS = "test = { factor = 0.5 }\ncontrol = { factor = 0.75 }"
TEST_PRICE, CONTROL_PRICE = 2.0, 3.0
MARKETS = "geo,pair,assignment\n501,1,treatment\n803,1,control\n602,,excluded\n"


def experiment(design, extra="", id="trial", campaigns=None):
    section = f"[[experiments]]\nid = '{id}'\ndesign = '{design}'\n{extra}\n"
    return settings("exploration = false", rest=section + (campaigns or campaign()))


def prices(bidder, count):
    return [(bidder.bid(banner_request(f"r{number}")) or {}).get("price") for number in range(count)]


def price_in(bidder, **geo):
    return (bidder.bid(banner_request(at=2, device={"geo": geo})) or {}).get("price", 0)


def test_traffic_is_split_as_configured_and_counted(open_bidder):
    bidder = open_bidder(experiment("shared", f"{ARMS}\ntest_share = 0.3"))
    counts = Counter(prices(bidder, 2000))
    assert set(counts) == {TEST_PRICE, CONTROL_PRICE}
    assert binomtest(counts[TEST_PRICE], 2000, 0.3).pvalue > 0.01
    assert sum(record.test for record in bidder.records(TrafficRecord)) == counts[TEST_PRICE]
    assert {(record.arm, record.bid) for record in bidder.records(BidRecord)} == {
        ("test", TEST_PRICE),
        ("control", CONTROL_PRICE),
    }


def test_a_request_keeps_its_arm_after_a_restart_and_experiments_are_independent(open_bidder):
    first, again, other = (
        prices(open_bidder(experiment("shared", ARMS, name)), 400) for name in ("one", "one", "two")
    )
    assert first == again
    assert 150 < sum(a == b for a, b in zip(first, other, strict=True)) < 250


def test_each_copy_of_a_split_campaign_has_its_own_budget(open_bidder):
    bidder = open_bidder(experiment("split", ARMS, campaigns=campaign(budget=0.12)))
    billed, numbers = Counter(), iter(range(10**6))

    def spend_more():
        for _ in range(50):
            if bid := bidder.bid(banner_request(f"r{next(numbers)}")):
                bidder.notify(filled(bid["burl"], price=bid["price"]))
                billed[bid["price"]] += bid["price"]
        return billed.total() >= 115

    eventually(spend_more)
    assert max(billed.values()) <= 60
    assert bidder.status()["spend"] == pytest.approx(billed.total() / 1000)


def test_an_experiment_touches_only_its_campaigns_and_its_dates(open_bidder):
    end = datetime.now(UTC) + timedelta(hours=1)
    extra = f"{ARMS}\ncampaigns = ['shoes']\nend = {end.isoformat()}"
    hats = campaign("hats", value=10, extra="targeting = { countries = ['FRA'] }")
    bidder = open_bidder(experiment("shared", extra, campaigns=campaign() + hats))
    assert bidder.bid(banner_request())["price"] in (TEST_PRICE, CONTROL_PRICE)
    assert bidder.bid(banner_request(device={"geo": {"country": "FRA"}}))["price"] == 7.0
    assert bidder.bid(banner_request(test=1), now=end.timestamp() + 1)["price"] == 2.8


@pytest.mark.parametrize(
    ("kind", "treatment", "control", "elsewhere", "nowhere"),
    [("holdback", 4, 0, 4, 0), ("go-dark", 0, 4, 4, 0), ("heavy-up", 6, 4, 4, 4)],
)
def test_a_geo_experiment_moves_spend_by_market(
    open_bidder, tmp_path, kind, treatment, control, elsewhere, nowhere
):
    (tmp_path / "assignment.csv").write_text(MARKETS)
    bidder = open_bidder(experiment("geo", f"assignment = 'assignment.csv'\nkind = '{kind}'"))
    found = [price_in(bidder, metro=metro) for metro in ("501", "803", "602", "999", "")]
    assert found == [treatment, control, elsewhere, elsewhere, nowhere]


@pytest.mark.parametrize(("kind", "treatment", "control"), [("holdback", 4, 0), ("heavy-up", 6, 4)])
def test_a_geo_experiment_can_keep_out_of_other_markets(open_bidder, tmp_path, kind, treatment, control):
    (tmp_path / "assignment.csv").write_text(MARKETS)
    keys = f"assignment = 'assignment.csv'\nkind = '{kind}'\nbid_outside = false"
    bidder = open_bidder(experiment("geo", keys))
    found = [price_in(bidder, metro=metro) for metro in ("501", "803", "602", "999", "")]
    assert found == [treatment, control, 0, 0, 0]


@pytest.mark.parametrize("design", ["design-v1", "selection-v1"])
@pytest.mark.parametrize("file", ["assignment.csv", "design.json"])
def test_a_geo_experiment_must_be_of_the_kind_that_was_designed(open_bidder, tmp_path, design, file):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / design, tmp_path / "design")
    with pytest.raises(InputError, match=r'go-dark test, but .* Set kind = "holdback"'):
        open_bidder(experiment("geo", f"assignment = 'design/{file}'\nkind = 'go-dark'"))
    bidder = open_bidder(experiment("geo", f"assignment = 'design/{file}'\nkind = 'holdback'"))
    rows = [line.split(",") for line in (tmp_path / "design/assignment.csv").read_text().splitlines()]
    markets = {row[-1]: row[0] for row in rows}
    assert [price_in(bidder, metro=markets[arm]) for arm in ("treatment", "control")] == [4, 0]


@pytest.mark.parametrize(
    "keys", ["assignment = 'other.csv'", "assignment = 'assignment.csv'\nend = 2020-01-01"]
)
def test_the_design_of_another_test_or_of_one_that_is_over_stops_nothing(open_bidder, tmp_path, keys):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "design-v1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "other.csv").write_text(MARKETS)
    assert price_in(open_bidder(experiment("geo", f"{keys}\nkind = 'go-dark'")), metro="803") == 4


@pytest.mark.parametrize(
    ("level", "control", "held_back", "served"),
    [
        ("country", "FR", {"country": "FRA"}, {"country": "ESP"}),
        ("region", "wa", {"country": "US", "region": "US-WA"}, {"region": "OR"}),
        ("region", "US-WA", {"country": "USA", "region": "wa"}, {"country": "AUS", "region": "WA"}),
    ],
)
def test_markets_match_however_they_are_spelt(open_bidder, tmp_path, level, control, held_back, served):
    (tmp_path / "assignment.csv").write_text(f"geo,assignment\nDE,treatment\n{control},control\n")
    bidder = open_bidder(experiment("geo", f"assignment = 'assignment.csv'\ngeo_level = '{level}'"))
    assert (price_in(bidder, **held_back), price_in(bidder, **served)) == (0, 4)


def test_markets_that_no_request_names_draw_a_warning(open_bidder, tmp_path, caplog):
    (tmp_path / "assignment.csv").write_text("geo,assignment\nNew York,treatment\nChicago,control\n")
    bidder = open_bidder(experiment("geo", "assignment = 'assignment.csv'"))
    for _ in range(1000):
        price_in(bidder, metro="501")
    bidder.service.engine.tidy(time.time())
    assert "named as requests name their metro" in caplog.text


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("US,treatment\nFR,maybe", "'FR' is assigned 'maybe'"),
        ("US,treatment\nUSA,control", "'USA' is in two groups"),
        ("US,treatment\nFR,excluded", "no market is in the control group"),
        ("US,treatment\nFrance,control", "'France' is no country code"),
    ],
)
def test_a_bad_assignment_is_refused(open_bidder, tmp_path, rows, cause):
    (tmp_path / "assignment.csv").write_text(f"geo,assignment\n{rows}\n")
    with pytest.raises(InputError, match=cause):
        open_bidder(experiment("geo", "assignment = 'assignment.csv'\ngeo_level = 'country'"))


def test_groups_may_be_numbers_as_a_data_frame_writes_them(open_bidder, tmp_path):
    (tmp_path / "assignment.csv").write_text("geo,assignment\n501,1.0\n803,0.0\n602,-1.0\n")
    bidder = open_bidder(experiment("geo", "assignment = 'assignment.csv'"))
    assert [price_in(bidder, metro=metro) for metro in ("501", "803", "602")] == [4, 0, 4]


@pytest.mark.parametrize(("treated", "control"), [("treated", "Control"), ("TRUE", "false"), ("yes", "no")])
def test_the_bidder_takes_the_labels_that_the_analysis_takes(open_bidder, tmp_path, treated, control):
    (tmp_path / "assignment.csv").write_text(f"geo,assignment\n501,{treated}\n803,{control}\n")
    bidder = open_bidder(experiment("geo", "assignment = 'assignment.csv'"))
    assert [price_in(bidder, metro=metro) for metro in ("501", "803")] == [4, 0]
