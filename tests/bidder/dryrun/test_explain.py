"""`bidlift explain`."""

import json

import pytest
from google.protobuf.json_format import ParseDict

from bidder.dryrun import advice
from bidder.generated import openrtb_pb2
from bidder.registry import open_registry
from bidder.server.service import _NO_BID_REASONS
from tests.bidder.exchanges.test_cases import CASES, settings_of
from tests.bidder.running import MODEL, banner_request, campaign, filled, settings
from tests.support import bidlift, eventually

IN_FRANCE = {"device": {"os": "iOS", "geo": {"country": "FRA"}}}
VIDEO = """
[[campaigns.creatives]]
id = "spot"
format = "video"
domains = ["shoes.example"]
duration = 30
markup = "https://ads.shoes.example/vast"
"""


def explain(folder, request, text=None, *flags):
    if text:
        (folder / "bidder.toml").write_text(text)
    (folder / "request.json").write_text(json.dumps(request))
    return bidlift("explain", folder / "request.json", "--config", folder / "bidder.toml", "--json", *flags)


def verdicts(outcome):
    return {one["id"]: one for one in outcome.json()["impressions"][0]["campaigns"]}


def slot(**objects):
    return {**banner_request(), "imp": [{"id": "1", **objects}]}


def test_the_starter_bids_on_its_request_and_nothing_is_written(tmp_path):
    bidlift("init", tmp_path)
    outcome = bidlift("explain", tmp_path / "request.json", "--config", tmp_path / "bidder.toml")
    assert "shoes bids 2.800" in outcome.out
    assert len(list(tmp_path.iterdir())) == 2


def test_each_campaign_gets_its_own_verdict(tmp_path):
    campaigns = [
        campaign("best", value=10.0),
        campaign("second", value=5.0),
        campaign("cheap", value=1.0),
        campaign("resting", value=20.0, extra="paused = true"),
        campaign("later", extra="start = 2999-01-01"),
        campaign("capped", extra="daily_budget = 0.0"),
        campaign("local", extra='targeting = { countries = ["US"], operating_systems = ["ios"] }'),
        campaign("rival"),
    ]
    request = banner_request(floor=2.0, badv=["rival.example"], bcat=["IAB1"], **IN_FRANCE)
    found = verdicts(explain(tmp_path, request, settings(rest="".join(campaigns))))
    assert {id: (one["value"], one["bid"], one["reason"]) for id, one in found.items()} == {
        "best": (10, 7, None),
        "second": (5, None, "outranked"),
        "cheap": (1, None, "floor"),
        "resting": (None, None, "paused"),
        "later": (None, None, "not_spending"),
        "capped": (None, None, "not_spending"),
        "local": (None, None, "no_campaign"),
        "rival": (None, None, "blocked"),
    }
    assert "floor of 2.000. Raise value_cpm" in found["cheap"]["advice"]
    assert "Change start" in found["later"]["advice"]
    assert "Raise daily_budget" in found["capped"]["advice"]
    assert found["local"]["advice"].startswith("targeting.countries is [US], and the request has")
    assert "operating_systems" not in found["local"]["advice"]
    assert "badv" in found["rival"]["advice"]
    assert "bcat" not in found["rival"]["advice"]


@pytest.mark.parametrize(
    ("request_", "named"),
    [
        (slot(banner={"w": 728, "h": 90}), "takes 728x90, and it has 300x250"),
        (slot(audio={"mimes": ["audio/mpeg"]}), "takes audio, and it has only banner, video"),
        (
            slot(video={"mimes": ["video/mp4"], "minduration": 5, "maxduration": 15}),
            "slot's maxduration is 15",
        ),
        (banner_request(tmax=1), "tmax"),
    ],
)
def test_advice_names_the_one_field_at_fault(tmp_path, request_, named):
    said = verdicts(explain(tmp_path, request_, settings(rest=campaign() + VIDEO)))["shoes"]["advice"]
    assert named in said
    assert said.count("shuts out") <= 1


def test_it_names_the_experiment_that_holds_ads_back(tmp_path):
    (tmp_path / "geos.csv").write_text("geo,assignment\nUS,treatment\nFR,control\n")
    trial = '[[experiments]]\nid = "trial"\ndesign = "geo"\nassignment = "geos.csv"\ngeo_level = "country"'
    outcome = explain(tmp_path, banner_request(**IN_FRANCE), settings(rest=campaign() + trial))
    assert "(trial) holds back" in verdicts(outcome)["shoes"]["advice"]


def test_it_bids_as_a_worker_does_on_the_published_model_and_the_books(open_bidder, tmp_path):
    bidder = open_bidder(settings("exploration = false", rest=campaign() + campaign("tiny", 0.009, 9.0)))
    with open_registry(bidder.service.config.server) as registry:
        assert bidlift("models", "publish", MODEL, "--config", bidder.path).code == 0
        version = registry.history().current
    eventually(lambda: bidder.service.policy.version == version)
    first = bidder.bid(banner_request())
    assert first["cid"] == "tiny"
    bidder.notify(filled(first["burl"], price=first["price"]))
    bidder.reload(
        settings("exploration = false", rest=campaign() + campaign("tiny", first["price"] / 1000, 9.0))
    )

    found = verdicts(explain(tmp_path, banner_request()))
    assert "Raise budget" in found["tiny"]["advice"]
    assert 0 < found["shoes"]["chance"] < 1
    assert bidder.status()["held"] == 0
    assert found["shoes"]["bid"] == bidder.bid(banner_request())["price"]


def test_it_agrees_with_the_golden_answers_of_every_exchange(tmp_path):
    for name, case in CASES.items():
        result = explain(tmp_path, case["request"], settings_of(case), "--exchange", case["exchange"]).json()
        found = [(imp["id"], one) for imp in result["impressions"] for one in imp["campaigns"]]
        sent = [bid for seat in case.get("response", {}).get("seatbid", ()) for bid in seat["bid"]]
        assert result["reason"] == case.get("no_bid"), name
        assert {(id, one["bid"]) for id, one in found if one["bid"]} == {
            (bid["impid"], bid["price"]) for bid in sent
        }, name
        assert all(one["bid"] or one["advice"] for _, one in found), name


def test_it_reads_protobuf(tmp_path):
    (tmp_path / "bidder.toml").write_text(settings())
    message = ParseDict(banner_request(), openrtb_pb2.BidRequest())
    (tmp_path / "body").write_bytes(message.SerializeToString())
    outcome = bidlift("explain", tmp_path / "body", "--config", tmp_path / "bidder.toml", "--json")
    assert verdicts(outcome)["shoes"]["bid"] == 2.8


def test_mistakes_get_one_line(tmp_path):
    two = settings(exchange="[exchanges.other]")
    assert "--exchange" in explain(tmp_path, banner_request(), two).err
    assert "Did you mean 'other'" in explain(tmp_path, banner_request(), two, "--exchange", "othr").err
    refused = explain(tmp_path, {"id": "1"}, settings())
    assert (refused.code, "an impression" in refused.err) == (2, True)


def test_every_reason_has_advice():
    only_in_a_server = {"overload", "exchange_removed", "fault"}
    assert {*advice._FIXED, *advice._FOUND} == set(_NO_BID_REASONS) - only_in_a_server
