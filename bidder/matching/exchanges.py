"""What one exchange accepts: which ads, in what form, and under which of our accounts."""

from collections import defaultdict
from collections.abc import Sequence

import msgspec

from bidder.config import Config
from bidder.matching.advice import serves_https
from bidder.matching.masks import Index
from bidder.openrtb.ads import Ad, Urls
from bidder.openrtb.prices import lacks_price_keys, queries_of
from bidder.openrtb.renditions import Rendition
from bidder.openrtb.request import BidRequest, DealExtensions, ImpExtensions
from bidder.openrtb.wire import WireResponse, WireSeat
from bidder.privacy import supply_chain
from bidlift.errors import listing

# A notice URL's path without the names in it, and what a bid's ids, price and keys add to a response.
_URL_PATH_LENGTH, _OTHER_BYTES = 170, 170


class ExchangeIndex:
    def __init__(self, name: str, config: Config, ads: Sequence[Ad]) -> None:
        self.name = name
        self.settings = exchange = config.exchanges[name]
        queries = queries_of(exchange)
        https = serves_https(config)
        self.renditions = [Rendition(ad, name, exchange, queries) for ad in ads]
        self.accepted = 0
        """The ads that have all that the exchange requires."""
        self.secure = 0
        self._limits_chain = exchange.schain_complete or exchange.schain_max_nodes > 0
        self._lacks_seat = exchange.seat is None and any(
            "seat" in exchange.required_fields(ad.creative.format) for ad in ads
        )
        self._by_crid = Index[str]()
        self._ours = [str(one) for one in exchange.billing_ids]
        for position, rendition in enumerate(self.renditions):
            bit = 1 << position
            creative = rendition.ad.creative
            if 0 < exchange.max_response_bytes < _response_size(rendition, name, config):
                rendition.faults.append(f"do not fit a response of {exchange.max_response_bytes:,} bytes")
            if not rendition.faults:
                self.accepted |= bit
            if creative.secure and (https or not rendition.holds_our_urls):
                self.secure |= bit
            self._by_crid.add([rendition.fixed.crid, creative.id], bit)

    def refusal(self, request: BidRequest) -> str | None:
        """Why no ad may bid on the request at this exchange, if that is so."""
        seat = self.settings.seat
        if (request.wseat and seat not in request.wseat) or seat in request.bseat or self._lacks_seat:
            return "seat"
        if self._limits_chain and not supply_chain.is_acceptable(request, self.settings):
            return "supply_chain"
        return None

    def excluded(self, extensions: ImpExtensions) -> int:
        """The ads that an impression shuts out by name: all of them, if the list cannot be read."""
        if extensions.unreadable or any(one.unreadable for one in extensions.excluded_creatives):
            return self.accepted
        return self._by_crid.any_of(one.buyer_creative_id for one in extensions.excluded_creatives)

    def billing_id(self, extensions: ImpExtensions | DealExtensions) -> str | None:
        """The account to bid under: "" where none is asked for, and None where none of ours is listed."""
        listed = [text for one in extensions.billing_id if _is_billing_id(text := str(one))]
        if not listed:
            return ""
        return next((one for one in self._ours or listed if one in listed), None)

    def warnings(self, ads: int) -> list[str]:
        """What is amiss with the exchange's settings, and with these ads at it."""
        faulty: dict[str, list[str]] = defaultdict(list)
        for position, rendition in enumerate(self.renditions):
            for fault in rendition.faults if ads >> position & 1 else ():
                faulty[fault].append(rendition.ad.creative.id)
        found = [
            f"Creatives that {fault} do not bid at exchange {self.name!r}: {listing(dict.fromkeys(ids))}."
            for fault, ids in faulty.items()
        ]
        if self._lacks_seat:
            found.append(f"Exchange {self.name!r} requires a seat, and gets no bid until seat is set.")
        if lacks_price_keys(self.settings):
            cipher = self.settings.price_cipher
            keys = (
                "blowfish_key" if cipher == "blowfish" else "google_encryption_key and google_integrity_key"
            )
            found.append(
                f"Exchange {self.name!r} encrypts its prices, so every bill is booked at our bid. Set {keys}."
            )
        return found


def _is_billing_id(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 20 and 0 < int(text) < 2**63


def _response_size(rendition: Rendition, name: str, config: Config) -> int:
    """About the least that a response with this ad takes. The engine checks each real one."""
    ad, exchange = rendition.ad, rendition.exchange
    names = len(name) + len(ad.campaign_id)
    path = "x" * (len(config.server.public_url or config.server.http) + _URL_PATH_LENGTH + names * 4 // 3)
    notice = path + rendition.queries.outcome
    # Which assets a native bid holds is up to the request.
    markup = "" if ad.native else rendition.markup(Urls(notice, notice, notice, path, path), None)
    seat = WireSeat([msgspec.structs.replace(rendition.fixed, adm=markup)], exchange.seat)
    body = msgspec.json.encode(WireResponse("", "USD", (seat,), exchange.response_ext or None))
    return len(body) + len(notice) * len(rendition.notice_fields) + _OTHER_BYTES
