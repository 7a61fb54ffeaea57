"""What the campaigns ask of a request."""

from collections.abc import Callable, Iterable, Sequence

from bidder import names
from bidder.config import Targeting
from bidder.matching.masks import Index
from bidder.openrtb.features import domain_of
from bidder.openrtb.request import BidRequest

Keys = Callable[[BidRequest], Sequence[object]]


def _region_key(text: str) -> object:
    """US-CA is California alone; CA is a region of that name in any country."""
    code = text.strip().upper()
    return code if names.region(code) == code else (names.country(code.partition("-")[0]), names.region(code))


def _domain_keys(request: BidRequest) -> Sequence[object]:
    domain = domain_of(request)[: names.LONGEST]
    # A bundle is a domain backwards, so its tail is no parent.
    is_bundle = request.app and request.app.bundle[: names.LONGEST] == domain
    return (names.host(domain),) if is_bundle else names.host_and_parents(domain)


# For each setting: the key of one of its entries, and the keys that a request has.
_DIMENSIONS: dict[str, tuple[Callable[[str], object], Keys]] = {
    "countries": (names.country, lambda request: (request.country,)),
    "regions": (_region_key, lambda request: (request.region, (request.country, request.region))),
    "metros": (str.strip, lambda request: (request.metro,)),
    "domains": (names.host, _domain_keys),
    "device_types": (int, lambda request: (request.device and request.device.devicetype,)),
}


class TargetingIndex:
    def __init__(self, campaigns: Sequence[tuple[Targeting, int]], exchanges: Iterable[str]) -> None:
        """Takes each campaign's targeting with the set of its ads."""
        self._by_exchange = dict.fromkeys(exchanges, 0)
        self._by_deal = Index[str]()
        self._any_deal = 0
        self.open_auction = 0
        for targeting, ads in campaigns:
            for exchange in targeting.exchanges or self._by_exchange:
                self._by_exchange[exchange] |= ads
            self._by_deal.add(targeting.deals, ads)
            if not targeting.deals:
                self._any_deal |= ads if targeting.inventory != "open" else 0
                self.open_auction |= ads if targeting.inventory != "deals" else 0
        built = (_dimension(setting, campaigns) for setting in _DIMENSIONS)
        self._dimensions = [
            (keys, free, wanted, barred) for keys, free, wanted, barred in built if wanted or barred
        ]

    def interested(self, request: BidRequest, exchange: str) -> int:
        ads = self._by_exchange[exchange]
        for keys_of, free, wanted, barred in self._dimensions:
            keys = keys_of(request)
            ads &= free | wanted.any_of(keys)
            if barred:
                ads &= ~barred.any_of(keys)
        return ads

    def in_deal(self, deal: str) -> int:
        return self._any_deal | self._by_deal.get(deal, 0)


def _dimension(
    setting: str, campaigns: Sequence[tuple[Targeting, int]]
) -> tuple[Keys, int, Index[object], Index[object]]:
    key_of, keys_of = _DIMENSIONS[setting]
    free, wanted, barred = 0, Index[object](), Index[object]()
    for targeting, ads in campaigns:
        entries = getattr(targeting, setting)
        free |= 0 if entries else ads
        wanted.add((key_of(str(entry)) for entry in entries), ads)
        barred.add((key_of(str(entry)) for entry in getattr(targeting, f"exclude_{setting}", ())), ads)
    return keys_of, free, wanted, barred
