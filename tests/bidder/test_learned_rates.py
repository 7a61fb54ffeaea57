"""Campaigns whose rate is learned, in one worker with a real store, registry and log."""

import random
import shutil

import pytest

from bidder.config import load_config
from bidder.log import BidRecord
from bidder.model.rates import load_rates
from bidlift.errors import InputError
from tests.bidder.rate_models import rate_model, with_odds
from tests.bidder.running import MODEL, banner_request, campaign, settings
from tests.redis_server import RedisServer
from tests.support import ROOT, bidlift, eventually

STEADY = "exploration = false"
SITES = {"domain": {"good.example": 4.0, "poor.example": 0.25}}
VAST = """'<VAST version="3.0"><Ad><InLine><Duration>00:00:15</Duration></InLine></Ad></VAST>'"""


def with_goal(id="shoes", worth=0.4, expected=0.01, extra='rate = "learned"', goal="cpc", budget=500.0):
    terms = f'goal = "{goal}"\ngoal_value = {worth}\nexpected_rate = {expected}'
    return campaign(id, budget, extra=extra).replace("value_cpm = 4.0", terms)


def on(site, id="r1", floor=0.0):
    return banner_request(id, floor, site={"domain": f"{site}.example"})


def match_on(bidder, request):
    bids = bidder.auction(request).bids
    return bids[0].match if bids else None


@pytest.fixture
def models(tmp_path):
    return lambda *words: bidlift("models", *words, "--config", tmp_path / "bidder.toml", "--json").json()


@pytest.fixture
def serve(open_bidder, models, tmp_path):
    """Publishes each folder, and then starts the worker."""

    def start(text, *folders):
        (tmp_path / "bidder.toml").write_text(text)
        for folder in folders:
            models("publish", tmp_path / folder)
        return open_bidder(text)

    return start


def test_the_value_follows_the_rate_up_to_the_cap_and_is_logged(serve, tmp_path):
    version = rate_model(tmp_path / "rates", {"shoes": 0.02}, SITES)
    bidder = serve(settings(STEADY, rest=with_goal(extra='rate = "learned"\nmax_cpm = 20')), "rates")
    prices = [bidder.bid(on(site))["price"] for site in ("poor", "unseen", "good")]
    rates = [with_odds(0.02, factor) for factor in (0.25, 1, 4)]

    assert prices == pytest.approx([0.7 * 400 * rates[0], 0.7 * 8, 0.7 * 20], rel=1e-5)
    records = bidder.records(BidRecord)
    assert [record.rate for record in records] == pytest.approx(rates, rel=1e-5)
    assert {record.rate_version for record in records} == {version}


@pytest.mark.parametrize(("known", "rate"), [("other", "learned"), ("shoes", "fixed")])
def test_a_new_or_fixed_campaign_keeps_its_expected_rate(serve, tmp_path, known, rate):
    rate_model(tmp_path / "rates", {known: 0.02}, SITES)
    bidder = serve(settings(STEADY, rest=with_goal(extra=f'rate = "{rate}"')), "rates")
    assert bidder.bid(on("good"))["price"] == 2.8
    [record] = bidder.records(BidRecord)
    assert (record.rate, record.rate_version) == (0.01, "")


def test_the_floor_is_held_against_the_learned_value(serve, tmp_path):
    rate_model(tmp_path / "rates", {"shoes": 0.01}, SITES)
    bidder = serve(settings(STEADY, rest=with_goal()), "rates")
    assert bidder.bid(on("good", floor=12))["price"] == 12
    assert bidder.auction(on("poor", floor=2)).reason == "floor"


def test_the_campaign_that_values_an_impression_most_gets_it(serve, tmp_path):
    """Against brute force, over fixed values, both events and caps."""
    draw = random.Random(0)
    factors = {
        event: {f"{n}.example": draw.lognormvariate(0, 1) for n in range(40)} for event in ("cpc", "cpa")
    }
    terms = {
        f"c{n}": (
            draw.choice(["cpc", "cpa"]),
            draw.uniform(0.05, 0.2),
            draw.uniform(3, 4),
            draw.uniform(4, 12),
        )
        for n in range(12)
    }
    for goal, event in (("cpc", "clicks"), ("cpa", "conversions")):
        rates = {name: rate for name, (own, rate, _, _) in terms.items() if own == goal}
        rate_model(tmp_path / event, rates, {"domain": factors[goal]}, event)
    learned = [
        with_goal(name, value / rate / 1000, goal=goal, extra=f'rate = "learned"\nmax_cpm = {cap}')
        for name, (goal, rate, value, cap) in terms.items()
    ]
    bidder = serve(
        settings(STEADY, rest="".join([campaign("flat", value=3.0), *learned])), "clicks", "conversions"
    )
    winners = set()
    for site in range(40):
        values = {"flat": 3.0} | {
            name: min(cap, value / rate * with_odds(rate, factors[goal][f"{site}.example"]))
            for name, (goal, rate, value, cap) in terms.items()
        }
        match = match_on(bidder, on(site))
        winners.add(winner := max(values, key=values.get))
        assert (match.creative.id, match.value) == (
            f"{winner}-300x250",
            pytest.approx(values[winner], rel=1e-5),
        )
    assert "flat" in winners
    assert len(winners) > 4


def test_the_runner_up_is_valued_by_its_own_rate(serve, tmp_path):
    rate_model(tmp_path / "rates", {"broke": 0.01, "shoes": 0.01}, SITES)
    bidder = serve(settings(STEADY, rest=with_goal("broke", 4.0, budget=0.001) + with_goal()), "rates")
    match = match_on(bidder, on("good"))
    assert (match.creative.id, match.value) == ("shoes-300x250", pytest.approx(400 * with_odds(0.01, 4)))


def test_each_format_is_rated_with_its_own_features(serve, tmp_path):
    rate_model(tmp_path / "rates", {"shoes": 0.01}, {"format": {"video": 3.0}})
    video = f'[[campaigns.creatives]]\nid = "v"\nformat = "video"\ndomains = ["a.example"]\nmarkup = {VAST}'
    bidder = serve(settings(STEADY, rest=with_goal() + video), "rates")
    for number in range(4):
        request = on("any", f"r{number}")
        request["imp"][0]["video"] = {"mimes": ["video/mp4"]}
        match = match_on(bidder, request)
        assert (match.features["format"], match.learned_rate) == ("video", pytest.approx(with_odds(0.01, 3)))


def test_a_few_requests_are_valued_by_what_the_rate_might_be(serve, tmp_path):
    rate_model(tmp_path / "rates", {"shoes": 0.01}, SITES, variance=0.3)
    bidder = serve(settings(rest=with_goal()), "rates")
    usual = 400 * with_odds(0.01, 0.25)
    bought = [match for n in range(1000) if (match := match_on(bidder, on("poor", f"r{n}", 2 * usual)))]
    assert 25 < len(bought) < 75
    assert bought[0].learned_rate == pytest.approx(
        with_odds(0.01, 0.25 * 2.71828 ** (2 * 0.3625**0.5)), rel=1e-4
    )


def test_an_experiment_sets_learned_against_fixed(serve, tmp_path):
    rate_model(tmp_path / "rates", {"shoes": 0.01}, SITES)
    arms = '[[experiments]]\nid = "rates"\ndesign = "shared"\ntest = { rate = "learned" }\n'
    bidder = serve(settings(STEADY, rest=arms + with_goal(extra="")), "rates")
    for number in range(20):
        bidder.bid(on("good", f"r{number}"))
    rates = {(record.arm, round(record.rate, 5)) for record in bidder.records(BidRecord)}
    assert rates == {("test", round(with_odds(0.01, 4), 5)), ("control", 0.01)}


def test_a_running_worker_follows_a_reload_a_publication_and_a_rollback(serve, models, tmp_path):
    version = rate_model(tmp_path / "rates", {"shoes": 0.02}, SITES)
    with RedisServer() as redis:
        server = f'{STEADY}\nstore = "{redis.url}"'
        bidder = serve(settings(server, rest=with_goal(extra="")))
        bidder.reload(settings(server, rest=with_goal()))
        listed = models("publish", tmp_path / "rates")
        assert (listed["current"], listed["rates"]["clicks"]["current"]) == (None, version)
        eventually(lambda: match_on(bidder, on("unseen")).value == pytest.approx(8))
        models("fetch", "--rates", "clicks", "--out", tmp_path / "fetched")
        assert load_rates(tmp_path / "fetched").version == version
        models("rollback", "--rates", "clicks")
        eventually(lambda: match_on(bidder, on("unseen")).value == 4)
        bidder.resources.close()


def test_publishing_warns_of_a_model_that_does_not_suit_the_bidder(models, tmp_path):
    rate_model(tmp_path / "rates", {"shoes": 0.3}, {"browser": {"chrome": 2.0}})
    (tmp_path / "bidder.toml").write_text(settings(rest=with_goal() + with_goal("hats")))
    new, odd, absent = models("publish", tmp_path / "rates")["warnings"]
    assert ("hats" in new, "shoes" in odd, "browser" in absent) == (True, True, True)


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (campaign(extra='rate = "learned"'), "needs a goal"),
        (
            '[[experiments]]\nid = "x"\ndesign = "split"\ntest = { rate = "learned" }' + campaign(),
            "has a goal",
        ),
    ],
)
def test_a_rate_without_a_goal_is_refused(tmp_path, rest, words):
    (tmp_path / "bidder.toml").write_text(settings(rest=rest))
    with pytest.raises(InputError, match=words):
        load_config(tmp_path / "bidder.toml")


def test_a_campaign_that_reports_no_clicks_is_warned_of(open_bidder):
    bidder = open_bidder(settings(rest=with_goal().replace("{click_url}", "https://shoes.example")))
    assert any("cannot learn its rate" in warning for warning in bidder.service.warnings)


def test_the_first_format_still_opens():
    model = load_rates(ROOT / "tests" / "fixtures" / "rates-v1")
    log_odds = model.inputs.campaigns["shoes"].log_odds + model.shift({"domain": "good.example"})
    assert 1 / (1 + 2.718281828**-log_odds) == pytest.approx(with_odds(0.02, 4), rel=1e-5)


def test_a_damaged_model_and_a_price_model_are_refused(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "rates-v1", tmp_path / "rates")
    (tmp_path / "rates" / "model.onnx").write_bytes(b"half")
    with pytest.raises(InputError, match="checksum"):
        load_rates(tmp_path / "rates")
    with pytest.raises(InputError, match="is a price model, not a rate model"):
        load_rates(MODEL)
