"""The terms on which an impression is sold: the kind of auction, the floor and the currencies."""

import math
from collections.abc import Mapping
from typing import Literal

from bidder.openrtb.request import BidRequest, Deal, Imp, Player

Auction = Literal["first", "second", "fixed"]

_OPEN_AUCTIONS: dict[int, Auction] = {1: "first", 2: "second"}
_DEAL_AUCTIONS: dict[int, Auction] = {**_OPEN_AUCTIONS, 3: "fixed"}


def auction_of(request: BidRequest, deal: Deal | None, unstated: Auction = "second") -> Auction | None:
    """None for a kind that the exchange defines itself, since what a bid would pay in it is unknown."""
    if not (code := (deal.at if deal else 0) or request.at):
        return unstated
    return (_DEAL_AUCTIONS if deal else _OPEN_AUCTIONS).get(code)


def prices_by_duration(seller: Deal | Player | None) -> bool:
    return seller is not None and (seller.mincpmpersec > 0 or bool(seller.durfloors))


def floor_of(
    imp: Imp, deal: Deal | None, player: Player | None, duration: int | None
) -> tuple[float, str] | None:
    """The floor and its currency: the deal's, else the player's, else the impression's.

    `player` is the video or audio object, if the ad is one. None means that the floor cannot be told.
    """
    if deal and (floor := deal_floor(deal, player, duration)) != 0:
        return None if floor is None else (floor, deal.bidfloorcur)
    if player and (floor := _duration_floor(player, duration)) != 0:
        return None if floor is None else (floor, imp.bidfloorcur)
    return (imp.bidfloor if imp.bidfloor > 0 else 0.0), imp.bidfloorcur


def deal_floor(deal: Deal, player: Player | None, duration: int | None) -> float | None:
    """The highest of the deal's own floors that applies; 0 if it sets none."""
    timed = _duration_floor(deal, duration) if player else 0.0
    return None if timed is None else max(timed, deal.bidfloor)


def _duration_floor(seller: Deal | Player, duration: int | None) -> float | None:
    if not prices_by_duration(seller):
        return 0.0
    if duration is None or any(band.unreadable for band in seller.durfloors):
        return None
    bands = (band for band in seller.durfloors if band.mindur <= duration <= (band.maxdur or duration))
    # Rounded, so that 0.1 a second for 3 seconds is 0.3 and no more.
    return max(0.0, round(seller.mincpmpersec * duration, 9), *(band.bidfloor for band in bands))


class Currencies:
    """Conversion at the configured rates."""

    def __init__(self, own: str, rates: Mapping[str, float]) -> None:
        self._own = own
        self._rates = {**rates, own: 1.0}
        if "USD" in self._rates:
            self._rates[""] = self._rates["USD"]

    def rate(self, currency: str) -> float | None:
        """What one unit is worth in the server's currency. An empty name is USD."""
        return self._rates.get(currency) or self._rates.get(currency.strip().upper())

    def for_response(self, request: BidRequest) -> tuple[str, float] | None:
        """The currency to bid in, and its rate: our own if allowed, else the first that has a rate."""
        if self._own in (request.cur or ("USD",)):
            return self._own, 1.0
        for currency in request.cur or ("USD", request.imp[0].bidfloorcur):
            if rate := self.rate(currency):
                return currency.strip().upper() or "USD", rate
        return None

    def convert(self, floor: float, currency: str, to_rate: float) -> float | None:
        """A floor in the currency with that rate: exact if it is the same one, None without a rate."""
        if not floor:
            return 0.0
        rate = self.rate(currency)
        if rate is None:
            return None
        if rate == to_rate:
            return floor
        # Up to a whole millionth, or an exchange that counts in millionths would find the bid too low.
        exact = floor * rate / to_rate
        return max(exact, math.ceil(exact * 1e6 - 1e-3) / 1e6) if exact < 1e9 else exact
