"""Settings that are valid, but will not do what their author probably expects."""

import re
from collections.abc import Collection, Iterator, Sequence

from bidder.config import Config
from bidder.config.markup import PLACEHOLDER
from bidder.openrtb.ads import Ad
from bidlift.errors import listing

# Where the click URL is the link itself, and not a tracker beside it.
_FOLLOWED = re.compile(
    r"""(?:href\s*=\s*["']?|"url"\s*:\s*"|ClickThrough[^>]*>\s*(?:<!\[CDATA\[\s*)?)"""
    r"\{(?:exchange_)?click_url\}"
)
# Not a script's ${name}, which is its own business.
_LIKE_PLACEHOLDER = re.compile(r"(?<!\$)\{\s*[\w-]*[_-]url\s*\}", re.I)
_PLACEHOLDERS = "{click_url}, {exchange_click_url}, {conversion_url} and {bill_url}"


def serves_https(config: Config) -> bool:
    url = config.server.public_url
    return url.startswith("https://") if url else config.server.tls_certificate is not None


def warnings_about(config: Config, ads: Sequence[Ad], with_our_urls: Collection[Ad]) -> list[str]:
    https = serves_https(config)
    faults = {
        "public_url is not https, so creatives that carry our URLs skip secure impressions": [
            ad for ad in ads if not https and ad in with_our_urls
        ],
        "Creatives without a duration skip requests that limit it": [
            ad for ad in ads if ad.vast and not ad.creative.duration
        ],
        "Creatives that link to {click_url} need a landing_url, or a click leads nowhere": [
            ad for ad in ads if not ad.creative.landing_url and _FOLLOWED.search(ad.creative.markup)
        ],
        "Different ads share an id, so each goes out under a crid with a suffix of its own": [
            ad for ad in ads if ad.shares_id
        ],
    }
    for ad in ads:
        for unknown in dict.fromkeys(_LIKE_PLACEHOLDER.findall(ad.creative.markup)):
            if not PLACEHOLDER.fullmatch(unknown):
                faults.setdefault(f"{unknown} is none of {_PLACEHOLDERS}, and is sent as it is", []).append(
                    ad
                )
    return [
        *(
            f"{fault}: {listing(dict.fromkeys(ad.creative.id for ad in found))}."
            for fault, found in faults.items()
            if found
        ),
        *_unheard_events(config),
        *_empty_flights(config),
    ]


def changed_ads(earlier: Sequence[Ad], ads: Sequence[Ad]) -> list[str]:
    """A warning, if a reload has put another ad under a crid that was in use."""
    digests = {ad.crid(): ad.digest for ad in earlier}
    changed = [ad.creative.id for ad in ads if digests.get(ad.crid(), ad.digest) != ad.digest]
    warning = "Exchanges review an ad once for each id, so give these changed creatives new ones"
    return [f"{warning}: {listing(dict.fromkeys(changed))}."] if changed else []


def _empty_flights(config: Config) -> Iterator[str]:
    for campaign in config.campaigns:
        start, end = campaign.period(config.server.zone)
        if end <= start:
            yield f"{campaign.id!r} ends before it starts, so it never bids. To pause it, set paused = true."


def _unheard_events(config: Config) -> Iterator[str]:
    for campaign in config.learning():
        needed = "click_url}" if campaign.goal == "cpc" else "conversion_url}"
        if not any(needed in creative.markup for creative in campaign.creatives):
            yield f"{campaign.id!r} cannot learn its rate, because none of its creatives has {{{needed}."
