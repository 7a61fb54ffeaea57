"""Which ads a request's privacy signals and DSA terms leave, and what a bid must then carry."""

from collections.abc import Sequence
from typing import Any

from msgspec import Struct

from bidder import names
from bidder.config import Config, Privacy
from bidder.matching.masks import Index
from bidder.openrtb.ads import Ad
from bidder.openrtb.request import BidRequest, DsaRequest
from bidder.privacy import dsa, macros
from bidder.privacy.signals import Signals, consents, signals_of
from bidder.privacy.tcf import Purpose


class _Reading(Struct):
    request: BidRequest
    signals: Signals
    refused: int | None = None


class PrivacyIndex:
    def __init__(self, config: Config, ads: Sequence[Ad]) -> None:
        self.tracking = 0
        """The ads that declare vendors or tracks. No string is read unless one of them could bid."""
        self.macros = [macros.macros_in(f"{ad.creative.markup} {ad.creative.vast_url}") for ad in ads]
        self._gdpr_countries = frozenset(map(names.country, config.privacy.gdpr_countries))
        self._latest: _Reading | None = None
        self._by_vendor = Index[int]()
        self._without_vendors = 0
        self._by_notice = Index[bool | None]()
        self._answers: dict[int, dsa.DsaAnswer] = {}
        campaigns = {campaign.id: campaign for campaign in config.campaigns}
        domain = config.privacy.dsa_domain or names.host(config.server.public_url or config.server.http)
        for position, ad in enumerate(ads):
            bit = 1 << position
            creative = ad.creative
            if creative.tracks:
                self.tracking |= bit
                self._by_vendor.add(creative.vendors, bit)
                self._without_vendors |= 0 if creative.vendors else bit
            if (campaign := campaigns[ad.campaign_id]).advertiser:
                self._by_notice.add((None, creative.dsa_notice), bit)
                self._answers[position] = dsa.DsaAnswer(campaign, creative, domain)
        self._purposes = {vendor: _purposes_of(vendor, config.privacy) for vendor in self._by_vendor}

    def refused(self, request: BidRequest) -> int:
        """The ads that may not track this user."""
        reading = self._reading(request)
        if reading.refused is None:
            reading.refused = self._refused_by(reading.signals)
        return reading.refused

    def _reading(self, request: BidRequest) -> _Reading:
        """The latest is kept, since a request comes again for each of its bids and runners-up."""
        reading = self._latest
        if reading is None or reading.request is not request:
            reading = self._latest = _Reading(request, signals_of(request, self._gdpr_countries))
        return reading

    def _refused_by(self, signals: Signals) -> int:
        strings = consents(signals)
        if strings is None:
            return self.tracking
        # A TC string gives consent to the vendors that it names, so none to a tracker without an id.
        refused = self._without_vendors if strings else 0
        for string in strings:
            for vendor, ads in self._by_vendor.items():
                if not string.allows(vendor, self._purposes[vendor]):
                    refused |= ads
        return refused

    def meeting(self, terms: DsaRequest, ads: int) -> int:
        """The ads that may bid under these DSA terms."""
        return ads & self._able_to_answer(terms) if dsa.is_required(terms) else ads

    def dsa_answer(self, terms: DsaRequest, position: int) -> dict[str, Any] | None:
        """None also where it is optional and would be refused over who shows the notice."""
        if dsa.is_wanted(terms) and self._able_to_answer(terms) >> position & 1:
            return self._answers[position].to(terms)
        return None

    def macro_values(self, request: BidRequest, position: int) -> list[tuple[str, str]]:
        signals = self._reading(request).signals
        return [(macro, macros.value_of(macro, signals)) for macro in self.macros[position]]

    def _able_to_answer(self, terms: DsaRequest) -> int:
        return self._by_notice.get(dsa.notice_wanted(terms), 0)


def _purposes_of(vendor: int, settings: Privacy) -> list[Purpose]:
    for declared in settings.vendors:
        if declared.id == vendor:
            return [
                Purpose(one, one in declared.consent, one in declared.flexible)
                for one in (*declared.consent, *declared.legitimate_interest)
            ]
    return [Purpose(one, by_consent=True) for one in settings.purposes]
