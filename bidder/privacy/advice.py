"""Creatives whose privacy settings are valid, but probably not what their author meant."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from bidder.config import Config, Creative
from bidder.config.markup import read_native
from bidder.privacy import macros
from bidlift.errors import listing

# In HTML, and in VAST: verification scripts, framed companions and VPAID.
_SCRIPT_OR_FRAME = re.compile(
    r"<(?:script|i?frame|(?:\w+:)?(?:JavaScript|IFrame)Resource)\b|application/(?:x-)?javascript", re.I
)
_SCRIPT_TRACKER = 2


def privacy_warnings(config: Config) -> list[str]:
    faulty = defaultdict(list)
    for creative in (one for campaign in config.campaigns for one in campaign.creatives):
        for fault in _faults(creative):
            faulty[fault].append(creative.id)
    return [f"{fault}: {listing(ids)}." for fault, ids in faulty.items()]


def _faults(creative: Creative) -> Iterator[str]:
    if creative.tracks is None and _loads_script_or_frame(creative):
        yield (
            "Creatives that load a script or a frame, and declare neither vendors nor tracks, "
            "bid whatever the user has refused"
        )
    if creative.tracks and (unlisted := macros.vendors_in(creative.markup).difference(creative.vendors)):
        yield f"Consent is not checked for {_vendors(unlisted)}, named in a macro but not in vendors"
    for macro in macros.misspelt_in(creative.markup):
        yield f"{macro} is no consent macro like ${{GDPR_CONSENT_755}}, and is sent as it is"


def _vendors(ids: Iterable[int]) -> str:
    return " and ".join(f"vendor {one}" for one in sorted(ids))


def _loads_script_or_frame(creative: Creative) -> bool:
    if creative.format != "native":
        return _SCRIPT_OR_FRAME.search(creative.markup) is not None
    ad = read_native(creative.markup)
    return bool(ad.jstracker) or any(tracker.method == _SCRIPT_TRACKER for tracker in ad.eventtrackers)
