import base64

from hypothesis import given
from hypothesis import strategies as st

from bidder.feedback import ReportedBid, accounts_by_checksum, feedback_token, open_token
from bidder.money.store.base import lease_id
from bidder.tickets import Signer, Ticket
from tests.bidder.openrtb.bidding import campaign, config_of
from tests.bidder.running import banner_request, settings
from tests.support import eventually

SIGNER = Signer(b"a key for tests", "https://bid.example")
NOW = 1_800_000_000.123


def ticket(lease, reserved=2_800_000, bid_id="0" * 22):
    return Ticket(bid_id, NOW, "demo", "shoes", 1, 2.8, 1.0, 1.0, lease, reserved, False, "", "", "", False)


@given(
    st.binary(min_size=11, max_size=11),
    st.binary(min_size=9, max_size=9),
    st.integers(1, 400_000),
    st.integers(0, 86_400),
    st.integers(0, 10**13),
)
def test_a_token_of_64_bytes_tells_of_the_whole_hold(bid_id, worker, slots, extra, reserved):
    lease = lease_id(base64.urlsafe_b64encode(worker).decode(), int(NOW * 4) + slots, extra)
    token = feedback_token(SIGNER, ticket(lease, reserved, bid_id.hex()))
    bid = open_token(SIGNER, token)

    assert len(token.encode()) == 64
    assert bid[:4] == (bid_id.hex(), NOW, lease, reserved)
    assert accounts_by_checksum(config_of([campaign()]), {})[bid.account] == "shoes"


def test_a_hold_that_does_not_fit_is_left_to_expire():
    huge = ticket(lease_id("A" * 12, int(NOW * 4) + 9), reserved=10**15)
    for one in (ticket(""), huge):
        assert open_token(SIGNER, feedback_token(SIGNER, one)) == ReportedBid("0" * 22, NOW)


def test_a_changed_or_shortened_token_is_forged():
    token = feedback_token(SIGNER, ticket(lease_id("A" * 12, int(NOW * 4) + 9)))
    for at in range(len(token)):
        for other in ("Q" if token[at] != "Q" else "R", ".", "é"):
            assert open_token(SIGNER, token[:at] + other + token[at + 1 :]) is None
        assert open_token(SIGNER, token[:at]) is None


def test_a_token_of_the_first_release_still_names_its_bid():
    assert open_token(SIGNER, "0000000000000000000000.1a3185c507b.xoSUuXHmzT_0XVz7") == ReportedBid(
        "0" * 22, NOW
    )


def test_accounts_with_one_checksum_are_not_taken_for_each_other():
    twins = config_of([campaign(id="plumless"), campaign(id="buckeroo")])
    assert list(accounts_by_checksum(twins, {}).values()) == [None]


def test_a_repeated_loss_frees_one_hold_and_a_later_bill_is_still_booked(open_bidder):
    bidder = open_bidder(settings("exploration = false", 'profile = "google"'))
    lost, _waiting = (bidder.bid(banner_request(id)) for id in "ab")
    report = {"event_notification_token": lost["ext"]["event_notification_token"], "creative_status_code": 72}
    bidder.bid(banner_request("c", floor=99, ext={"bid_feedback": [report] * 3}))
    eventually(lambda: bidder.status()["held"] == 0.0028)
    bidder.notify(lost["burl"])
    assert (bidder.status()["spend"], bidder.status()["held"]) == (0.0028, 0.0028)
