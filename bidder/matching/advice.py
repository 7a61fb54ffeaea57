"""Settings that are valid, but will not do what their author probably expects."""

import re
from collections.abc import Sequence

from bidder.config import Config
from bidder.openrtb.ads import Ad
from bidlift.errors import listing

# Where the click URL is the link itself, and not a tracker beside it.
_FOLLOWED = re.compile(
    r"""(?:href\s*=\s*["']?|"url"\s*:\s*"|ClickThrough[^>]*>\s*(?:<!\[CDATA\[\s*)?)\{click_url\}"""
)


def serves_https(config: Config) -> bool:
    url = config.server.public_url
    return url.startswith("https://") if url else config.server.tls_certificate is not None


def warnings_about(config: Config, ads: Sequence[Ad]) -> list[str]:
    https = serves_https(config)
    faults = {
        "public_url is not https, so creatives that carry our URLs skip secure impressions": [
            ad for ad in ads if ad.holds_our_urls and not https
        ],
        "Creatives without a duration skip requests that limit it": [
            ad for ad in ads if ad.vast and not ad.creative.duration
        ],
        "Creatives that link to {click_url} need a landing_url, or a click leads nowhere": [
            ad for ad in ads if not ad.creative.landing_url and _FOLLOWED.search(ad.creative.markup)
        ],
    }
    return [
        f"{fault}: {listing(ad.creative.id for ad in found)}." for fault, found in faults.items() if found
    ]
