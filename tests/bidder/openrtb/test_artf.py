import pytest

from bidder.generated import artf_pb2
from bidder.model import ConstantFactor
from bidder.openrtb import MalformedRequest
from bidder.openrtb.artf import shade_bids
from tests.bidder.openrtb.bidding import RATES, banner_request

BID = {"id": "b", "impid": "1", "price": 4.0}
BY_SECOND = {"banner": None, "video": {"mincpmpersec": 0.1}}


def shaded(request, *bids, seat="s", cur=None, policy=None, **call):
    response = {"id": "r", "cur": cur, "seatbid": [{"seat": seat, "bid": bids or [BID]}]}
    message = artf_pb2.RTBRequest(id="call", bid_request=request, bid_response=response, **call)
    answer = shade_bids(message, policy or ConstantFactor(0.5), "USD", RATES, 0.0)
    assert answer.id == "call"
    return {mutation.path: mutation.adjust_bid.price for mutation in answer.mutations}


def with_deal(at, floor=0.0, **fields):
    return banner_request({"pmp": {"deals": [{"id": "d", "at": at, "bidfloor": floor}]}}, **fields)


@pytest.mark.parametrize(
    ("request_", "bid", "price"),
    [
        (banner_request(), BID, 2.0),
        (banner_request({"bidfloor": 3.0}), BID, 3.0),
        (banner_request({"bidfloor": 2.0, "bidfloorcur": "EUR"}), BID, 2.5),
        (with_deal(1, 2.75) | {"at": 2}, BID | {"dealid": "d"}, 2.75),
        (banner_request(BY_SECOND), BID | {"dur": 30}, 3.0),
    ],
)
def test_first_price_bids_are_shaded_down_to_the_floor_at_most(request_, bid, price):
    assert shaded(request_, bid) == {"/seatbid/s/bid/b": price}


@pytest.mark.parametrize(
    ("request_", "bid"),
    [
        (banner_request(at=2), BID),
        (banner_request(at=None), BID),
        (banner_request({"bidfloor": 4.0}), BID),
        (banner_request({"bidfloor": 1.0, "bidfloorcur": "JPY"}), BID),
        (banner_request(BY_SECOND), BID),
        (with_deal(2), BID | {"dealid": "d"}),
        (with_deal(3, 1.0), BID | {"dealid": "d"}),
        (banner_request(), BID | {"dealid": "unknown"}),
        (banner_request(), BID | {"impid": "unknown"}),
        (banner_request(), BID | {"id": "a/b"}),
        (banner_request(), BID | {"mtype": 2}),
    ],
)
def test_other_bids_are_left_alone(request_, bid):
    assert shaded(request_, bid) == {}


def test_a_path_must_name_one_bid():
    assert shaded(banner_request(), BID, BID, BID | {"id": "c"}, seat="") == {"/seatbid//bid/c": 2.0}


def test_the_host_must_allow_the_intent():
    assert shaded(banner_request(), applicable_intents=[artf_pb2.ACTIVATE_DEALS]) == {}
    assert shaded(banner_request(), applicable_intents=[artf_pb2.ACTIVATE_DEALS, artf_pb2.BID_SHADE])


def test_the_model_works_in_the_servers_currency():
    class Watched(ConstantFactor):
        def quote(self, features, values, floors):
            self.asked = features[0]["exchange"], features[0]["size"], values, floors
            return super().quote(features, values, floors)

    policy, request = Watched(0.5), banner_request({"bidfloor": 1.25})
    assert shaded(request, cur="EUR", policy=policy, originator={"id": "ssp"}) == {"/seatbid/s/bid/b": 2.0}
    assert policy.asked == ("ssp", "300x250", [5.0], [1.25])
    assert shaded(request, cur="JPY") == {}


def test_a_call_without_bids_gets_no_mutations():
    message = artf_pb2.RTBRequest(id="call", lifecycle=1, bid_request=banner_request())
    assert not shade_bids(message, ConstantFactor(0.5), "USD", {}, 0.0).mutations


def test_bids_need_their_request_and_are_limited():
    with pytest.raises(MalformedRequest, match="needs an id"):
        shaded(None)
    bids = [BID | {"id": str(number)} for number in range(1001)]
    assert len(shaded(banner_request(), *bids[:-1])) == 1000
    with pytest.raises(MalformedRequest, match="1,000 bids"):
        shaded(banner_request(), *bids)
