"""How each known exchange treats a bid, by its documents.

This is written apart from the bidder's profiles and reads none of them, so that a wrong profile shows.
"""

import base64
import hmac
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from bidder.config.profiles import ProfileName

Json = dict[str, Any]
Rules = Callable[[Json, Json, str], Iterator[tuple[object, str]]]
"""From a response, its bid and the format to each rule: whether it is kept, and what to say if not."""

PRICE = "${AUCTION_PRICE}"
GOOGLE_BILLING_IDS = ("111", "222")


def _no_rules(response: Json, bid: Json, media: str) -> Iterator[tuple[object, str]]:
    yield from ()


@dataclass(frozen=True, kw_only=True)
class Behaviour:
    states_auction: bool = True
    """Whether its requests have `at`."""
    imp_ext: Json | None = None
    request_ext: Json | None = None
    calls: tuple[str, ...] = ("nurl", "lurl", "burl")
    nurl_means: Mapping[str, str | None] = field(default_factory=dict)
    """By format, where it is no prompt win notice: "shown", "bill", or None if it is never called."""
    price_macro: str = PRICE
    encrypts: bool = False
    unfilled_markup: tuple[str, ...] = ()
    """The formats in whose markup it fills no macro."""
    min_to_win_macro: str | None = "${AUCTION_MIN_TO_WIN}"
    min_to_win_only_on_wins: bool = False
    feedback: bool = False
    """Whether later requests report the outcome, as Google's do."""
    most_bytes: float = float("inf")
    rules: Rules = _no_rules

    def refusal(self, body: bytes, media: str) -> str | None:
        """Why the exchange would not let this response into its auction."""
        if len(body) > self.most_bytes:
            return "too large"
        if self.rules is _no_rules:
            return None
        response = json.loads(body)
        bid = next(bid for seat in response["seatbid"] for bid in seat.get("bid", ()))
        return next((fault for kept, fault in self.rules(response, bid, media) if not kept), None)


def _google(response: Json, bid: Json, media: str) -> Iterator[tuple[object, str]]:
    yield str(bid.get("ext", {}).get("billing_id")) in GOOGLE_BILLING_IDS, "no listed billing_id"
    yield 0 < len(bid.get("crid", "").encode()) <= 64, "no crid of up to 64 bytes"


def _prebid(response: Json, bid: Json, media: str) -> Iterator[tuple[object, str]]:
    yield media != "video" or "nurl" not in bid, "nurl is taken for the VAST's address"
    yield bid.get("adm") and bid.get("crid") and bid.get("mtype"), "no adm, crid or mtype"


def _index(response: Json, bid: Json, media: str) -> Iterator[tuple[object, str]]:
    yield PRICE in bid.get("adm", "") + bid.get("burl", ""), "no price macro"
    yield all(len(domain) <= 128 for domain in bid.get("adomain", ())), "a long adomain"
    yield media != "native" or bid.get("adm", "").replace(" ", "").startswith('{"native":'), "no native key"


def _xandr(response: Json, bid: Json, media: str) -> Iterator[tuple[object, str]]:
    yield response["seatbid"][0].get("seat"), "no seat"
    yield bid.get("adid") or bid.get("crid"), "no adid or crid"


def _unity(response: Json, bid: Json, media: str) -> Iterator[tuple[object, str]]:
    ext, domains = bid.get("ext", {}), bid.get("adomain", ())
    yield response.get("cur") and response["seatbid"][0].get("seat"), "no cur or seat"
    yield bid.get("cat") and bid.get("adm") and ext.get("crtype"), "no cat, adm or crtype"
    yield len(domains) == 1 and not domains[0].startswith("www."), "not one root adomain"
    yield ("bundle" in bid) == ("storeurl" in ext), "an app without bundle or storeurl"


def _bidswitch(response: Json, bid: Json, media: str) -> Iterator[tuple[object, str]]:
    vast_url = bid.get("ext", {}).get("vast_url", "")
    yield response.get("ext", {}).get("protocol"), "no ext.protocol"
    yield PRICE in bid.get("burl", PRICE), "no price macro in burl"
    yield PRICE not in bid.get("adm", "") + vast_url, "a price macro in the markup"
    yield media != "banner" or (bid.get("iurl") and bid.get("adm")), "no iurl or adm"
    yield media != "video" or vast_url, "no vast_url"
    yield media != "native" or bid.get("adm_native"), "no adm_native"


def _openx(response: Json, bid: Json, media: str) -> Iterator[tuple[object, str]]:
    yield "${AUCTION_PRICE:OXCRYPT}" in bid.get("adm", ""), "no price macro in adm"


_AT_THE_IMPRESSION = dict.fromkeys(("banner", "video", "native"), "bill")

BEHAVIOURS: dict[ProfileName, Behaviour] = {
    "openrtb": Behaviour(),
    "google": Behaviour(
        imp_ext={"billing_id": GOOGLE_BILLING_IDS},
        calls=("burl",),
        encrypts=True,
        unfilled_markup=("video",),
        min_to_win_macro=None,
        feedback=True,
        rules=_google,
    ),
    "prebid": Behaviour(
        states_auction=False,
        calls=("nurl",),
        nurl_means={"banner": "shown", "video": None, "native": None},
        unfilled_markup=("video", "native"),
        min_to_win_macro=None,
        rules=_prebid,
    ),
    "index": Behaviour(rules=_index),
    "xandr": Behaviour(
        calls=("nurl", "lurl"), nurl_means=_AT_THE_IMPRESSION, min_to_win_macro=None, rules=_xandr
    ),
    "applovin": Behaviour(
        min_to_win_macro="${AUCTION_MINIMUM_BID_TO_WIN}", min_to_win_only_on_wins=True, most_bytes=4096
    ),
    "unity": Behaviour(calls=("nurl", "lurl"), nurl_means=_AT_THE_IMPRESSION, rules=_unity),
    "bidswitch": Behaviour(request_ext={"ssp": "simulated", "s2s_nurl": 1}, rules=_bidswitch),
    "openx": Behaviour(
        calls=("nurl", "lurl"), price_macro="${AUCTION_PRICE:OXCRYPT}", encrypts=True, rules=_openx
    ),
}


def encrypt_price(micros: int, vector: bytes, keys: tuple[bytes, bytes]) -> str:
    """One impression's price in Google's layout: the vector, the masked price and a signature."""
    mask = int.from_bytes(hmac.digest(keys[0], vector, "sha1")[:8])
    signature = hmac.digest(keys[1], micros.to_bytes(8) + vector, "sha1")[:4]
    return base64.urlsafe_b64encode(vector + (micros ^ mask).to_bytes(8) + signature).decode().rstrip("=")
