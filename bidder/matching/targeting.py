"""What the campaigns ask of a request."""

from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from bidder import names
from bidder.config import Targeting
from bidder.matching.masks import Index, Memo, without
from bidder.openrtb.features import domain_of
from bidder.openrtb.request import BidRequest

# For each memo. With 10,000 creatives, a full memo takes under 13 MB.
_MOST_REMEMBERED = 4096


def _keys_of_region(text: str) -> Iterable[object]:
    """US-CA is California alone; CA is a region of that name in any country."""
    code = text.strip().upper()
    region = names.region(text)
    return [code if region == code else (names.country(code.partition("-")[0]), region)]


def _domain(request: BidRequest) -> str | tuple[str]:
    """A bundle comes in a tuple, to tell it from a site of the same name."""
    domain = domain_of(request)
    return (domain,) if request.app and request.app.bundle == domain else domain


def _domain_keys(domain: str | tuple[str]) -> Sequence[object]:
    if isinstance(domain, str):
        return names.host_and_parents(domain[: names.LONGEST])
    # A bundle is a domain backwards, so its tail is no parent.
    return (names.host(domain[0][: names.LONGEST]),)


class _Setting(NamedTuple):
    keys_of_entry: Callable[[Any], Iterable[object]]
    keys_of_value: Callable[[Any], Sequence[object]] = lambda value: (value,)


_SETTINGS = {
    "countries": _Setting(lambda entry: [names.country(entry)]),
    "regions": _Setting(_keys_of_region, lambda place: (place[1], place)),
    "metros": _Setting(lambda entry: [str(entry).strip()]),
    "domains": _Setting(names.spellings, _domain_keys),
    "device_types": _Setting(names.device_types),
    "operating_systems": _Setting(
        lambda entry: [names.operating_system(entry)],
        lambda system: (system and names.operating_system(system[: names.LONGEST]),),
    ),
}
# What a request has for the settings that meet many values. The others share one look-up.
_VALUES: dict[str, Callable[[BidRequest], object]] = {
    "regions": attrgetter("country", "region"),
    "metros": attrgetter("metro"),
    "domains": _domain,
}
_AUDIENCE = ("countries", "device_types", "operating_systems")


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
        rules = {name: _admitted_by(name, campaigns) for name in _SETTINGS}
        self._audience_rules = [rules[name] for name in _AUDIENCE]
        self._by_audience = Memo(self._admitted_to_audience, _MOST_REMEMBERED)
        self._dimensions = [
            (value_of, Memo(rule, _MOST_REMEMBERED))
            for name, value_of in _VALUES.items()
            if (rule := rules[name])
        ]

    def at_exchange(self, exchange: str) -> int:
        return self._by_exchange[exchange]

    def interested(self, request: BidRequest, exchange: str) -> int:
        if device := request.device:
            ads = self._by_audience[exchange, request.country, device.devicetype, device.os]
        else:
            ads = self._by_audience[exchange, request.country, None, None]
        for value_of, admitted in self._dimensions:
            ads &= admitted[value_of(request)]
        return ads

    def in_deal(self, deal: str) -> int:
        return self._any_deal | self._by_deal.get(deal, 0)

    def _admitted_to_audience(self, audience: tuple[str, str | None, int | None, str | None]) -> int:
        exchange, *values = audience
        ads = self._by_exchange[exchange]
        for rule, value in zip(self._audience_rules, values, strict=True):
            if rule:
                ads &= rule(value)
        return ads


def _admitted_by(setting: str, campaigns: Sequence[tuple[Targeting, int]]) -> Callable[[object], int] | None:
    """The ads that the setting admits for each value in a request. None if no campaign has the setting."""
    keys_of_entry, keys_of_value = _SETTINGS[setting]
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

    return admitted if wanted or barred else None
