"""Which ads fit an impression's banner, video, audio and native objects."""

from collections import defaultdict
from collections.abc import Sequence
from math import gcd
from typing import NamedTuple

from bidder import names
from bidder.config.markup import AssetKind, banner_types, image_mime
from bidder.matching.masks import Index, Memo, Needs, Scale, without
from bidder.openrtb.ads import IMAGE_METHOD, IMPRESSION_EVENT, Ad, NativeFill
from bidder.openrtb.decode import native_request
from bidder.openrtb.request import AssetSlot, Banner, ImageSlot, Imp, Media, Native, NativeRequest, Player

_LINEAR, _NON_LINEAR = 1, 2
_MAIN_IMAGE = 3
_NATIVE_VERSIONS = ("1.0", "1.1", "1.2")
_MOST_REMEMBERED = 512


class SlotIndex:
    def __init__(self, ads: Sequence[Ad]) -> None:
        self._by_attribute = Index[int]()
        self._apis = Needs[int]()
        by_format: dict[str, list[tuple[int, Ad]]] = defaultdict(list)
        for position, ad in enumerate(ads):
            bit = 1 << position
            by_format[ad.creative.format].append((bit, ad))
            self._by_attribute.add(ad.creative.attributes, bit)
            self._apis.add(([api] for api in ad.creative.apis), bit)
        self._without_apis = Memo[tuple[int, ...], int](self._apis.unmet, _MOST_REMEMBERED)
        self._banners = _Banners(by_format["banner"])
        self.videos = _Players(by_format["video"])
        self.audios = _Players(by_format["audio"])
        self.natives = _Natives(by_format["native"])

    def fitting(self, imp: Imp, ads: int, interstitial_fill: float) -> int:
        fit = 0
        if imp.banner and (
            banners := self._banners.fitting(imp.banner, interstitial_fill if imp.instl else 1)
        ):
            fit = self._permitted(imp.banner, banners)
        if imp.video and ads & self.videos.ads:
            fit |= self._permitted(imp.video, self.videos.fitting(imp.video))
        if imp.audio and ads & self.audios.ads:
            fit |= self._permitted(imp.audio, self.audios.fitting(imp.audio))
        if imp.native and ads & self.natives.ads:
            fit |= self._permitted(imp.native, self.natives.fitting(imp.native))
        return fit & ads

    def _permitted(self, media: Media, ads: int) -> int:
        if media.unreadable:
            return 0
        if media.battr and self._by_attribute:
            ads = without(ads, self._by_attribute.any_of(media.battr))
        if ads & self._apis.ads:
            ads = without(ads, self._without_apis[media.api])
        return ads


def _ratio(width: int, height: int) -> tuple[int, int]:
    divisor = gcd(width, height)
    return width // divisor, height // divisor


class _Banners:
    def __init__(self, ads: Sequence[tuple[int, Ad]]) -> None:
        self._by_size = Index[tuple[int, int]]()
        self._by_ratio = Index[tuple[int, int]]()
        self._by_type = Index[int]()
        self._mimes = Needs[str]()
        widths, heights = Index[int](), Index[int]()
        for bit, ad in ads:
            width, height = ad.creative.width or 0, ad.creative.height or 0
            self._by_size.add([(width, height)], bit)
            self._by_ratio.add([_ratio(width, height)], bit)
            widths.add([width], bit)
            heights.add([height], bit)
            self._by_type.add(banner_types(ad.creative.markup), bit)
            self._mimes.add(([names.mime(mime)] for mime in ad.creative.mimes), bit)
        self._widths, self._heights = Scale(widths), Scale(heights)
        self._without_mimes = Memo(self._needing_other_mimes, _MOST_REMEMBERED)

    def _needing_other_mimes(self, mimes: tuple[str, ...]) -> int:
        return self._mimes.unmet(map(names.mime, mimes))

    def fitting(self, banner: Banner, fill: float) -> int:
        """With a ``fill`` under 1, smaller ads fit too, down to that share of the width and the height."""
        ads = self._of_own_size(banner)
        if fill < 1 and not (banner.wmin or banner.hmin):
            ads |= self._inside(banner.w, banner.h, fill)
        for size in banner.format:
            if size.unreadable:
                continue
            if size.w and size.h:
                ads |= (
                    self._inside(size.w, size.h, fill) if fill < 1 else self._by_size.get((size.w, size.h), 0)
                )
            elif size.wratio > 0 and size.hratio > 0:
                shaped = self._by_ratio.get(_ratio(size.wratio, size.hratio), 0)
                ads |= shaped & self._widths.between(size.wmin, 0)
        if ads and banner.btype:
            ads = without(ads, self._by_type.any_of(banner.btype))
        if banner.mimes and ads & self._mimes.ads:
            ads = without(ads, self._without_mimes[banner.mimes])
        return ads

    def _inside(self, w: int, h: int, fill: float) -> int:
        return self._widths.between(fill * w, w) & self._heights.between(fill * h, h) if w and h else 0

    def _of_own_size(self, banner: Banner) -> int:
        """The ads that fit the banner's own w and h, or the range that older requests put around them."""
        w, h = banner.w, banner.h
        if not (banner.wmin or banner.wmax or banner.hmin or banner.hmax) and w and h:
            return self._by_size.get((w, h), 0)
        widest, tallest = banner.wmax or w, banner.hmax or h
        if banner.format and not (widest and tallest):
            return 0
        return self._widths.between(banner.wmin or w, widest) & self._heights.between(
            banner.hmin or h, tallest
        )


# A player's media types, its lowest and highest bitrate, its protocols and its linearity.
_Abilities = tuple[tuple[str, ...], float, float, tuple[int, ...], int]


class _Players:
    """The video ads, or the audio ads."""

    def __init__(self, ads: Sequence[tuple[int, Ad]]) -> None:
        self.ads = 0
        self.by_duration = Index[int]()
        self._by_protocol = Index[int | None]()
        self._by_linearity = Index[int]()
        # One and the same file must suit the player in type and in bitrate.
        self._of_unknown_bitrate = Index[str]()
        bitrates: dict[str, Index[int]] = defaultdict(Index)
        for bit, ad in ads:
            assert ad.vast
            self.ads |= bit
            if ad.creative.duration:
                self.by_duration.add([ad.creative.duration], bit)
            self._by_protocol.add([ad.creative.protocol], bit)
            self._by_linearity.add([_LINEAR if ad.vast.linear else _NON_LINEAR], bit)
            for mime in map(names.mime, ad.creative.mimes):
                for rate in [rate for kind, rate in ad.vast.files if names.mime(kind) == mime] or [None]:
                    self._of_unknown_bitrate.add([mime], 0 if rate else bit)
                    bitrates[mime].add([rate] if rate else [], bit)
        self.durations = Scale(self.by_duration)
        self._bitrates = {mime: Scale(index) for mime, index in bitrates.items()}
        self._playable = Memo(self._playable_with, _MOST_REMEMBERED)

    def _playable_with(self, abilities: _Abilities) -> int:
        mimes, lowest, highest, protocols, linearity = abilities
        ads = 0
        for mime in self._bitrates.keys() & map(names.mime, mimes or self._bitrates):
            ads |= self._of_unknown_bitrate[mime] | self._bitrates[mime].between(lowest, highest)
        if protocols:
            ads &= self._by_protocol.any_of(protocols)
        return ads & self._by_linearity.get(linearity, 0) if linearity else ads

    def fitting(self, player: Player) -> int:
        protocols = player.protocols or player.older_protocols
        ads = self._playable[player.mimes, player.minbitrate, player.maxbitrate, protocols, player.linearity]
        if player.minduration > 0 or player.maxduration:
            ads &= self.durations.between(player.minduration, player.maxduration)
        if player.poddur:
            ads &= self.durations.between(0, player.poddur)
        if player.rqddurs:
            ads &= self.by_duration.any_of(player.rqddurs)
        return ads


class _Layout(NamedTuple):
    """What a native request takes."""

    ads: int
    """Those that have every required asset, and at least one asset."""
    slots: list[tuple[tuple[int, AssetKind], int]]
    """Each slot's id and kind of asset, with the ads that can fill it."""
    version: str = ""
    wrapped: bool = False
    takes_event_tracker: bool = False


class _Natives:
    def __init__(self, ads: Sequence[tuple[int, Ad]]) -> None:
        self.ads = 0
        self._by_mime = Index[tuple[AssetKind, str | None]]()
        # A text's length, or an image's width.
        extents: dict[AssetKind, Index[int]] = defaultdict(Index)
        heights: dict[AssetKind, Index[int]] = defaultdict(Index)
        for bit, ad in ads:
            assert ad.native
            self.ads |= bit
            for asset in ad.native.assets:
                if asset.img:
                    extents[asset.kind].add([asset.img.w], bit)
                    heights[asset.kind].add([asset.img.h], bit)
                    self._by_mime.add([(asset.kind, image_mime(asset.img.url))], bit)
                elif asset.title:
                    extents[asset.kind].add([len(asset.title.text)], bit)
                elif asset.data:
                    extents[asset.kind].add([len(asset.data.value)], bit)
        self._extents = {kind: Scale(index) for kind, index in extents.items()}
        self._heights = {kind: Scale(index) for kind, index in heights.items()}
        self._layouts = Memo(self._layout_of, _MOST_REMEMBERED)

    def fitting(self, native: Native) -> int:
        return self._layouts[native_request(native)].ads

    def fill(self, native: Native, position: int) -> NativeFill:
        """How the ad at this position, which fits, answers the request."""
        _, slots, version, wrapped, takes_event_tracker = self._layouts[native_request(native)]
        ad = 1 << position
        assets = tuple([asset for asset, ads in slots if ads & ad])
        return NativeFill(assets, version, wrapped, native.request_native is not None, takes_event_tracker)

    def _layout_of(self, request: NativeRequest | None) -> _Layout:
        if request is None or request.unreadable or (layout := request.native or request).unreadable:
            return _Layout(0, [])
        ids = [slot.id for slot in layout.assets if slot.id is not None]
        if len(set(ids)) < len(ids):
            return _Layout(0, [])
        complete = self.ads
        useful = 0
        slots = []
        for slot in layout.assets:
            kind, ads = self._filling(slot)
            if ads and slot.id is not None:
                useful |= ads
                slots.append(((slot.id, kind), ads))
            if slot.required or slot.unreadable:
                complete &= ads
        version = layout.ver if layout.ver in _NATIVE_VERSIONS else _NATIVE_VERSIONS[-1]
        wrapped = request.native is not None or version == "1.0"
        events = any(
            one.event == IMPRESSION_EVENT and IMAGE_METHOD in one.methods for one in layout.eventtrackers
        )
        return _Layout(complete & useful, slots, version, wrapped, events)

    def _filling(self, slot: AssetSlot) -> tuple[AssetKind, int]:
        """The kind of asset that the slot takes, and the ads whose asset of that kind fits it."""
        wanted = slot.img or slot.title or slot.data
        if wanted is None or wanted.unreadable or slot.unreadable or slot.id is None:
            return ("", 0), 0
        if isinstance(wanted, ImageSlot):
            kind = "img", wanted.type or _MAIN_IMAGE
            return kind, self._images(kind, wanted) if kind in self._extents else 0
        kind = ("title", 0) if slot.title else ("data", wanted.type)
        return kind, self._extents[kind].between(0, wanted.len) if kind in self._extents else 0

    def _images(self, kind: AssetKind, slot: ImageSlot) -> int:
        # Without a minimum, the size is exact.
        ads = self._extents[kind].between(slot.wmin or slot.w, 0 if slot.wmin else slot.w)
        ads &= self._heights[kind].between(slot.hmin or slot.h, 0 if slot.hmin else slot.h)
        if slot.mimes:
            ads &= self._by_mime.any_of((kind, names.mime(mime)) for mime in slot.mimes)
        return ads
