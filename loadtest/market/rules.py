"""The exchange's rules: who wins an auction, and which notices follow. Nothing here does I/O."""

import hashlib
import html
import random
import re
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import unquote

import msgspec

from loadtest.limits import require_within
from loadtest.market.behaviours import Behaviour, encrypt_price
from loadtest.market.requests import Auction, Format

KINDS = ("win", "loss", "bill", "click", "conversion")
_WON, _UNDER_FLOOR, _OUTBID = 0, 100, 102
_GOOGLE_STATUS = {_WON: 1, _UNDER_FLOOR: 80, _OUTBID: 79}
_IN_MEDIATION = 83
_OWN_URL = re.compile(r"""https?://[^\s'"<>]+?/notice/(bill|click|conversion)/[^\s'"<>\]]+""")
_ESCAPED_CLICK = re.compile(r"""%%CLICK_URL_UNESC%%([^\s'"<>\]]+)""")


class Offer(msgspec.Struct, frozen=True):
    """What the exchange needs of an OpenRTB bid."""

    id: str
    price: float
    cid: str = ""
    adm: str = ""
    nurl: str = ""
    lurl: str = ""
    burl: str = ""
    ext: dict[str, Any] = {}
    body: bytes = b""
    """The whole response, if it is JSON."""


class Outcome(NamedTuple):
    min_to_win: float
    won_exchange: bool
    won: bool
    clicked: bool
    converted: bool


class Notice(NamedTuple):
    kind: str
    url: str
    feedback: dict[str, Any] | None = None
    """In place of a URL: a report that goes inside a request."""


@dataclass(frozen=True)
class Terms:
    """Which exchange the market plays, and what it sells."""

    behaviour: Behaviour = Behaviour()  # noqa: RUF009
    format: Format = "banner"
    price_keys: tuple[bytes, bytes] | None = None
    """None if the bidder has not been given them."""

    def cost(self, bid: float) -> float:
        """What a winning bid pays, as a CPM. An encrypted price has whole millionths for one impression."""
        return round(bid * 1e6) // 1000 / 1000 if self.behaviour.encrypts and self.price_keys else bid


@dataclass(frozen=True, kw_only=True)
class Faults:
    """The shares of notices that come ``delay`` seconds late, come again after it, or never come."""

    late: float = 0.05
    repeated: float = 0.02
    missing: float = 0.01
    delay: float = 1.0

    def __post_init__(self) -> None:
        for name in ("late", "repeated", "missing"):
            require_within(f"The share of {name} notices", getattr(self, name), 0, 1)
        require_within("The delay of late notices", self.delay, 0, 600)

    def schedule(self, notices: list[Notice], rng: random.Random) -> tuple[list[Notice], list[Notice]]:
        """The notices to send now, and those to send after the delay."""
        now: list[Notice] = []
        later: list[Notice] = []
        for notice in notices:
            if rng.random() >= self.missing:
                (later if rng.random() < self.late else now).append(notice)
                if rng.random() < self.repeated:
                    later.append(notice)
        return now, later


def decide(auction: Auction, price: float) -> Outcome:
    """First price in both layers. Ties win."""
    min_to_win = max(auction["rival"], auction["floor"])
    won_exchange = price >= min_to_win
    won = won_exchange and price >= auction["header"]
    return Outcome(min_to_win, won_exchange, won, won and auction["clicks"], won and auction["converts"])


def notices_of(auction: Auction, offer: Offer, outcome: Outcome, terms: Terms = Terms()) -> list[Notice]:
    """A loss in the header auction shows only as a win notice that no bill follows."""
    behaviour = terms.behaviour
    code = _WON if outcome.won_exchange else _UNDER_FLOOR if offer.price < auction["floor"] else _OUTBID
    macros = {
        behaviour.price_macro: _price_text(offer, terms) if outcome.won_exchange else "",
        "${AUCTION_LOSS}": str(code),
    }
    if behaviour.min_to_win_macro and (outcome.won_exchange or not behaviour.min_to_win_only_on_wins):
        macros[behaviour.min_to_win_macro] = f"{outcome.min_to_win:.6f}"
    notices = [Notice(kind, _filled(url, macros)) for kind, url in _called(offer, outcome, terms) if url]
    if outcome.won:
        due = {"bill": True, "click": outcome.clicked, "conversion": outcome.converted}
        in_markup = {} if terms.format in behaviour.unfilled_markup else macros
        # The device is quicker than the exchange's servers.
        notices[:0] = [Notice(kind, _filled(url, in_markup)) for kind, url in _trackers(offer) if due[kind]]
    if behaviour.feedback and (token := offer.ext.get("event_notification_token")):
        notices.append(_feedback(auction, token, outcome, code))
    return notices


def _called(offer: Offer, outcome: Outcome, terms: Terms) -> list[tuple[str, str]]:
    """The notice URLs that the exchange calls, each with what the call means to it."""
    nurl = terms.behaviour.nurl_means.get(terms.format, "win")
    due = {
        "nurl": outcome.won_exchange if nurl == "win" else outcome.won and nurl is not None,
        "lurl": not outcome.won_exchange,
        "burl": outcome.won,
    }
    kinds = {"nurl": "bill" if nurl == "bill" else "win", "lurl": "loss", "burl": "bill"}
    return [(kinds[name], getattr(offer, name)) for name in terms.behaviour.calls if due[name]]


def _trackers(offer: Offer) -> list[tuple[str, str]]:
    markup = _ESCAPED_CLICK.sub(lambda found: unquote(found[1]), offer.adm)
    return list({found[1]: html.unescape(found[0]) for found in _OWN_URL.finditer(markup)}.items())


def _price_text(offer: Offer, terms: Terms) -> str:
    if not terms.behaviour.encrypts:
        return f"{offer.price:.6f}"
    vector = hashlib.sha256(offer.id.encode()).digest()[:16]
    return encrypt_price(
        round(terms.cost(offer.price) * 1000), vector, terms.price_keys or (b"secret", b"keys")
    )


def _filled(url: str, macros: dict[str, str]) -> str:
    for macro, value in macros.items():
        url = url.replace(macro, value)
    return url


def _feedback(auction: Auction, token: object, outcome: Outcome, code: int) -> Notice:
    report = {
        "request_id": auction["request_id"],
        "event_notification_token": token,
        "creative_status_code": _GOOGLE_STATUS[code],
        "minimum_bid_to_win": outcome.min_to_win,
    }
    if outcome.won_exchange and not outcome.won:
        report["creative_status_code"] = _IN_MEDIATION
        report["sampled_mediation_cpm_ahead_of_auction_winner"] = auction["header"]
    return Notice("win" if outcome.won_exchange else "loss", "", report)
