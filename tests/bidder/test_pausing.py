"""A pause stops the bids, whatever else is wrong with the file."""

import shutil

import pytest

from bidder.config.pauses import pauses_in
from bidlift import InputError
from tests.bidder.running import MODEL, RunningServer, banner_request, campaign, filled, settings
from tests.support import eventually

PAUSED = "paused = true"


def test_a_paused_campaign_stops_bidding_keeps_its_spend_and_resumes(open_bidder):
    bidder = open_bidder(settings())
    bid = bidder.bid(banner_request())
    bidder.reload(settings(rest=campaign(extra=PAUSED)))
    assert bidder.auction(banner_request()).reason == "paused"
    assert bidder.auction(banner_request(test=1)).reason == "paused"
    bidder.notify(filled(bid["burl"], price=2))
    status = eventually(lambda: (now := bidder.status())["leased"] == 0 and now)
    assert (status["state"], status["spend"], status["pace"]) == ("paused", 0.002, 0)

    bidder.reload(settings(rest=campaign(extra=PAUSED) + campaign("broke", budget=0.0)))
    assert bidder.auction(banner_request()).reason == "not_spending"
    bidder.reload(settings())
    eventually(lambda: bidder.bid(banner_request()))


def test_an_end_in_the_past_stops_a_campaign_that_started_after_it(open_bidder):
    bidder = open_bidder(settings(rest=campaign(extra="start = 2020-06-01")))
    assert bidder.bid(banner_request())
    bidder.reload(settings(rest=campaign(extra="start = 2020-06-01\nend = 2020-01-01")))
    assert bidder.bid(banner_request()) is None
    assert any("ends before it starts" in warning for warning in bidder.service.engine.warnings)


def test_a_worker_that_refuses_a_reload_takes_its_pauses(open_bidder):
    bidder = open_bidder(settings())
    with pytest.raises(InputError):
        bidder.reload(settings('model = "absent"', rest=campaign(extra=PAUSED)))
    assert bidder.auction(banner_request()).reason == "paused"


@pytest.mark.parametrize(
    "text",
    [
        campaign(extra=PAUSED) + campaign("hats", extra="colour = 1"),
        campaign() + f"{PAUSED}\n" + campaign("hats"),
        campaign(extra='paused = "true"') + campaign("hats", extra="paused = false"),
        campaign(extra="paused = True") + campaign("hats", extra=f"# {PAUSED}"),
        campaign("hats", extra="end = = 1") + campaign(extra=f"{PAUSED}  # until Monday"),
    ],
    ids=["another mistake", "under the creative", "quoted", "capital", "broken TOML"],
)
def test_pauses_are_read_from_a_file_that_is_refused(tmp_path, text):
    (path := tmp_path / "bidder.toml").write_text(settings(rest=text))
    assert pauses_in(path) == {"shoes"}


def test_a_server_pauses_though_the_file_is_broken_and_a_model_is_gone(tmp_path):
    shutil.copytree(MODEL, tmp_path / "arm")
    trial = '[[experiments]]\nid = "trial"\ndesign = "shared"\ntest = { model = "arm" }\n'
    hats = campaign("hats", value=3.0)
    (path := tmp_path / "bidder.toml").write_text(settings(rest=campaign() + hats + trial))
    with RunningServer("--config", path) as server:
        assert server.bid(banner_request())["cid"] == "shoes"
        shutil.rmtree(tmp_path / "arm")
        path.write_text(settings("workers = = 2", rest=campaign(extra=PAUSED) + hats + trial))
        eventually(lambda: (server.bid(banner_request()) or {}).get("cid") == "hats")
        assert "Paused all the same" in server.log()
