"""The exchange's rules: who wins an auction, and which notices follow. Nothing here does I/O."""

import html
import random
import re
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from loadtest.limits import require_within
from loadtest.market.requests import Auction

KINDS = ("win", "loss", "bill", "click", "conversion")
_WON, _UNDER_FLOOR, _OUTBID = 0, 100, 102
_EVENT_URL = re.compile(r"""https?://[^\s'"<>]+?/notice/(click|conversion)/[^\s'"<>]+""")


class Offer(msgspec.Struct, frozen=True):
    """What the exchange needs of an OpenRTB bid."""

    id: str
    price: float
    cid: str = ""
    adm: str = ""
    nurl: str = ""
    lurl: str = ""
    burl: str = ""


class Outcome(NamedTuple):
    min_to_win: float
    won_exchange: bool
    won: bool
    clicked: bool
    converted: bool


class Notice(NamedTuple):
    kind: str
    url: str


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


def notices_of(auction: Auction, offer: Offer, outcome: Outcome) -> list[Notice]:
    """A loss in the header auction shows only as a win notice that no bill follows."""
    if outcome.won_exchange:
        urls = {"win": offer.nurl, "bill": offer.burl if outcome.won else ""}
        code = _WON
        price = f"{offer.price:.6f}"
    else:
        urls = {"loss": offer.lurl}
        code = _UNDER_FLOOR if offer.price < auction["floor"] else _OUTBID
        price = ""
    if outcome.clicked:
        events = {found[1]: html.unescape(found[0]) for found in _EVENT_URL.finditer(offer.adm)}
        urls["click"] = events.get("click", "")
        urls["conversion"] = events.get("conversion", "") if outcome.converted else ""
    return [
        Notice(
            kind,
            url.replace("${AUCTION_PRICE}", price)
            .replace("${AUCTION_MIN_TO_WIN}", f"{outcome.min_to_win:.6f}")
            .replace("${AUCTION_LOSS}", str(code)),
        )
        for kind, url in urls.items()
        if url
    ]
