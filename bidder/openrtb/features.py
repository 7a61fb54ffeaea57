"""What the model is told about an impression."""

from bidder import names
from bidder.config.fields import Format
from bidder.openrtb.request import Banner, BidRequest, Imp, Player

MAX_FEATURE = 128
UNKNOWN = "unknown"
FEATURES = (
    *("exchange", "publisher", "domain", "placement", "format", "size", "position"),
    *("device_type", "os", "country", "region", "hour", "weekday"),
)

_NUMBERS = tuple(str(number) for number in range(24))
_EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday.


def features_of(request: BidRequest, imp: Imp, exchange: str, now: float, media: Format) -> dict[str, str]:
    """The thirteen features. Hour and weekday are in UTC, and Monday is 0."""
    site, app, dooh = request.site, request.app, request.dooh
    # Some exchanges send an empty site beside the app.
    publisher = (site and site.publisher) or (app and app.publisher) or (dooh and dooh.publisher)
    device = request.device
    slot = imp.banner if media == "banner" else imp.video if media == "video" else None
    hours = int(now) // 3600
    return {
        "exchange": exchange,
        "publisher": (publisher and publisher.id[:MAX_FEATURE]) or UNKNOWN,
        "domain": domain_of(request)[:MAX_FEATURE] or UNKNOWN,
        "placement": imp.tagid[:MAX_FEATURE] or UNKNOWN,
        "format": media,
        "size": _size(slot) if slot else UNKNOWN,
        "position": UNKNOWN if slot is None or slot.pos is None else str(slot.pos),
        "device_type": str(device.devicetype) if device and device.devicetype else UNKNOWN,
        "os": (device and device.os[:MAX_FEATURE]) or UNKNOWN,
        "country": request.country or UNKNOWN,
        "region": request.region or UNKNOWN,
        "hour": _NUMBERS[hours % 24],
        "weekday": _NUMBERS[(hours // 24 + _EPOCH_WEEKDAY) % 7],
    }


def domain_of(request: BidRequest) -> str:
    """The site's domain or the app's bundle. Of a page's URL, which can name a person, only the host."""
    if site := request.site or request.dooh:
        domain = site.domain or site.page
        if domain:
            return names.host(domain[: names.LONGEST]) if "/" in domain or "?" in domain else domain
    return request.app.bundle if request.app else ""


def _size(slot: Banner | Player) -> str:
    if slot.w and slot.h:
        return f"{slot.w}x{slot.h}"
    if isinstance(slot, Banner):
        for size in slot.format:
            if size.w and size.h:
                return f"{size.w}x{size.h}"
    return UNKNOWN
