"""The [privacy] section."""

from typing import Annotated

import msgspec

from bidder import names
from bidder.config.fields import Section, matching, require_unique
from bidder.privacy.tcf import CONSENT_ONLY

# The European Economic Area, the parts of it that have country codes of their own, and the United Kingdom.
_GDPR_COUNTRIES = (
    "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK "
    "AX GF GP MF MQ RE YT GB"
)

VendorId = Annotated[int, msgspec.Meta(ge=1, le=65_535)]
Purposes = tuple[Annotated[int, msgspec.Meta(ge=1, le=24)], ...]
Domain = Annotated[
    str, matching(r"^(?:[a-z0-9-]{1,63}\.){1,9}[a-z0-9-]{1,63}\Z", "a domain like dsp.example")
]


class Vendor(Section, frozen=True, kw_only=True):
    """The TCF purposes that a vendor's tags need, each under the basis that the vendor declared for it."""

    id: VendorId
    consent: Purposes = ()
    legitimate_interest: Purposes = ()
    flexible: Purposes = ()

    def __post_init__(self) -> None:
        purposes = (*self.consent, *self.legitimate_interest)
        if not purposes:
            raise ValueError("give the vendor's purposes in consent, legitimate_interest or both")
        require_unique("a purpose has one basis, but these are repeated", map(str, purposes))
        if barred := CONSENT_ONLY.intersection(self.legitimate_interest):
            raise ValueError(f"purpose {min(barred)} needs consent, and cannot be in legitimate_interest")
        if stray := set(self.flexible).difference(purposes):
            raise ValueError(
                f"the flexible purpose {min(stray)} must be in consent or legitimate_interest too"
            )


class Privacy(Section, frozen=True, kw_only=True):
    purposes: Annotated[Purposes, msgspec.Meta(min_length=1)] = (1, 2)
    """Those to which the user must consent, for a vendor that `vendors` does not describe."""
    vendors: tuple[Vendor, ...] = ()
    gdpr_countries: tuple[str, ...] = tuple(_GDPR_COUNTRIES.split())
    """Where GDPR is taken to apply when a request does not say."""
    dsa_domain: Domain | None = None
    """Who chose the ad, for DSA's `transparency`. The host of the public URL if left out."""

    def __post_init__(self) -> None:
        require_unique("these vendors are repeated", (str(vendor.id) for vendor in self.vendors))
        for country in self.gdpr_countries:
            if names.country(country) not in names.COUNTRIES:
                raise ValueError(f"{country!r} is no ISO 3166 country code; give one like DE or DEU")
