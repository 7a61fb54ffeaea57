"""The [exchanges.NAME] sections."""

from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec.structs import force_setattr

from bidder.config.fields import Format, Positive, Section, Share, Token, matching
from bidder.config.profiles import PLAIN, PROFILES, ProfileName

# Seconds from a bid to its bill, after the rules of thumb in OpenRTB's implementation notes.
DEFAULT_HOLDS: dict[Format, float] = {"banner": 300, "native": 600, "video": 1800, "audio": 1800}

BillOn = Literal["bill", "win", "markup"]
NoticeUrls = tuple[Literal["win", "loss", "bill"], ...]
Hold = Annotated[float, msgspec.Meta(ge=1, le=86_400)]
Limit = Annotated[int, msgspec.Meta(ge=0, le=10_000_000)]
GoogleKey = Annotated[str, matching(r"^[A-Za-z0-9_+/-]{43}=?\Z", "a key of 32 bytes in base64")]
BlowfishKey = Annotated[str, matching(r"^[ -~]{4,56}\Z", "a key of 4 to 56 ASCII characters")]
# A macro goes into a URL's query, and from there into HTML, XML and JSON.
Macro = Annotated[
    str,
    matching(
        r"^[A-Za-z0-9_$%{}\[\]():.@!*-]{0,60}\Z", "a macro as the exchange spells it, like ${AUCTION_PRICE}"
    ),
]
BidField = Annotated[
    str,
    matching(
        r"^(?:seat|adid|iurl|cat|attr|bundle|language|dur|w|h|ext\.\w{1,64})\Z",
        "seat, adid, iurl, cat, attr, bundle, language, dur, w, h or ext.NAME",
    ),
]

_FROM_PROFILE: Any = msgspec.UNSET
_BY_FORMAT = ("bill_on", "notices", "required")


class Exchange(Section, frozen=True, kw_only=True):
    """Once it is made, every key that the file leaves out has its profile's value."""

    profile: ProfileName = "openrtb"
    token: Token | None = None
    seat: str | None = None
    network_ms: Annotated[float, msgspec.Meta(ge=0, le=1000)] = 0
    """The part of tmax that the network takes."""
    auction: Literal["first", "second"] = _FROM_PROFILE
    """What a request without `at` means."""
    interstitial_fill: Share = _FROM_PROFILE
    """The least share of an interstitial's width and of its height that a smaller banner must cover."""

    schain_complete: bool = False
    """Bid only where the supply chain is given, and reaches back to the publisher."""
    schain_max_nodes: Limit = 0

    bill_on: BillOn | dict[Format, BillOn] = _FROM_PROFILE
    notices: NoticeUrls | dict[Format, NoticeUrls] = _FROM_PROFILE
    win_notice_seconds: Annotated[float, msgspec.Meta(ge=0, le=86_400)] | None = _FROM_PROFILE
    """A bid with no win notice by then has lost. A file switches a profile's off with 0."""
    hold_seconds: Hold | dict[Format, Hold] = {}
    interstitial_hold_seconds: Hold = 1800
    max_hold_seconds: Hold = 7200
    """The most that a request can lengthen a hold to."""
    header_loss_codes: tuple[int, ...] = ()
    """This exchange's own loss codes for "won here, lost in a later auction"."""

    price_macro: Macro = _FROM_PROFILE
    min_to_win_macro: Macro = _FROM_PROFILE
    loss_macro: Macro = _FROM_PROFILE
    click_macro: Macro = _FROM_PROFILE
    price_in_markup: bool = _FROM_PROFILE
    price_cipher: Literal["none", "google", "blowfish"] = _FROM_PROFILE
    price_scale: Positive = 1.0
    """The CPM that a macro's 1 stands for."""
    google_encryption_key: GoogleKey | None = None
    google_integrity_key: GoogleKey | None = None
    blowfish_key: BlowfishKey | None = None

    google_feedback: bool = _FROM_PROFILE
    billing_ids: tuple[Annotated[int, msgspec.Meta(ge=1, le=2**63 - 1)], ...] = ()

    native: Literal["as_requested", "wrapped", "plain", "object"] = _FROM_PROFILE
    vast: Literal["adm", "url"] = _FROM_PROFILE
    required: tuple[BidField, ...] | dict[Format, tuple[BidField, ...]] = _FROM_PROFILE
    response_ext: dict[str, Any] = _FROM_PROFILE
    bid_ext: dict[str, Any] = {}
    single_domain: bool = _FROM_PROFILE
    max_bids: Limit = _FROM_PROFILE
    max_response_bytes: Limit = _FROM_PROFILE
    max_crid_bytes: Limit = _FROM_PROFILE
    max_domain_length: Limit = _FROM_PROFILE
    no_bid: Literal["no_content", "empty", "processing_time"] = _FROM_PROFILE
    cors: bool = _FROM_PROFILE

    def __post_init__(self) -> None:
        defaults = PLAIN | PROFILES[self.profile] | self._implied_by_keys()
        for key, default in defaults.items():
            given = getattr(self, key)
            if given is _FROM_PROFILE:
                force_setattr(self, key, default)
            elif key in _BY_FORMAT and isinstance(given, dict):
                force_setattr(self, key, {one: _of(default, one, key) for one in get_args(Format)} | given)
        force_setattr(self, "response_ext", defaults["response_ext"] | self.response_ext)
        force_setattr(self, "win_notice_seconds", self.win_notice_seconds or None)
        self._check()

    def _implied_by_keys(self) -> dict[str, Any]:
        if self.blowfish_key:
            return {"price_cipher": "blowfish", "price_macro": "${AUCTION_PRICE:BF}"}
        return {"price_cipher": "google"} if self.google_encryption_key else {}

    def _check(self) -> None:
        if (self.google_encryption_key is None) != (self.google_integrity_key is None):
            raise ValueError("encrypted prices need both google_encryption_key and google_integrity_key")
        if self.blowfish_key and self.google_encryption_key:
            raise ValueError("give blowfish_key or Google's keys, not both")
        if 0 < self.max_crid_bytes < 16:
            raise ValueError("max_crid_bytes must be at least 16, or 0 for no limit")
        for media in get_args(Format):
            route = self.bills_on(media)
            in_markup = self.vast == "adm" if media in ("video", "audio") else route == "markup"
            needed = "win" if route == "win" else "bill"
            if not in_markup and needed not in self.notice_urls(media):
                raise ValueError(
                    f"{media} bids could never be billed: add {needed!r} to notices, or change bill_on"
                )

    def bills_on(self, media: Format) -> BillOn:
        route: BillOn = _of(self.bill_on, media, "bill_on")
        return route

    def notice_urls(self, media: Format) -> NoticeUrls:
        """Which of nurl, lurl and burl a bid in this format has."""
        return tuple(_of(self.notices, media, "notices"))

    def required_fields(self, media: Format) -> tuple[str, ...]:
        return tuple(_of(self.required, media, "required"))

    def win_notice(self, media: Format) -> float | None:
        """The seconds within which a bid in this format hears that it won, if that can be relied on."""
        return self.win_notice_seconds if "win" in self.notice_urls(media) else None

    def hold(self, media: Format, expiry: float = 0, interstitial: bool = False) -> float:
        """How long a bid holds its price: the format's time, or longer where the ad may be shown later."""
        usual = self.hold_seconds
        if isinstance(usual, dict):
            usual = usual.get(media, DEFAULT_HOLDS[media])
        wait = max(expiry, self.interstitial_hold_seconds) if interstitial else expiry
        return usual if wait <= usual else max(usual, min(wait, self.max_hold_seconds))


def _of(setting: Any, media: Format, key: str) -> Any:
    """One format's value of a setting that is either one value or a table by format."""
    return setting.get(media, PLAIN[key]) if isinstance(setting, dict) else setting
