"""What a creative's markup says about itself: HTML, VAST or a native response."""

import re
from dataclasses import dataclass
from html import unescape
from typing import Annotated
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import msgspec

PLACEHOLDER = re.compile(r"\{(click|exchange_click|conversion|bill)_url\}")

# OpenRTB's protocol numbers for each VAST version: inline, then wrapper.
_PROTOCOLS = {
    "1.0": (1, 4),
    "2.0": (2, 5),
    "3.0": (3, 6),
    "4.0": (7, 8),
    "4.1": (11, 12),
    "4.2": (13, 14),
    "4.3": (15, 16),
}
_IMAGE_TYPES = {"gif": "gif", "jpeg": "jpeg", "jpg": "jpeg", "png": "png", "svg": "svg+xml", "webp": "webp"}
# Namespaces and doctypes look like URLs, but nothing is loaded from them.
_NOT_LOADED = re.compile(
    r"""(?:xmlns[:\w]*|schemaLocation)\s*=\s*(?:"[^"]*"|'[^']*')|<!doctype[^>]*>""", re.I
)
_IMAGE = re.compile(r"""<img\b[^>]*?\ssrc\s*=\s*["']?([^"'\s>]+)[^>]*""", re.I)
_ONE_PIXEL = re.compile(r"""\b(?:width|height)\s*[=:]\s*["']?[01](?![\d.])|display\s*:\s*none""", re.I)
_GRAPHICS = re.compile(r"<(?:img|svg|picture|video|canvas|object|embed)\b|url\(", re.I)
_WRAPPER = (
    '<VAST version="{}"><Ad><Wrapper><AdSystem>bidlift</AdSystem><VASTAdTagURI>{}</VASTAdTagURI>'
    "<Creatives/></Wrapper></Ad></VAST>"
)


def is_secure(markup: str) -> bool:
    return not re.search(r"http:\\?/", _NOT_LOADED.sub("", markup), re.I)


def image_mime(url: str) -> str | None:
    subtype = _IMAGE_TYPES.get(re.split("[?#]", url)[0].rpartition(".")[2].lower())
    return subtype and f"image/{subtype}"


def banner_types(html: str) -> set[int]:
    """OpenRTB's banner types: 1 text, 2 plain banner, 3 JavaScript, 4 iframe."""
    patterns = {3: r"<script\b|<[^<>]*\son\w+\s*=|javascript:", 4: r"<iframe\b"}
    found = {kind for kind, pattern in patterns.items() if re.search(pattern, html, re.I)}
    return found or ({2} if _GRAPHICS.search(html) else {1})


def banner_image(html: str) -> str | None:
    """The URL of the first image that is no tracking pixel and has no macro in it."""
    for image in _IMAGE.finditer(html):
        if not _ONE_PIXEL.search(image[0]) and re.fullmatch(r"https?://[^{}]+", image[1]):
            return unescape(image[1])
    return None


def banner_mimes(html: str) -> tuple[str, ...]:
    """The images' types if the banner is only linked images, else text/html."""
    sources = _IMAGE.findall(html)
    mimes = {image_mime(source) or "text/html" for source in sources if not PLACEHOLDER.match(source)}
    only_images = banner_types(html) == {2} and not re.sub(r"</?(?:a|img)\b[^>]*>|\s", "", html, flags=re.I)
    return tuple(sorted(mimes)) if mimes and only_images else ("text/html",)


@dataclass(frozen=True)
class Vast:
    xml: str
    protocol: int | None
    duration: int | None
    files: tuple[tuple[str, int | None], ...]
    """Each media file's type and bitrate."""
    linear: bool


def is_tag_url(markup: str) -> bool:
    return re.fullmatch(r"https?://\S+", markup.strip()) is not None


def read_vast(markup: str, protocol: int | None = None) -> Vast:
    """Read a VAST document. The URL of one is put in a wrapper of that protocol, or of VAST 3.0."""
    xml = markup.strip()
    if is_tag_url(xml):
        versions = {wrapper: version for version, (_, wrapper) in _PROTOCOLS.items()}
        xml = _WRAPPER.format(versions.get(protocol or 0, "3.0"), escape(xml))
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError as error:
        raise ValueError(f"markup must be VAST XML or the URL of a VAST tag ({error})") from None
    inline, wrappers = root.findall("{*}Ad/{*}InLine"), root.findall("{*}Ad/{*}Wrapper")
    if len(inline) + len(wrappers) != 1 or not len((inline + wrappers)[0]):
        raise ValueError("the VAST must hold exactly one <Ad>, with a filled <InLine> or <Wrapper>")
    version = root.get("version", "").strip()
    protocols = _PROTOCOLS.get(version[:3] if "." in version else f"{version}.0")
    files = root.findall(".//{*}MediaFile")
    return Vast(
        xml=xml,
        protocol=protocols[len(wrappers)] if protocols else None,
        duration=_seconds(root.findtext(".//{*}Duration")),
        files=tuple((kind, _bitrate(file)) for file in files if (kind := file.get("type"))),
        linear=root.find(".//{*}NonLinear") is None or root.find(".//{*}Linear") is not None,
    )


def media_urls(xml: str) -> set[str]:
    """What a VAST document plays: its media files, or the tag that it wraps."""
    root = ElementTree.fromstring(xml)
    found = [*root.findall(".//{*}MediaFile"), *root.findall(".//{*}VASTAdTagURI")]
    return {url for one in found if (url := (one.text or "").strip())}


def _bitrate(file: ElementTree.Element) -> int | None:
    rate = file.get("bitrate", "")
    return int(rate) if rate.isdecimal() else None


def _seconds(duration: str | None) -> int | None:
    if duration is None:
        return None
    if not (found := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", duration.strip())):
        raise ValueError(f"the VAST <Duration> must be like 00:00:15, not {duration!r}")
    return round(3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])) or None


_Code = Annotated[int, msgspec.Meta(ge=1, le=1_000_000)]


class _Part(msgspec.Struct, frozen=True, omit_defaults=True):
    """An object of OpenRTB Native 1.2's response."""


class Link(_Part, frozen=True):
    url: str
    clicktrackers: tuple[str, ...] = ()
    fallback: str | None = None


class Title(_Part, frozen=True):
    text: str


class Image(_Part, frozen=True, omit_defaults=False):
    url: str
    w: _Code
    h: _Code
    type: _Code = 3
    """1 is the icon, 3 the main image."""


class Data(_Part, frozen=True, omit_defaults=False):
    value: str
    type: _Code = 2
    """1 is the sponsor, 2 the description, 12 the call to action."""


AssetKind = tuple[str, int]


class Asset(_Part, frozen=True):
    id: int | None = None
    title: Title | None = None
    img: Image | None = None
    data: Data | None = None
    link: Link | None = None

    def __post_init__(self) -> None:
        if [self.title, self.img, self.data].count(None) != 2:
            raise ValueError("an asset needs exactly one of title, img and data")

    @property
    def kind(self) -> AssetKind:
        if self.img:
            return "img", self.img.type
        return ("data", self.data.type) if self.data else ("title", 0)


class EventTracker(_Part, frozen=True):
    event: _Code
    method: _Code
    url: str


class NativeAd(_Part, frozen=True):
    link: Link
    assets: Annotated[tuple[Asset, ...], msgspec.Meta(min_length=1)]
    ver: str | float | None = None
    imptrackers: tuple[str, ...] = ()
    jstracker: str | None = None
    eventtrackers: tuple[EventTracker, ...] = ()
    privacy: str | None = None


def read_native(markup: str) -> NativeAd:
    """Read a native response, with or without the outer "native" key."""
    try:
        document = msgspec.json.decode(markup, type=dict)
        ad = msgspec.convert(document.get("native", document), NativeAd)
    except msgspec.DecodeError as error:
        raise ValueError(
            f"markup must be a native response in JSON, with link and assets ({error})"
        ) from None
    if len({asset.kind for asset in ad.assets}) < len(ad.assets):
        raise ValueError("the native markup has two assets of one kind: give each img and data its own type")
    return ad
