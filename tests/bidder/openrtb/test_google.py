import pytest

from bidder.openrtb import Bid, decode_json, encode_json
from bidder.openrtb.google import decrypt_price
from tests.bidder.openrtb.bidding import URLS, golden_bidder

# The example keys and prices of Google's guide "Decrypt Price Confirmations".
KEYS = ("skU7Ax_NL5pPAFyKdkfZjZz2-VhIN8bjj1rVFOaJ_5o=", "arO23ykdNqUQ5LEoQ0FVmPkBd7xB5CO89PDZlSjpFxo=")
MICROS = {
    "YWJjMTIzZGVmNDU2Z2hpN7fhCuPemCce_6msaw": 100,
    "YWJjMTIzZGVmNDU2Z2hpN7fhCuPemCAWJRxOgA": 1900,
    "YWJjMTIzZGVmNDU2Z2hpN7fhCuPemC32prpWWw": 2700,
}
SEALED = next(iter(MICROS))


@pytest.mark.parametrize(("text", "micros"), MICROS.items())
def test_published_prices_decrypt_to_a_cpm(text, micros):
    assert decrypt_price(text, *KEYS) == pytest.approx(micros / 1e6 * 1000)
    assert decrypt_price(text + "==", *(key.rstrip("=") for key in KEYS)) == decrypt_price(text, *KEYS)


def test_a_change_to_any_character_is_noticed():
    for at in range(len(SEALED)):
        changed = SEALED[:at] + ("Q" if SEALED[at] != "Q" else "A") + SEALED[at + 1 :]
        assert decrypt_price(changed, *KEYS) is None


@pytest.mark.parametrize("text", ["", "1.5", "${AUCTION_PRICE}", SEALED[:-1], SEALED + "A", "é" * 38])
def test_other_text_is_no_price(text):
    assert decrypt_price(text, *KEYS) is None


def test_swapped_keys_give_no_price():
    assert decrypt_price(SEALED, *reversed(KEYS)) is None


def test_feedback_comes_in_and_the_token_goes_out_as_json():
    request = decode_json(b"""{"id": "r", "imp": [{"id": "1", "banner": {}}], "ext": {"bid_feedback": [
        {"event_notification_token": {"payload": "a"}, "creative_status_code": 1, "minimum_bid_to_win": 0.9},
        {"event_notification_token": {"payload": "b"}, "creative_status_code": "79",
         "minimum_bid_to_win": -1},
        {"request_id": "one without our token", "creative_status_code": 1}]}}""")
    reports = [(one.token, one.creative_status_code, one.minimum_bid_to_win) for one in request.feedback]
    assert reports == [("a", 1, 0.9), ("b", 79, None)]
    [bid] = golden_bidder().bids(request)
    response = encode_json(request, [Bid(bid.match, "b", 1.0, 300, URLS, "next")])
    assert b'"ext":{"event_notification_token":{"payload":"next"}}' in response
