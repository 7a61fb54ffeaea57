"""The parts of a bid request that the bidder reads, under OpenRTB's names.

Addresses, coordinates, device ids and user ids have no field here, so they cannot reach a log.
An absent field is None or empty. As exchanges use 0 for "not set", the rules read it as absent too.
"""

# msgspec, unlike a dataclass, lets a frozen class extend one that is not.
# mypy: disable-error-code="misc"

from typing import Annotated

from msgspec import Meta, Struct

MAX_IMPRESSIONS = 100
MAX_DEALS = 2000
"""In all of a request's impressions."""
MAX_OPTIONS = 100
"""Sizes, duration floors or native assets in one impression."""
MAX_LIST = 10_000
MAX_ID = 256
MAX_DEPTH = 100
MAX_OBJECTS = 10_000
MAX_FEEDBACK = 1000

Id = Annotated[str, Meta(max_length=MAX_ID)]
Whole = Annotated[int, Meta(ge=-(2**31), le=2**31 - 1)]
Amount = Annotated[float, Meta(ge=-1e15, le=1e15)]
Price = Annotated[float, Meta(ge=0, le=1e15)]
Flag = Annotated[int, Meta(ge=0, le=1)]
Words = Annotated[tuple[str, ...], Meta(max_length=MAX_LIST)]
BillingIds = Annotated[
    tuple[str | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)], ...], Meta(max_length=MAX_LIST)
]
Codes = Annotated[tuple[Whole, ...], Meta(max_length=MAX_LIST)]

# Fields of a `Rules` that only describe the impression, so that a bid is legal without them.
DESCRIPTIONS = frozenset(
    (
        "app",
        "country",
        "device",
        "devicetype",
        "dooh",
        "eventtrackers",
        "exp",
        "ext",
        "geo",
        "instl",
        "maxseq",
        "metro",
        "os",
        "podid",
        "pos",
        "region",
        "site",
        "source",
        "tagid",
        "tmax",
        "user",
        "ver",
    )
)


class MalformedRequest(ValueError):  # noqa: N818
    """The body is no bid request, or is past a limit. The message holds none of its text."""


class Part(Struct, gc=False):
    """An object of the request. A field that cannot be understood is left out."""


class Rules(Part):
    """An object that restricts bids. If a field cannot be understood, nothing is bid on the object."""

    unreadable: Flag = 0


class Signal(Rules):
    """An object that restricts only some bids. Even a value that is no object reads as an unreadable one."""


class Size(Rules):
    w: Whole = 0
    h: Whole = 0
    wratio: Whole = 0
    hratio: Whole = 0
    wmin: Whole = 0


class Media(Rules):
    battr: Codes = ()
    api: Codes = ()


class Banner(Media):
    w: Whole = 0
    h: Whole = 0
    format: Annotated[tuple[Size, ...], Meta(max_length=MAX_OPTIONS)] = ()
    wmin: Whole = 0
    wmax: Whole = 0
    hmin: Whole = 0
    hmax: Whole = 0
    btype: Codes = ()
    mimes: Words = ()
    pos: Whole | None = None


class DurationFloor(Rules):
    mindur: Amount = 0
    maxdur: Amount = 0
    bidfloor: Amount = 0


DurationFloors = Annotated[tuple[DurationFloor, ...], Meta(max_length=MAX_OPTIONS)]


class Player(Media):
    """A video or an audio object."""

    mimes: Words = ()
    minduration: Amount = 0
    maxduration: Amount = 0
    rqddurs: Codes = ()
    podid: str = ""
    poddur: Amount = 0
    maxseq: Whole = 0
    poddedupe: Codes = ()
    protocols: Codes = ()
    protocol: Codes | Whole = ()
    """One number up to OpenRTB 2.2, though exchanges send lists too."""
    linearity: Whole = 0
    minbitrate: Amount = 0
    maxbitrate: Amount = 0
    mincpmpersec: Amount = 0
    durfloors: DurationFloors = ()
    w: Whole = 0
    h: Whole = 0
    pos: Whole | None = None

    @property
    def older_protocols(self) -> tuple[int, ...]:
        return (self.protocol,) if isinstance(self.protocol, int) else self.protocol


# The parts of a native request are frozen, so that the request can be a key.
class TextSlot(Rules, frozen=True):
    type: Whole = 0
    len: Whole = 0


class ImageSlot(Rules, frozen=True):
    type: Whole = 0
    w: Whole = 0
    h: Whole = 0
    wmin: Whole = 0
    hmin: Whole = 0
    mimes: Words = ()


class AssetSlot(Rules, frozen=True):
    id: Whole | None = None
    required: Flag = 0
    title: TextSlot | None = None
    img: ImageSlot | None = None
    data: TextSlot | None = None


class TrackerSlot(Part, frozen=True):
    event: Whole = 0
    methods: Codes = ()


class NativeLayout(Rules, frozen=True):
    ver: str = ""
    eventtrackers: Annotated[tuple[TrackerSlot, ...], Meta(max_length=MAX_OPTIONS)] = ()
    assets: Annotated[tuple[AssetSlot, ...], Meta(max_length=MAX_OPTIONS)] = ()


class NativeRequest(NativeLayout, frozen=True):
    native: NativeLayout | None = None
    """Native 1.0 wraps the request, and its response, in this key."""


class Native(Media):
    request: str | NativeRequest | None = None
    request_native: NativeRequest | None = None


class DealExtensions(Part):
    billing_id: BillingIds = ()


class Deal(Rules):
    id: Id = ""
    at: Whole = 0
    guar: Flag = 0
    bidfloor: Amount = 0
    bidfloorcur: str = ""
    mincpmpersec: Amount = 0
    durfloors: DurationFloors = ()
    wseat: Words = ()
    wseats: Words = ()
    """A misspelling that exchanges send."""
    wadomain: Words = ()
    ext: DealExtensions | None = None


class Pmp(Rules):
    private_auction: Flag = 0
    deals: Annotated[tuple[Deal, ...], Meta(max_length=MAX_DEALS)] = ()


class Quantity(Rules):
    multiplier: Annotated[float, Meta(ge=1e-6, le=1e6)] = 1.0


class ExcludedCreative(Rules):
    buyer_creative_id: str = ""


class ImpExtensions(Rules):
    billing_id: BillingIds = ()
    excluded_creatives: Annotated[tuple[ExcludedCreative, ...], Meta(max_length=MAX_LIST)] = ()


class Imp(Rules):
    id: Id = ""
    banner: Banner | None = None
    video: Player | None = None
    audio: Player | None = None
    native: Native | None = None
    pmp: Pmp | None = None
    qty: Quantity | None = None
    bidfloor: Amount = 0
    bidfloorcur: str = ""
    secure: Flag = 0
    tagid: str = ""
    instl: Flag = 0
    exp: Whole = 0
    ext: ImpExtensions | None = None


class Publisher(Part):
    id: str = ""


class Property(Part):
    """A site, an app or an out-of-home screen."""

    domain: str = ""
    page: str = ""
    bundle: str = ""
    publisher: Publisher | None = None


class Geo(Part):
    country: str = ""
    region: str = ""
    metro: str = ""


class DeviceExtensions(Signal):
    atts: Whole | None = None


class Device(Signal):
    devicetype: Whole = 0
    os: str = ""
    geo: Geo | None = None
    dnt: Flag = 0
    lmt: Flag = 0
    ext: DeviceExtensions | None = None


class Consent(Signal):
    consent: str = ""


class User(Consent):
    geo: Geo | None = None
    ext: Consent | None = None


class DsaRequest(Signal):
    dsarequired: Whole = 0
    pubrender: Whole | None = None
    datatopub: Whole | None = None


class Regulations(Signal):
    """What OpenRTB 2.6 has in `regs`, and older exchanges in `regs.ext`."""

    coppa: Flag = 0
    gdpr: Flag | None = None
    us_privacy: str = ""
    gpp: str = ""
    gpp_sid: Codes = ()
    gpc: str | Flag = 0


class RegsExtensions(Regulations):
    consent: str | Flag | None = None
    dsa: DsaRequest | None = None


class Regs(Regulations):
    ext: RegsExtensions | None = None


class SupplyChain(Signal):
    complete: Flag = 0
    nodes: tuple[Part, ...] = ()


class SourceExtensions(Part):
    schain: SupplyChain | None = None


class Source(SourceExtensions):
    ext: SourceExtensions | None = None


class PrivacyTreatments(Signal):
    non_personalized_ads_reason: Codes = ()


class Token(Part):
    payload: str = ""


class Feedback(Part):
    event_notification_token: Token | None = None
    creative_status_code: Whole = 0
    minimum_bid_to_win: Price | None = None
    sampled_mediation_cpm_ahead_of_auction_winner: Price | None = None

    @property
    def token(self) -> str:
        return self.event_notification_token.payload if self.event_notification_token else ""


class Extensions(Part):
    bid_feedback: Annotated[tuple[Feedback, ...], Meta(max_length=MAX_FEEDBACK)] = ()
    google_query_id: str = ""
    privacy_treatments: PrivacyTreatments | None = None
    schain: SupplyChain | None = None


class BidRequest(Rules):
    id: Id = ""
    imp: Annotated[tuple[Imp, ...], Meta(max_length=MAX_IMPRESSIONS)] = ()
    at: Whole = 0
    tmax: Amount | None = None
    test: Flag = 0
    cur: Words = ()
    wseat: Words = ()
    bseat: Words = ()
    bcat: Words = ()
    acat: Words = ()
    cattax: Whole = 0
    badv: Words = ()
    bapp: Words = ()
    wlang: Words = ()
    wlangb: Words = ()
    site: Property | None = None
    app: Property | None = None
    dooh: Property | None = None
    device: Device | None = None
    user: User | None = None
    regs: Regs | None = None
    source: Source | None = None
    ext: Extensions | None = None
    pmp: Pmp | None = None
    """Misplaced: it belongs in the impression."""
    # Decoding works these out from the fields above.
    country: str | None = None
    region: str | None = None
    metro: str | None = None

    @property
    def feedback(self) -> list[Feedback]:
        """Google's reports on earlier bids that had a token."""
        return [report for report in self.ext.bid_feedback if report.token] if self.ext else []
