"""A creative made ready to be sent: its markup is split once, so that a bid only joins the pieces."""

import html
import re
from typing import NamedTuple
from xml.parsers import expat

import msgspec
from msgspec.structs import replace

from bidder.config import Creative
from bidder.config.markup import PLACEHOLDER, AssetKind, NativeAd, read_native, read_vast

# Text in which an entity is not decoded, so that a URL must go in as it is.
_VERBATIM = re.compile(r"(<!\[CDATA\[.*?\]\]>|<script\b.*?</script>)", re.I | re.S)
# No XML document can hold this character.
_BILL_MARK = "\0"


class Urls(NamedTuple):
    """A bid's signed notice URLs."""

    win: str
    loss: str
    bill: str
    click: str
    conversion: str


class NativeFill(NamedTuple):
    """How a native ad answers one request."""

    assets: list[tuple[int, AssetKind]]
    """The request's id for each asset that is sent."""
    version: str
    wrapped: bool
    as_message: bool


class _Gap(NamedTuple):
    url: int
    """Its position in `Urls`."""
    escaped: bool
    text_after: str


class Ad:
    """One creative of one campaign."""

    def __init__(self, campaign_id: str, creative: Creative) -> None:
        self.campaign_id = campaign_id
        self.creative = creative
        self.native = read_native(creative.markup) if creative.format == "native" else None
        timed = creative.format in ("video", "audio")
        self.vast = read_vast(creative.markup, creative.protocol) if timed else None
        self._start, self._gaps = _split(_with_impression(self.vast.xml) if self.vast else creative.markup)

    @property
    def holds_our_urls(self) -> bool:
        return bool(self._gaps)

    def markup(self, urls: Urls, fill: NativeFill | None) -> str:
        """The `adm`. Nothing of the request reaches it but a native layout's asset numbers."""
        if self.native and fill:
            return _native_markup(self.native, urls, fill)
        text = self._start
        for position, escaped, text_after in self._gaps:
            text += (html.escape(urls[position]) if escaped else urls[position]) + text_after
        return text


def _split(markup: str) -> tuple[str, list[_Gap]]:
    texts, holes = [""], []
    for number, stretch in enumerate(_VERBATIM.split(markup)):
        first, *rest = re.split(f"{PLACEHOLDER.pattern}|(?<=<!\\[CDATA\\[){_BILL_MARK}", stretch)
        texts[-1] += first
        texts += rest[1::2]
        holes += [(Urls._fields.index(name or "bill"), number % 2 == 0) for name in rest[::2]]
    return texts[0], [_Gap(*hole, text) for hole, text in zip(holes, texts[1:], strict=True)]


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
    return f"{source[:at].decode()}<{tag}><![CDATA[{_BILL_MARK}]]></{tag}>{source[at:].decode()}"


def _native_markup(ad: NativeAd, urls: Urls, fill: NativeFill) -> str:
    by_kind = {asset.kind: asset for asset in ad.assets}
    assets = tuple(replace(by_kind[kind], id=number) for number, kind in fill.assets)
    answer = replace(ad, assets=assets, ver=fill.version)
    text = msgspec.json.encode({"native": answer} if fill.wrapped else answer).decode()
    return PLACEHOLDER.sub(lambda found: msgspec.json.encode(getattr(urls, found[1])).decode()[1:-1], text)
