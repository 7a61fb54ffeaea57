"""Whether a bid response is legal for its raw request, by OpenRTB's rules and none of the bidder's code.

    assert violations(request, response, rates={"USD": 1, "EUR": 1.1}) == []

Each may be JSON (bytes, text or parsed) or a protobuf message. `rates` says what one unit of each currency
is worth, and is needed only where a floor is in another currency than the bid.
"""

import json
import math
import re
from xml.etree import ElementTree

from google.protobuf.message import Message

MEDIA = {1: "banner", 2: "video", 3: "audio", 4: "native"}
INLINE_PROTOCOLS = {"1.0": 1, "2.0": 2, "3.0": 3, "4.0": 7, "4.1": 11, "4.2": 13, "4.3": 15}
WRAPPER_PROTOCOLS = {"1.0": 4, "2.0": 5, "3.0": 6, "4.0": 8, "4.1": 12, "4.2": 14, "4.3": 16}
SLACK = 1e-9


class NonsenseError(Exception):
    """A rule of the request cannot be read, so no bid can be known to keep it."""


def violations(request, response, rates=None):
    """The rules that the response breaks, as sentences. An empty body is a legal no-bid."""
    if not response:
        return []
    request, response = plain(request), plain(response)
    bids = [(seat.get("seat"), bid) for seat in response.get("seatbid", []) for bid in seat["bid"]]
    faults = [] if response["id"] == text(request.get("id")) else ["the response has another request's id"]
    if len({bid["id"] for _, bid in bids}) < len(bids):
        faults.append("two bids share an id")
    for seat, bid in bids:
        try:
            rules = list(_rules(request, bid, seat, response.get("cur", "USD"), rates or {}))
        except NonsenseError as error:
            rules = [(False, f"a rule of the request cannot be read: {error}")]
        faults += [f"impression {bid['impid']}: {fault}" for kept, fault in rules if not kept]
    return faults


def plain(document):
    """JSON or a message as dicts and lists."""
    if isinstance(document, Message):
        return {
            field.name: [_unpacked(one) for one in value] if field.is_repeated else _unpacked(value)
            for field, value in document.ListFields()
        }
    if isinstance(document, bytes):
        document = document.decode("utf-8-sig", "replace")
    return json.loads(document) if isinstance(document, str) else document


def _unpacked(value):
    return plain(value) if isinstance(value, Message) else value


def absent(value):
    return value is None or value in ("", [])


def text(value):
    return "" if absent(value) else str(value)


def number(value):
    """0 where it is absent."""
    if absent(value):
        return 0
    try:
        found = float({"true": 1, "yes": 1, "false": 0, "no": 0}.get(str(value).strip().lower(), value))
    except (TypeError, ValueError, OverflowError):
        raise NonsenseError(repr(value)) from None
    if not math.isfinite(found):
        raise NonsenseError(repr(value))
    return found


def items(value):
    if absent(value) or value == {}:
        return []
    if isinstance(value, str):
        return [word for one in value.split(",") if (word := one.strip(" \t[]\"'"))]
    return [one for one in value if one is not None] if isinstance(value, list) else [value]


def words(value):
    return [text(one) for one in items(value)]


def numbers(value):
    return [number(one) for one in items(value)]


def part(value):
    if not (absent(value) or isinstance(value, dict)):
        raise NonsenseError(repr(value))
    return value or {}


def floor_of(imp, deal, media, duration):
    """The floor and its currency: the deal's, then the player's, then the impression's."""
    timed = media in ("video", "audio")
    if deal and (floor := max(number(deal.get("bidfloor")), _timed_floor(deal, duration) * timed)) > 0:
        return floor, _currency(deal.get("bidfloorcur"))
    floor = (timed and _timed_floor(imp[media], duration)) or number(imp.get("bidfloor"))
    return max(floor, 0), _currency(imp.get("bidfloorcur"))


def _timed_floor(seller, duration):
    if not duration:
        return 0
    floors = [0, number(seller.get("mincpmpersec")) * duration]
    for band in map(part, items(seller.get("durfloors"))):
        if number(band.get("mindur")) <= duration <= (number(band.get("maxdur")) or math.inf):
            floors.append(number(band.get("bidfloor")))
    return max(floors)


def _currency(value):
    return text(value).strip().upper() or "USD"


def _host(value):
    return re.sub(r"^(\w+://)?(www\.)?", "", value.strip(' "').lower()).split("/")[0]


def _rules(request, bid, seat, currency, rates):
    """Each rule, as whether it is kept and what to say if not."""
    yield bool(bid["id"] and bid.get("crid") and bid.get("adomain")), "id, crid or adomain is missing"
    yield math.isfinite(bid["price"]) and bid["price"] > 0, "the price is not positive"
    yield all(len(bid.get(url, "")) < 500 for url in ("nurl", "lurl", "burl")), "a notice URL is too long"
    yield currency in ([_currency(one) for one in items(request.get("cur"))] or [currency]), "cur forbids it"
    yield seat in (words(request.get("wseat")) or [seat]), "the seat is not in wseat"
    yield seat not in words(request.get("bseat")), "the seat is in bseat"
    yield from _block_rules(request, bid)
    imps = [imp for imp in map(part, items(request.get("imp"))) if text(imp.get("id")) == bid["impid"]]
    yield bool(imps), "no impression has this id"
    for imp in imps:
        media = MEDIA[bid["mtype"]]
        yield not absent(imp.get(media)), f"the impression takes no {media}"
        if not absent(imp.get(media)):
            yield from _slot_rules(imp, media, bid)
            yield from _sale_rules(request, imp, media, bid, seat, currency, rates)


def _block_rules(request, bid):
    for blocked in map(_host, words(request.get("badv"))):
        yield not any(f".{_host(own)}".endswith(f".{blocked}") for own in bid["adomain"]), "badv blocks it"
    categories = [{code, code.split("-")[0]} for code in bid.get("cat", [])]
    blocked, allowed = (
        {word.strip('"').upper() for word in words(request.get(key))} for key in ("bcat", "acat")
    )
    comparable = bid.get("cattax", 1) == (number(request.get("cattax")) or 1)
    if blocked and categories:
        yield comparable and not any(family & blocked for family in categories), "bcat blocks it"
    if allowed:
        yield comparable and categories and all(family & allowed for family in categories), "acat omits it"
    if "bundle" in bid:
        yield bid["bundle"].lower() not in map(str.lower, words(request.get("bapp"))), "bapp blocks it"
    languages = [word.strip().lower()[:2] for key in ("wlang", "wlangb") for word in words(request.get(key))]
    if languages and "language" in bid:
        yield bid["language"] in languages, "wlang omits its language"


def _sale_rules(request, imp, media, bid, seat, currency, rates):
    pmp = part(imp.get("pmp"))
    if "dealid" not in bid:
        terms = part(request.get("pmp")) if absent(imp.get("pmp")) else pmp
        yield not number(terms.get("private_auction")), "a private auction takes only deals"
        yield from _price_rules(request, imp, None, media, bid, currency, rates)
        return
    readings = [
        [*_deal_rules(deal, bid, seat), *_price_rules(request, imp, deal, media, bid, currency, rates)]
        for deal in map(part, items(pmp.get("deals")))
        if text(deal.get("id")) == bid["dealid"]
    ]
    yield bool(readings), "the impression has no such deal"
    for rules in readings:
        yield from rules


def _deal_rules(deal, bid, seat):
    yield seat in (words(deal.get("wseat")) or words(deal.get("wseats")) or [seat]), "the deal omits the seat"
    if advertisers := set(map(_host, words(deal.get("wadomain")))):
        yield advertisers >= set(map(_host, bid["adomain"])), "the deal omits the advertiser"


def _price_rules(request, imp, deal, media, bid, currency, rates):
    floor, floor_currency = floor_of(imp, deal, media, bid.get("dur"))
    if floor and floor_currency != currency:
        known = floor_currency in rates and currency in rates
        yield known, f"the floor is in {floor_currency}, which has no rate"
        floor *= rates[floor_currency] / rates[currency] if known else 0
    yield bid["price"] >= floor - SLACK, f"{bid['price']} is under the floor of {floor}"
    if deal and (number(deal.get("at")) or number(request.get("at"))) == 3:
        yield abs(bid["price"] - floor) <= 1e-6 + SLACK, f"{bid['price']} is not the agreed price of {floor}"


def _slot_rules(imp, media, bid):
    slot = part(imp[media])
    markup = bid.get("adm") or json.dumps(bid["adm_native"])
    yield not set(bid.get("attr", [])) & set(numbers(slot.get("battr"))), "battr blocks it"
    yield set(bid.get("apis", [])) <= set(numbers(slot.get("api"))), "it needs an API that is not offered"
    yield "_url}" not in markup, "a placeholder is left in the markup"
    if number(imp.get("secure")):
        loaded = re.sub(r"""xmlns\S*=["'][^"']*""", "", markup)
        yield "http://" not in loaded.lower(), "the markup is not secure"
    check = {"banner": _banner_rules, "native": _native_rules}.get(media, _player_rules)
    yield from check(slot, bid, markup)


def _banner_rules(banner, bid, markup):
    w, h = bid["w"], bid["h"]
    sizes = [part(size) for size in items(banner.get("format"))]
    yield _fits_own_size(banner, w, h, bool(sizes)) or any(_fits(one, w, h) for one in sizes), "wrong size"
    for kind, tag in ((3, "<script"), (4, "<iframe")):
        yield not (kind in numbers(banner.get("btype")) and tag in markup.lower()), f"btype blocks {tag}>"


def _fits_own_size(banner, w, h, has_formats):
    for side, length in (("w", w), ("h", h)):
        exact, low, high = (number(banner.get(side + suffix)) for suffix in ("", "min", "max"))
        if not (low or exact) <= length <= (high or exact or (0 if has_formats else math.inf)):
            return False
    return True


def _fits(size, w, h):
    try:
        width, height, across, down, least = (
            number(size.get(key)) for key in ("w", "h", "wratio", "hratio", "wmin")
        )
    except NonsenseError:
        return False
    if width and height:
        return (width, height) == (w, h)
    return across > 0 and w * down == h * across and w >= least


def _player_rules(player, bid, markup):
    vast = ElementTree.fromstring(markup)
    wrapped = vast.find("{*}Ad/{*}Wrapper") is not None
    protocol = (WRAPPER_PROTOCOLS if wrapped else INLINE_PROTOCOLS).get(vast.get("version"))
    protocols = numbers(player.get("protocols")) or numbers(player.get("protocol"))
    yield protocol in (protocols or [protocol]), "the player does not take this VAST version"
    yield bid.get("protocol", protocol) == protocol, "the bid states another protocol than its VAST has"
    counters = [one.text.strip() for one in vast.findall("{*}Ad/*/{*}Impression") if one.text]
    yield bid.get("burl") in counters, "the VAST lacks our impression URL"
    linearity = 2 if vast.find(".//{*}NonLinear") is not None else 1
    yield number(player.get("linearity")) in (0, linearity), "wrong linearity"
    yield from _duration_rules(player, bid.get("dur"), vast.findtext(".//{*}Duration"))
    if files := vast.findall(".//{*}MediaFile"):
        yield any(_plays(player, file) for file in files), "no media file has an allowed type and bitrate"


def _duration_rules(player, duration, written):
    if written:
        hours, minutes, seconds = map(float, written.split(":"))
        yield duration == round(3600 * hours + 60 * minutes + seconds), "dur is not the VAST's duration"
    shortest, exact = number(player.get("minduration")), numbers(player.get("rqddurs"))
    longest = [limit for key in ("maxduration", "poddur") if (limit := number(player.get(key)))]
    if shortest > 0 or longest or exact:
        fits = duration and shortest <= duration <= min(longest, default=math.inf)
        yield fits and duration in (exact or [duration]), "wrong duration"


def _plays(player, file):
    mimes = {_mime(one) for one in words(player.get("mimes"))}
    low, high = number(player.get("minbitrate")), number(player.get("maxbitrate")) or math.inf
    in_range = "bitrate" not in file.attrib or low <= int(file.get("bitrate")) <= high
    return in_range and (not mimes or _mime(file.get("type")) in mimes)


def _mime(name):
    return name.split(";")[0].strip().lower().replace("audio/mp3", "audio/mpeg").replace("/jpg", "/jpeg")


def _native_rules(native, _bid, markup):
    request = plain(native.get("request_native") or native.get("request"))
    answer = json.loads(markup)
    slots = [part(slot) for slot in items(part(request.get("native") or request).get("assets"))]
    answer = answer.get("native", answer)
    assets = {asset["id"]: asset for asset in answer["assets"]}
    yield bool(assets and answer["link"]["url"]), "the native ad has no asset or no link"
    yield len(assets) == len(answer["assets"]), "two assets share an id"
    numbered = [(None if absent(slot.get("id")) else number(slot["id"]), slot) for slot in slots]
    yield assets.keys() <= {id for id, _ in numbered}, "an asset was not asked for"
    for id, slot in numbered:
        if id in assets:
            yield fills(slot, assets[id]), f"asset {id} does not fit"
        else:
            yield not number(slot.get("required")), f"the required asset {id} is missing"


def fills(slot, asset):
    kind = next(key for key in ("title", "img", "data") if key in asset)
    if absent(slot.get(kind)):
        return False
    wanted, given = part(slot[kind]), asset[kind]
    if kind != "title" and number(wanted.get("type")) not in (
        0,
        given.get("type", number(wanted.get("type"))),
    ):
        return False
    if kind != "img":
        return len(given.get("text", given.get("value"))) <= (number(wanted.get("len")) or math.inf)
    mimes = {_mime(one) for one in words(wanted.get("mimes"))}
    return (not mimes or _mime(f"image/{given['url'].rpartition('.')[2]}") in mimes) and all(
        given[side] >= least
        if (least := number(wanted.get(f"{side}min")))
        else number(wanted.get(side)) in (0, given[side])
        for side in "wh"
    )
