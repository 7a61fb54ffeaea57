"""The IAB's DSA Transparency extension: who is behind an ad, and who shows the notice that says so."""

from typing import Any

from bidder.config import Campaign, Creative
from bidder.openrtb.request import DsaRequest

_OPTIONAL = 1
_CANNOT_RENDER, _WILL_RENDER = 0, 2
_SEND_NO_DATA, _SEND_DATA = 0, 2
_BASIC_ADVERTISING = 2
"""Context, device and coarse place, which is all that campaigns can target."""


def is_required(dsa: DsaRequest) -> bool:
    return dsa.dsarequired > _OPTIONAL or bool(dsa.unreadable)


def is_wanted(dsa: DsaRequest) -> bool:
    return dsa.dsarequired == _OPTIONAL or dsa.datatopub == _SEND_DATA or is_required(dsa)


def notice_wanted(dsa: DsaRequest) -> bool | None:
    """Whether the creative must show the notice itself, or must not. None where either will do."""
    if dsa.pubrender == _CANNOT_RENDER:
        return True
    return False if dsa.pubrender == _WILL_RENDER else None


class DsaAnswer:
    """One ad's `ext.dsa`."""

    def __init__(self, campaign: Campaign, creative: Creative, domain: str) -> None:
        self._names: dict[str, Any] = {
            "behalf": campaign.advertiser,
            "paid": campaign.payer or campaign.advertiser,
            "adrender": int(creative.dsa_notice),
        }
        self._whole = self._names | {"transparency": [{"domain": domain, "dsaparams": [_BASIC_ADVERTISING]}]}

    def to(self, dsa: DsaRequest) -> dict[str, Any]:
        return self._names if dsa.datatopub == _SEND_NO_DATA else self._whole
