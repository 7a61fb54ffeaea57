"""The market as each known exchange, against a real server with that exchange's profile."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from decimal import Decimal
from itertools import cycle

import polars as pl
import pytest

from bidder.config.profiles import PROFILES
from loadtest import Faults, Market, Target, run_market
from loadtest.market.behaviours import BEHAVIOURS
from tests.bidder.openrtb.test_google import KEYS
from tests.bidder.running import RunningServer, settings
from tests.support import bidlift, eventually

FORMATS = ("banner", "video", "native")
# Unity names no creative type for native ads.
RUNS = [
    (profile, media) for profile in PROFILES for media in FORMATS if (profile, media) != ("unity", "native")
]
BUDGET = Decimal("0.03")
EXCHANGE = """
[exchanges.{profile}]
profile = "{profile}"
seat = "s1"
"""
CIPHER_KEYS = 'google_encryption_key = "{}"\ngoogle_integrity_key = "{}"\n'.format(*KEYS)
CAMPAIGN = """
[[campaigns]]
id = "{exchange}-{media}"
budget = {budget}
value_cpm = 5.1234
targeting.exchanges = ["{exchange}"]
[[campaigns.creatives]]
id = "{media}"
format = "{media}"
domains = ["www.shoes.example", "boots.example"]
categories = ["IAB18"]
landing_url = "https://shoes.example"
{keys}
"""
CREATIVES = {
    "banner": "width = 300\nheight = 250\n"
    "markup = \"<a href='{exchange_click_url}'><img src='https://cdn.shoes.example/a.png'></a>\"",
    "video": 'duration = 15\nmarkup = "https://ads.shoes.example/vast"',
    "native": """markup = '{"link": {"url": "{click_url}"}, "assets": [{"title": {"text": "Boots"}}]}'""",
}
AUCTIONS = Market().auctions(4000, rng=5).with_columns(size=pl.lit("300x250"), clicks=True)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    path = tmp_path_factory.mktemp("profiles") / "bidder.toml"
    exchanges = [EXCHANGE.format(profile=one) + CIPHER_KEYS * BEHAVIOURS[one].encrypts for one in PROFILES]
    campaigns = [
        CAMPAIGN.format(exchange=exchange, media=media, budget=budget, keys=CREATIVES[media])
        for exchange, media, budget in [
            *((*run, BUDGET) for run in RUNS),
            *(("demo", one, 9) for one in FORMATS),
        ]
    ]
    path.write_text(settings(rest="".join(exchanges + campaigns)))
    with RunningServer("--config", path) as server:
        yield path, server


def trade(served, exchange, media, auctions, **changes):
    path, server = served
    target = replace(Target.from_config(path, address=server.http, exchange=exchange), **changes)
    faults = Faults(late=0.3, repeated=0.3, missing=0, delay=0.05)
    return run_market(target, auctions, faults=faults, format=media)


@pytest.fixture(scope="module")
def books(served):
    """For each run, the market's records and the bidder's status."""

    def until_spent(run):
        """Trade until wins and unreported losses leave no room for a bid, and then once more."""
        rounds = (trade(served, *run, auctions) for auctions in cycle(AUCTIONS.iter_slices(20)))
        results = []

        def is_full():
            results.append(next(rounds))
            records = pl.concat(one.records for one in results)
            return (records.filter(loss_notices=0)["bid"].sum() + 4) / 1000 > BUDGET

        eventually(is_full, 120)
        return [*results, next(rounds)]

    with ThreadPoolExecutor(4) as threads:
        results = dict(zip(RUNS, threads.map(until_spent, RUNS), strict=True))
    status = bidlift("status", "--config", served[0], "--json").json()
    return results, {one["id"]: one for one in status["campaigns"]}


@pytest.mark.parametrize(("profile", "media"), RUNS)
def test_spend_is_what_the_market_sold_and_keeps_to_the_budget(books, profile, media):
    results, status = books[0][profile, media], books[1][f"{profile}-{media}"]
    records = pl.concat(one.records for one in results)
    sold = records.filter("won")
    owed = sum(Decimal(str(price)) for price in sold["price"]) / 1000

    assert [(one.errors, one.unbillable) for one in results] == [({}, 0)] * len(results)
    assert (Decimal(str(status["spend"])), status["impressions"]) == (owed, sold.height)
    assert 0 < owed <= BUDGET
    assert records["bid"].median() < 4, "the bids are shaded"
    assert media == "video" or sold["click_notices"].min() > 0


@pytest.mark.parametrize(
    ("profile", "media", "cause"),
    [
        ("prebid", "video", "nurl is taken for the VAST's address"),
        ("index", "native", "no native key"),
        ("xandr", "banner", "no seat"),
        ("unity", "video", "no cur or seat"),
        ("bidswitch", "banner", "no ext.protocol"),
        ("openx", "banner", "no price macro in adm"),
    ],
)
def test_a_bidder_without_the_profile_is_refused(served, profile, media, cause):
    result = trade(served, "demo", media, AUCTIONS[:5], profile=profile)
    assert (list(result.errors), result.records.height) == ([f"bid refused: {cause}"], 0)


def test_the_command_warns_of_impressions_that_cannot_be_billed(served):
    path, server = served
    flags = ["--config", path, "--address", server.http, "--auctions", 40, "--delay", 0, "--seed", 1]
    told = bidlift("market", *flags, "--profile", "prebid", "--format", "native", "--json").json()

    assert told["wins"] > 0 == told["spend"]
    assert f"{told['wins']} impressions were bought with no way to send their bill" in told["warnings"][0]
