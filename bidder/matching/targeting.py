"""What the campaigns ask of a request."""

from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from bidder import names
from bidder.config import Targeting
from bidder.matching.masks import Index, Memo, without
from bidder.openrtb.features import domain_of
from bidder.openrtb.request import BidRequest

# For each setting. With 10,000 creatives, a full memo takes under 8 MB.
_MOST_REMEMBERED = 4096


def _keys_of_region(text: str) -> Iterable[object]:
    """US-CA is California alone; CA is a region of that name in any country."""
    code = text.strip().upper()
    region = names.region(text)
    return [code if region == code else (names.country(code.partition("-")[0]), region)]


def _domain(request: BidRequest) -> str | tuple[str]:
    """A bundle comes in a tuple, to tell it from a site of the same name."""
    domain = domain_of(request)[: names.LONGEST]
    return (domain,) if request.app and request.app.bundle[: names.LONGEST] == domain else domain


def _domain_keys(domain: str | tuple[str]) -> Sequence[object]:
    # A bundle is a domain backwards, so its tail is no parent.
    return names.host_and_parents(domain) if isinstance(domain, str) else (names.host(domain[0]),)


class _Setting(NamedTuple):
    keys_of_entry: Callable[[Any], Iterable[object]]
    value_of: Callable[[BidRequest], object]
    """All that the setting reads of a request."""
    keys_of_value: Callable[[Any], Sequence[object]] = lambda value: (value,)


_SETTINGS = {
    "countries": _Setting(lambda entry: [names.country(entry)], attrgetter("country")),
    "regions": _Setting(_keys_of_region, attrgetter("country", "region"), lambda place: (place[1], place)),
    "metros": _Setting(lambda entry: [str(entry).strip()], attrgetter("metro")),
    "domains": _Setting(names.spellings, _domain, _domain_keys),
    "device_types": _Setting(
        names.device_types, lambda request: request.device and request.device.devicetype
    ),
    "operating_systems": _Setting(
        lambda entry: [names.operating_system(entry)],
        lambda request: request.device and request.device.os[: names.LONGEST],
        lambda system: (system and names.operating_system(system),),
    ),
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
            self._by_deal.add(map(str, targeting.deals), ads)
            if not targeting.deals:
                self._any_deal |= ads if targeting.inventory != "open" else 0
                self.open_auction |= ads if targeting.inventory != "deals" else 0
        self._dimensions = [
            (setting.value_of, admitted)
            for name, setting in _SETTINGS.items()
            if (admitted := _admitted_by(name, campaigns)) is not None
        ]

    def at_exchange(self, exchange: str) -> int:
        return self._by_exchange[exchange]

    def interested(self, request: BidRequest, exchange: str) -> int:
        ads = self._by_exchange[exchange]
        for value_of, admitted in self._dimensions:
            ads &= admitted[value_of(request)]
        return ads

    def in_deal(self, deal: str) -> int:
        return self._any_deal | self._by_deal.get(deal, 0)


def _admitted_by(setting: str, campaigns: Sequence[tuple[Targeting, int]]) -> Memo[object, int] | None:
    """The ads that the setting admits for each value in a request. None if no campaign has the setting."""
    keys_of_entry, _, keys_of_value = _SETTINGS[setting]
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

    def admitted(value: object) -> int:
        ads = indifferent
        keys = keys_of_value(value)
        if named := wanted.any_of(keys):
            ads |= named
        return without(ads, barred.any_of(keys)) if barred else ads

    return Memo(admitted, _MOST_REMEMBERED) if wanted or barred else None
