"""The [[campaigns]] sections."""

import re
from typing import Annotated, Any, Literal

import msgspec

from bidder import names
from bidder.config.fields import Format, Name, Positive, Scheduled, Section, Share, matching, require_unique
from bidder.config.markup import banner_mimes, is_secure, read_native, read_vast
from bidder.config.privacy import VendorId
from bidlift.errors import listing

Budget = Annotated[float, msgspec.Meta(ge=0, le=1e15)]
Text = Annotated[str, msgspec.Meta(min_length=1, max_length=names.LONGEST)]
Code = Annotated[int, msgspec.Meta(ge=1, le=1_000_000)]
Word = Annotated[str, matching(r"^[^\s,;]{1,256}\Z", "one entry, with no space, comma or semicolon")]
Url = Annotated[
    str,
    matching(
        r"^[A-Za-z][A-Za-z0-9+.-]*://[!-~]{1,2000}\Z",
        "a whole URL in ASCII with no space, like https://shoes.example/sale",
    ),
]

Categories = Annotated[tuple[Word, ...], msgspec.Meta(max_length=20)]
Taxonomy = Annotated[str, matching(r"^[1-9][0-9]{0,5}\Z", "the number of a taxonomy, like 6")]
LegalName = Annotated[str, matching(r"^\S.{0,99}\Z", "a name of 1 to 100 characters")]

_DOMAIN = re.compile(r"(?:[a-z0-9_-]+\.){1,9}[a-z0-9-]+")
_USUAL_MIMES = {"video": ("video/mp4",), "audio": ("audio/mpeg",)}


class Targeting(Section, frozen=True, kw_only=True):
    """An empty list allows anything."""

    countries: tuple[Text, ...] = ()
    regions: tuple[Text, ...] = ()
    metros: tuple[Text | int, ...] = ()
    domains: tuple[Word, ...] = ()
    """Sites, with their subdomains, and app bundles."""
    device_types: tuple[Code | str, ...] = ()
    operating_systems: tuple[Text, ...] = ()
    exchanges: tuple[str, ...] = ()
    deals: tuple[Text | int, ...] = ()
    """Naming deals keeps the campaign out of other deals and of the open auction."""
    exclude_countries: tuple[Text, ...] = ()
    exclude_regions: tuple[Text, ...] = ()
    exclude_metros: tuple[Text | int, ...] = ()
    exclude_domains: tuple[Word, ...] = ()
    inventory: Literal["any", "open", "deals"] = "any"

    def __post_init__(self) -> None:
        for country in (*self.countries, *self.exclude_countries):
            if names.country(country) not in names.COUNTRIES:
                raise ValueError(f"{country!r} is no ISO 3166 country code; give one like US or USA")
        for device in self.device_types:
            if isinstance(device, str) and device not in names.DEVICE_TYPES:
                known = listing(names.DEVICE_TYPES, 10)
                raise ValueError(f"{device!r} is no device type; give OpenRTB's number or one of {known}")
        for domain in (*self.domains, *self.exclude_domains):
            # Only the host is compared, so a path would widen the entry to its whole site unnoticed.
            if not names.host(domain) or re.search(r"[^/]/[^/]", domain):
                raise ValueError(f"{domain!r} must be a domain or an app bundle, without a path")
        if self.deals and self.inventory == "open":
            raise ValueError('a campaign with inventory = "open" cannot name deals')


class CreativeAtExchange(Section, frozen=True, kw_only=True):
    """What one exchange knows a creative by, or wants with it."""

    adid: Text | int | None = None
    ext: dict[str, Any] = {}


class Creative(Section, frozen=True, kw_only=True):
    """What is left out of `mimes`, `duration`, `protocol` and `secure` is read from the markup."""

    id: Text
    format: Format
    domains: Annotated[tuple[Text, ...], msgspec.Meta(min_length=1, max_length=20)]
    markup: Annotated[str, msgspec.Meta(min_length=1, max_length=100_000)]
    width: Code | None = None
    height: Code | None = None
    landing_url: Url | None = None
    """Where the signed click URL redirects to."""
    categories: Categories = ()
    category_taxonomy: Code = 1
    other_categories: dict[Taxonomy, Categories] = {}
    """Its categories in further taxonomies."""
    attributes: tuple[Code, ...] = ()
    apis: tuple[Code, ...] = ()
    """The frameworks, such as MRAID, that it cannot run without."""
    bundle: Word | None = None
    """The app that it advertises."""
    language: Annotated[str, matching(r"^[a-z]{2}\Z", "two small letters, like en")] | None = None
    mimes: tuple[Text, ...] = ()
    duration: Code | None = None
    protocol: Code | None = None
    secure: bool | None = None
    image_url: Url | None = None
    """A picture of the ad, for an exchange's review."""
    store_url: Url | None = None
    """The store page of the app that it advertises."""
    vast_url: Url | None = None
    """Where its VAST is hosted, for an exchange that takes VAST only by URL."""
    exchanges: dict[Name, CreativeAtExchange] = {}
    vendors: tuple[VendorId, ...] = ()
    """The TCF ids of the tags in its markup."""
    tracks: bool | None = None
    """Whether its markup identifies or profiles the user. None where that is not declared."""
    dsa_notice: bool = False
    """Whether it shows the DSA's transparency notice itself."""

    def __post_init__(self) -> None:
        self._check()
        if self.vendors:
            if self.tracks is False:
                raise ValueError("a creative with vendors tracks; leave out vendors or tracks = false")
            self._fill(tracks=True)
        self._fill(secure=is_secure(self.markup))
        if self.format == "banner":
            self._fill(mimes=banner_mimes(self.markup))
        elif self.format == "native":
            read_native(self.markup)
        else:
            vast = read_vast(self.markup, self.protocol)
            for key in ("duration", "protocol"):
                if (given := getattr(self, key)) and (found := getattr(vast, key)) and given != found:
                    raise ValueError(f"{key} is {given}, but the VAST says {found}; leave {key} out")
            mimes = tuple(dict.fromkeys(kind for kind, _ in vast.files)) or _USUAL_MIMES[self.format]
            self._fill(mimes=mimes, duration=vast.duration, protocol=vast.protocol)

    @property
    def taxonomies(self) -> dict[int, tuple[str, ...]]:
        """Its categories, by each taxonomy in which it has any."""
        others = {int(number): codes for number, codes in self.other_categories.items() if codes}
        return {self.category_taxonomy: self.categories, **others} if self.categories else others

    def _check(self) -> None:
        for domain in self.domains:
            if not any(map(_DOMAIN.fullmatch, names.spellings(domain))) or re.search(r"[/:@*?#\s]", domain):
                raise ValueError(f"domains must be bare, like shoes.example, not {domain!r}")
        if self.format == "banner" and not (self.width and self.height):
            raise ValueError("a banner needs width and height")
        if self.format in ("banner", "native") and (self.duration or self.protocol):
            raise ValueError("duration and protocol are for video and audio")
        if self.format in ("banner", "native") and self.vast_url:
            raise ValueError("vast_url is for video and audio")
        if self.categories and str(self.category_taxonomy) in self.other_categories:
            raise ValueError(f"taxonomy {self.category_taxonomy} is in both categories and other_categories")
        for category in self.taxonomies.get(1, ()):
            if not re.fullmatch(r"IAB\d+(-\d+)?", category):
                raise ValueError(f"the category {category!r} is not like IAB7-39; set category_taxonomy")

    def _fill(self, **found: object) -> None:
        for key, value in found.items():
            if getattr(self, key) in (None, ()):
                msgspec.structs.force_setattr(self, key, value)


class Campaign(Scheduled, frozen=True, kw_only=True):
    paused: bool = False
    budget: Budget
    daily_budget: Budget | None = None
    value_cpm: Positive | None = None
    goal: Literal["cpm", "cpc", "cpa", "cpi"] = "cpm"
    goal_value: Positive | None = None
    """What one click, action or install is worth."""
    expected_rate: Share | None = None
    """Clicks, actions or installs per impression."""
    rate: Literal["fixed", "learned"] = "fixed"
    """A learned rate comes from the published rate model, once that has seen the campaign."""
    max_cpm: Positive | None = None
    """The most that it takes a thousand impressions to be worth."""
    pacing: Literal["asap", "even"] = "asap"
    advertiser: LegalName | None = None
    """On whose behalf its ads are shown, for the DSA."""
    payer: LegalName | None = None
    """Who pays for them, if not the advertiser."""
    targeting: Targeting = Targeting()
    creatives: Annotated[tuple[Creative, ...], msgspec.Meta(min_length=1)]

    def __post_init__(self) -> None:
        super().__post_init__()
        given = (self.value_cpm is not None, self.goal_value is not None, self.expected_rate is not None)
        if given != ((True, False, False) if self.goal == "cpm" else (False, True, True)):
            raise ValueError("give value_cpm, or a goal (cpc, cpa or cpi) with goal_value and expected_rate")
        if self.payer and not self.advertiser:
            raise ValueError("a payer needs an advertiser: the name on whose behalf the ads are shown")
        if self.rate == "learned" and self.goal == "cpm":
            raise ValueError('rate = "learned" needs a goal (cpc, cpa or cpi) in place of value_cpm')
        require_unique("these creative ids are repeated", (creative.id for creative in self.creatives))

    @property
    def value(self) -> float:
        """What a thousand impressions are worth, before pacing."""
        return self.value_cpm or 1000 * (self.goal_value or 0) * (self.expected_rate or 0)
