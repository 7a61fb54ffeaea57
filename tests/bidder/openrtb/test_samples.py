"""Requests that the IAB, Prebid Server, RTBkit and bsm/openrtb published."""

import json

import pytest

from bidder.openrtb import MalformedRequest
from tests.bidder.legality import violations
from tests.bidder.openrtb.bidding import RATES, as_document, as_message, golden_bidder
from tests.support import reference_data

NOT_JSON = {"pod-1", "pod-2"}
# Every other file must get a bid.
NO_BIDS = {
    "BidSwitchAdX": "seat",
    "breq.native": "seat",
    "casale_bid_request": "seat",
    "openrtb_wseat_req": "seat",
    "dooh-video": "no_creative",  # exactly 20 s
    "firstprice-app-silverpush": "no_creative",  # 300x50 or 290x260
    "multiformat-adagio": "no_creative",  # no MRAID, 120 s or more, an image of 180x120
    "openrtb_2_2_req_video": "no_creative",  # Windows Media only
    "rubicon_mobile_app": "no_creative",  # 468x60
    "smaato_bid_request": "no_creative",  # no scripts
    "multiimp-admixer": "unreadable",  # five impressions with one id
}


@pytest.fixture(scope="module")
def samples():
    found = {path.stem: path.read_bytes() for path in reference_data("requests").glob("*/*.json")}
    assert len(found) == 43
    return found


def test_what_is_not_json_is_refused(samples):
    for name in NOT_JSON:
        with pytest.raises(MalformedRequest):
            golden_bidder().json(samples[name])


@pytest.mark.parametrize("lowest", [False, True])
def test_the_rest_get_a_legal_bid_or_a_reason(samples, lowest):
    for name in samples.keys() - NOT_JSON:
        answer = golden_bidder().json(samples[name], lowest)
        if isinstance(answer, str) or name in NO_BIDS:
            assert answer == NO_BIDS.get(name), name
        else:
            assert violations(samples[name], answer, RATES) == [], name


def test_protobuf_gets_the_same_bids(samples):
    # Protobuf has no room for a list under `protocol`, or for the misspelt `wseats`.
    for name in samples.keys() - NOT_JSON - NO_BIDS.keys() - {"BidSwitchVideoAd", "breq.video"}:
        message = as_message(json.loads(samples[name]))
        answer = golden_bidder().protobuf(message.SerializeToString())
        assert violations(message, answer, RATES) == [], name
        assert as_document(answer) == golden_bidder().json(samples[name]), name
