"""What the campaigns ask of a request."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from bidder import names
from bidder.config import Targeting
from bidder.matching.masks import Index
from bidder.openrtb.features import domain_of
from bidder.openrtb.request import BidRequest

Keys = Callable[[BidRequest], Sequence[object]]


def _keys_of_region(text: str) -> Iterable[object]:
    """US-CA is California alone; CA is a region of that name in any country."""
    code = text.strip().upper()
    region = names.region(text)
    return [code if region == code else (names.country(code.partition("-")[0]), region)]


def _domain_keys(request: BidRequest) -> Sequence[object]:
    domain = domain_of(request)[: names.LONGEST]
    # A bundle is a domain backwards, so its tail is no parent.
    is_bundle = request.app and request.app.bundle[: names.LONGEST] == domain
    return (names.host(domain),) if is_bundle else names.host_and_parents(domain)


def _system_keys(request: BidRequest) -> Sequence[object]:
    return (request.device and names.operating_system(request.device.os[: names.LONGEST]),)


# For each setting: the keys of one of its entries, and the keys that a request has.
_SETTINGS: dict[str, tuple[Callable[[Any], Iterable[object]], Keys]] = {
    "countries": (lambda entry: [names.country(entry)], lambda request: (request.country,)),
    "regions": (_keys_of_region, lambda request: (request.region, (request.country, request.region))),
    "metros": (lambda entry: [str(entry).strip()], lambda request: (request.metro,)),
    "domains": (names.spellings, _domain_keys),
    "device_types": (names.device_types, lambda request: (request.device and request.device.devicetype,)),
    "operating_systems": (lambda entry: [names.operating_system(entry)], _system_keys),
}


class _Dimension(NamedTuple):
    keys_of: Keys
    indifferent: int
    wanted: Index[object]
    barred: Index[object]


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
            self._by_deal.add(map(str, targeting.deals), ads)
            if not targeting.deals:
                self._any_deal |= ads if targeting.inventory != "open" else 0
                self.open_auction |= ads if targeting.inventory != "deals" else 0
        dimensions = (_dimension(setting, campaigns) for setting in _SETTINGS)
        self._dimensions = [one for one in dimensions if one.wanted or one.barred]

    def at_exchange(self, exchange: str) -> int:
        return self._by_exchange[exchange]

    def interested(self, request: BidRequest, exchange: str) -> int:
        ads = self._by_exchange[exchange]
        for keys_of, indifferent, wanted, barred in self._dimensions:
            keys = keys_of(request)
            ads &= indifferent | wanted.any_of(keys)
            if barred:
                ads &= ~barred.any_of(keys)
        return ads

    def in_deal(self, deal: str) -> int:
        return self._any_deal | self._by_deal.get(deal, 0)


def _dimension(setting: str, campaigns: Sequence[tuple[Targeting, int]]) -> _Dimension:
    keys_of_entry, keys_of_request = _SETTINGS[setting]
    indifferent = 0
    wanted = Index[object]()
    barred = Index[object]()
    for targeting, ads in campaigns:
        entries = getattr(targeting, setting)
        indifferent |= 0 if entries else ads
        for entry in entries:
            wanted.add(keys_of_entry(entry), ads)
        for entry in getattr(targeting, f"exclude_{setting}", ()):
            barred.add(keys_of_entry(entry), ads)
    return _Dimension(keys_of_request, indifferent, wanted, barred)
