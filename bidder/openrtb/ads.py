"""A creative made ready to be sent: its markup is split once, so that a bid only joins the pieces."""

import hashlib
import html
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple
from urllib.parse import quote
from xml.parsers import expat

import msgspec
from msgspec.structs import replace

from bidder.config import Campaign, Creative
from bidder.config.markup import PLACEHOLDER, AssetKind, EventTracker, NativeAd, read_native, read_vast

IMPRESSION_EVENT = IMAGE_METHOD = 1
"""OpenRTB Native's numbers for the tracker that bills."""

# Text in which an entity is not decoded, so that a URL must go in as it is.
_VERBATIM = re.compile(r"(<!\[CDATA\[.*?\]\]>|<script\b.*?</script>)", re.I | re.S)
_PIXEL = '<img src="{bill_url}" width="1" height="1" alt="" style="display:none">'
_DIGEST_LENGTH = 8


class Urls(msgspec.Struct, gc=False):
    """A bid's signed notice URLs."""

    win: str
    loss: str
    bill: str
    click: str
    conversion: str


class NativeFill(msgspec.Struct, gc=False, frozen=True):
    """How a native ad answers one request."""

    assets: tuple[tuple[int, AssetKind], ...]
    """The request's id for each asset that is sent."""
    version: str
    wrapped: bool
    as_message: bool
    takes_event_tracker: bool
    """Whether the request offers `eventtrackers` for an impression's pixel. If not, `imptrackers` serves."""


class _Gap(NamedTuple):
    url: str
    """Its name in `Urls`."""
    escape: Callable[[str], str]
    text_after: str


class Template:
    """Markup with gaps for a bid's URLs. ``escape`` is for text that is neither HTML nor XML."""

    def __init__(self, markup: str, click_macro: str, escape: Callable[[str], str] | None = None) -> None:
        texts, holes = [""], []
        for number, stretch in enumerate([markup] if escape else _VERBATIM.split(markup)):
            first, *rest = PLACEHOLDER.split(stretch)
            texts[-1] += first
            for name, text in zip(rest[::2], rest[1::2], strict=True):
                chosen: Callable[[str], str] = escape or (str if number % 2 else _inside_html)
                if name == "exchange_click" and click_macro:
                    texts[-1] += click_macro
                    chosen = partial(quote, safe="")
                holes.append((name.removeprefix("exchange_"), chosen))
                texts.append(text)
        self._start = texts[0]
        self._gaps = [_Gap(*hole, text) for hole, text in zip(holes, texts[1:], strict=True)]
        self.has_gaps = bool(holes)

    def fill(self, urls: Urls) -> str:
        text = self._start
        for url, escape, text_after in self._gaps:
            text = f"{text}{escape(getattr(urls, url))}{text_after}"
        return text


def _inside_html(url: str) -> str:
    # Most URLs need no escaping, and looking takes a fifth of the time.
    return html.escape(url) if "&" in url or '"' in url or "'" in url or "<" in url or ">" in url else url


class Ad:
    """One creative of one campaign."""

    def __init__(self, campaign_id: str, creative: Creative) -> None:
        self.campaign_id = campaign_id
        self.creative = creative
        self.native = read_native(creative.markup) if creative.format == "native" else None
        timed = creative.format in ("video", "audio")
        self.vast = read_vast(creative.markup, creative.protocol) if timed else None
        self.billed_markup = _with_impression(self.vast.xml) if self.vast else creative.markup
        """With a tracker for the bill. A native ad gets its own when a request says which kind it takes."""
        if creative.format == "banner" and "{bill_url}" not in creative.markup:
            self.billed_markup += _PIXEL
        self.shares_id = False
        """Whether a different ad has the same id."""
        shown = (creative.markup, creative.domains, creative.width, creative.height, creative.landing_url)
        self.digest = hashlib.sha256(msgspec.json.encode((creative.id, shown))).hexdigest()[:_DIGEST_LENGTH]

    def crid(self, most_bytes: int = 0) -> str:
        """Its id. If that is another ad's too or is too long, a digest of the ad keeps it apart."""
        name = self.creative.id.encode()
        if not (self.shares_id or 0 < most_bytes < len(name)):
            return self.creative.id
        stem = name[: most_bytes - _DIGEST_LENGTH - 1] if most_bytes else name
        return f"{stem.decode(errors='ignore')}-{self.digest}"


def ads_of(campaigns: Sequence[Campaign]) -> list[Ad]:
    ads = [Ad(campaign.id, creative) for campaign in campaigns for creative in campaign.creatives]
    digests = defaultdict(set)
    for ad in ads:
        digests[ad.creative.id].add(ad.digest)
    # None keeps the bare id, which would pass to another ad when the file is reordered.
    for ad in ads:
        ad.shares_id = len(digests[ad.creative.id]) > 1
    return ads


def _with_impression(xml: str) -> str:
    """Add an <Impression> for the bill where VAST's schema expects one, and change nothing else."""
    source = xml.encode()
    parser = expat.ParserCreate("utf-8")
    path: list[str] = []
    places: list[tuple[int, str]] = []

    def note(parents: list[str]) -> None:
        if len(parents) == 3 and (found := re.fullmatch(r"(.*:)?(?:InLine|Wrapper)", parents[2])):
            places.append((parser.CurrentByteIndex, f"{found[1] or ''}Impression"))

    def start(name: str, _attributes: object) -> None:
        if name.endswith(("Impression", "Creatives")):
            note(path)
        path.append(name)

    def end(_name: str) -> None:
        note(path)
        path.pop()

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.Parse(source, True)
    at, tag = places[0]
    return f"{source[:at].decode()}<{tag}><![CDATA[{{bill_url}}]]></{tag}>{source[at:].decode()}"


def native_template(ad: NativeAd, fill: NativeFill, *, wrapped: bool, add_bill: bool) -> Template:
    by_kind = {asset.kind: asset for asset in ad.assets}
    assets = tuple(replace(by_kind[kind], id=number) for number, kind in fill.assets)
    answer = replace(ad, assets=assets, ver=fill.version)
    if add_bill and fill.takes_event_tracker:
        tracker = EventTracker(IMPRESSION_EVENT, IMAGE_METHOD, "{bill_url}")
        answer = replace(answer, eventtrackers=(*ad.eventtrackers, tracker))
    elif add_bill:
        answer = replace(answer, imptrackers=(*ad.imptrackers, "{bill_url}"))
    text = msgspec.json.encode({"native": answer} if wrapped else answer).decode()
    return Template(text, "", _inside_json)


def _inside_json(text: str) -> str:
    return msgspec.json.encode(text).decode()[1:-1]
