"""`retrain` on the bidder's own impressions."""

import numpy as np
import pytest

from bidder.model.rates import load_rates
from loadtest import Market
from tests.support import bidlift
from tests.training.retrain.impressions import click_settings, log_impressions

MARKET = Market(sites=10, click_rate=0.1)
ROWS = 4000


def unrelated(seed):
    clicks = np.random.default_rng(seed).random(ROWS) < 0.1
    return MARKET.auctions(ROWS, rng=seed + 100).with_columns(clicks=clicks)


def retrain(config, *flags):
    [rates] = bidlift("retrain", "--config", config, "--only", "rates", "--json", *flags).json()["rates"]
    return rates


def serving(config, event="clicks"):
    out = config.with_name("serving")
    bidlift("models", "fetch", "--config", config, "--rates", event, "--out", out, "--json").json()
    return load_rates(out)


def test_a_model_is_published_once_and_replaced_when_the_clicks_change(tmp_path):
    config = click_settings(tmp_path, 0.1)
    log_impressions(tmp_path, MARKET.auctions(ROWS, rng=1))
    assert retrain(config, "--dry-run")["outcome"] == "would_publish"
    first = retrain(config)
    assert (first["outcome"], first["incumbent"]) == ("published", "expected_rate")
    assert retrain(config)["outcome"] == "kept"
    assert (serving(config).version, list(serving(config).inputs.campaigns)) == (
        first["candidate"],
        ["shoes"],
    )

    log_impressions(tmp_path, unrelated(0), hours=(20, 1))
    second = retrain(config, "--since", "21h")
    assert (second["outcome"], second["incumbent"]) == ("published", first["candidate"])
    bidlift("models", "rollback", "--config", config, "--rates", "clicks")
    assert "rolled back" in retrain(config, "--since", "21h")["reason"]


@pytest.mark.parametrize("expected_rate", [0.1, 0.02])
def test_clicks_that_do_not_depend_on_the_request_publish_nothing(tmp_path, expected_rate):
    log_impressions(tmp_path, unrelated(1))
    found = retrain(click_settings(tmp_path, expected_rate))
    assert found["outcome"] == "kept"
    assert "not shown to depend on the request" in found["reason"]
    assert any("expected_rate" in warning for warning in found["warnings"]) == (expected_rate == 0.02)


def test_impressions_too_young_for_their_conversion_are_left_out(tmp_path):
    auctions = MARKET.auctions(2 * ROWS, rng=2)
    delays = np.random.default_rng(0).uniform(0, 40 * 3600, auctions.height)
    log_impressions(tmp_path, auctions.with_columns(delay=delays), hours=(100, 0), kind="conversion")
    config = click_settings(tmp_path, 0.1, "cpa")
    found = retrain(config)

    assert (found["event"], found["outcome"]) == ("conversions", "published")
    assert found["too_young"] == pytest.approx(0.39 * auctions.height, rel=0.05)
    held_out = found["against_serving"]
    assert held_out["events"] / held_out["impressions"] > 0.85 * auctions["click_rate"].mean()
    assert retrain(click_settings(tmp_path, 0.1, "cpa", "conversion_wait_hours = 100"))["impressions"] <= 1


def test_a_log_shorter_than_the_delays_gives_no_verdict(tmp_path):
    auctions = MARKET.auctions(ROWS, rng=2)
    delays = np.random.default_rng(0).exponential(30 * 3600, ROWS)
    log_impressions(tmp_path, auctions.with_columns(delay=delays), hours=(24, 0), kind="conversion")
    found = retrain(click_settings(tmp_path, 0.1, "cpi"))
    assert (found["outcome"], "still coming in" in found["reason"]) == ("too_little_data", True)


def test_a_campaign_whose_clicks_never_arrive_keeps_its_expected_rate(tmp_path):
    config = click_settings(tmp_path, 0.1)
    log_impressions(tmp_path, MARKET.auctions(ROWS, rng=1))
    log_impressions(tmp_path, MARKET.auctions(500, rng=2).with_columns(clicks=False), name="hats")
    warning = retrain(config)["warnings"][0]
    assert ("tracking may be broken" in warning, "hats" in warning) == (True, True)
    assert "hats" not in serving(config).inputs.campaigns


def test_both_kinds_of_model_are_reported_without_any_log(tmp_path):
    outcome = bidlift(
        "retrain", "--config", click_settings(tmp_path, 0.1), "--report", tmp_path / "page.html"
    )
    assert (outcome.code, outcome.out.lower().count("too little data")) == (0, 2)
