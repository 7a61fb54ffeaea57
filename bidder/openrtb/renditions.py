"""An ad as one exchange wants it. All that the request does not decide is worked out once, at load."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import msgspec

from bidder import names
from bidder.config import Creative, CreativeAtExchange, Exchange
from bidder.config.markup import NativeAd, banner_image, is_tag_url
from bidder.generated import openrtb_pb2
from bidder.openrtb.ads import Ad, NativeFill, Template, Urls, native_template
from bidder.openrtb.prices import Queries
from bidder.openrtb.wire import MARKUP_TYPES, WireBid

_MRAID = {3: "MRAID 1.0", 5: "MRAID 2.0", 6: "MRAID 3.0"}
_NOTICE_FIELDS = {"win": "nurl", "loss": "lurl", "bill": "burl"}
_MOST_LAYOUTS = 8
_VAST_3 = (3, 6)
_PRICE_MACRO = re.compile(r"\$\{AUCTION_PRICE[:}]")
# The key of a creative that supplies a field of the bid, where their names differ.
_KEYS = {
    "iurl": "image_url",
    "cat": "categories",
    "attr": "attributes",
    "dur": "duration",
    "w": "width",
    "h": "height",
    "ext.storeurl": "store_url",
    "ext.duration": "duration",
}


class Rendition:
    def __init__(self, ad: Ad, name: str, exchange: Exchange, queries: Queries) -> None:
        creative = ad.creative
        media = ad.creative.format
        self.ad = ad
        self.exchange = exchange
        self.queries = queries
        self.notice_fields = _notice_fields(exchange.notice_urls(media))
        """The fields of a bid that hold notice URLs, each with its name in `Urls`."""
        self.bill_on_win = exchange.bills_on(media) == "win"
        self.win_seconds = exchange.win_notice(media)
        self.by_url = ad.vast is not None and exchange.vast == "url"
        """Whether the bid names its VAST by a URL, in place of holding it."""
        self._adds_bill = exchange.bills_on(media) == "markup" and "{bill_url}" not in creative.markup
        self._template = Template(self._text(), exchange.click_macro, str if self.by_url else None)
        self._native_templates: dict[NativeFill, Template] = {}
        self.fixed = _fixed_fields(ad, exchange, creative.exchanges.get(name, CreativeAtExchange()))
        """The fields that all its bids share."""
        self._message = b""
        self.faults = self._faults()
        """Why it may not bid at this exchange."""

    def new_message(self) -> openrtb_pb2.Bid:
        """`fixed` in protobuf, which has no field numbers for its `ext`."""
        if not self._message:
            fields = msgspec.structs.asdict(self.fixed) | {"ext": None}
            self._message = openrtb_pb2.Bid(**fields).SerializeToString()
        return openrtb_pb2.Bid.FromString(self._message)

    @property
    def holds_our_urls(self) -> bool:
        return self._template.has_gaps or (self._adds_bill and not self.by_url)

    def markup(self, urls: Urls, fill: NativeFill | None, macros: Sequence[tuple[str, str]] = ()) -> str:
        """The `adm`, or the VAST's URL. ``macros`` has each of its consent macros, with the value."""
        if not self.exchange.price_in_markup:
            urls = msgspec.structs.replace(urls, bill=urls.bill.partition("?")[0])
        template = self._template
        if fill and self.ad.native:
            template = self._native_templates.get(fill) or self._lay_out(self.ad.native, fill)
        text = template.fill(urls)
        for macro, value in macros:
            text = text.replace(macro, value)
        return text

    def _lay_out(self, native: NativeAd, fill: NativeFill) -> Template:
        if len(self._native_templates) >= _MOST_LAYOUTS:
            self._native_templates.clear()
        form = self.exchange.native
        wrapped = fill.wrapped if form == "as_requested" else form == "wrapped"
        template = native_template(native, fill, wrapped=wrapped, add_bill=self._adds_bill)
        self._native_templates[fill] = template
        return template

    def _text(self) -> str:
        creative = self.ad.creative
        if self.by_url:
            return creative.vast_url or (creative.markup.strip() if is_tag_url(creative.markup) else "")
        return self.ad.billed_markup if self.ad.vast or self._adds_bill else creative.markup

    def _faults(self) -> list[str]:
        exchange = self.exchange
        creative = self.ad.creative
        text = self._text()
        faults = [f"lack {_KEYS.get(field, field)}" for field in self._missing_fields()]
        if self.by_url and not text:
            faults.append("lack vast_url")
        if not exchange.price_in_markup and (
            _PRICE_MACRO.search(text) or (exchange.price_macro and exchange.price_macro in text)
        ):
            faults.append("have the price macro in their markup")
        if 0 < exchange.max_domain_length < max(map(len, creative.domains)):
            faults.append(f"have a domain of over {exchange.max_domain_length} characters")
        return faults

    def _missing_fields(self) -> list[str]:
        fixed = self.fixed
        required = dict.fromkeys(self.exchange.required_fields(self.ad.creative.format))
        required.pop("seat", None)  # The exchange's setting, not a creative's.
        if "ext.storeurl" in required:
            # Only an ad for an app has a store, and it needs its bundle too.
            if fixed.bundle or "storeurl" in (fixed.ext or ()):
                required["bundle"] = None
            else:
                del required["ext.storeurl"]
        return [
            field
            for field in required
            if ((fixed.ext or {}).get(field[4:]) if "." in field else getattr(fixed, field)) is None
        ]


@cache
def _notice_fields(kinds: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    return tuple((field, kind) for kind, field in _NOTICE_FIELDS.items() if kind in kinds)


def _fixed_fields(ad: Ad, exchange: Exchange, own: CreativeAtExchange) -> WireBid:
    creative = ad.creative
    required = exchange.required_fields(creative.format)
    derived = {
        key: value for key, value in _known_ext(creative).items() if f"ext.{key}" in required and value
    }
    taxonomy, categories = next(iter(creative.taxonomies.items()), (None, None))
    shown = banner_image(creative.markup) if "iurl" in required and creative.format == "banner" else None
    return WireBid(
        adomain=(names.host(creative.domains[0]),) if exchange.single_domain else creative.domains,
        cid=ad.campaign_id,
        crid=ad.crid(exchange.max_crid_bytes),
        mtype=MARKUP_TYPES[creative.format],
        adid=None if own.adid is None else str(own.adid),
        iurl=creative.image_url or shown,
        w=creative.width,
        h=creative.height,
        dur=creative.duration,
        protocol=creative.protocol,
        bundle=creative.bundle,
        language=creative.language,
        cat=categories,
        cattax=taxonomy,
        attr=creative.attributes or None,
        apis=creative.apis or None,
        api=creative.apis[0] if creative.apis else None,  # OpenRTB 2.5 knows only `api`.
        ext=(derived | exchange.bid_ext | own.ext) or None,
    )


def _known_ext(creative: Creative) -> dict[str, Any]:
    """The extensions whose values follow from a creative's own keys."""
    return {"crtype": _creative_type(creative), "storeurl": creative.store_url, "duration": creative.duration}


def _creative_type(creative: Creative) -> str | None:
    if creative.format == "video":
        return "VAST 3.0" if creative.protocol in _VAST_3 else "VAST"
    if creative.format == "banner":
        return max((_MRAID[api] for api in creative.apis if api in _MRAID), default="HTML")
    return None
