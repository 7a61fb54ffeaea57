from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class BidRequest(_message.Message):
    __slots__ = ("id", "imp", "site", "app", "device", "user", "at", "tmax", "wseat", "allimps", "cur", "bcat", "badv", "regs", "test", "bapp", "bseat", "wlang", "source", "wlangb", "cattax", "dooh", "acat", "google")
    ID_FIELD_NUMBER: _ClassVar[int]
    IMP_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    APP_FIELD_NUMBER: _ClassVar[int]
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    USER_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    TMAX_FIELD_NUMBER: _ClassVar[int]
    WSEAT_FIELD_NUMBER: _ClassVar[int]
    ALLIMPS_FIELD_NUMBER: _ClassVar[int]
    CUR_FIELD_NUMBER: _ClassVar[int]
    BCAT_FIELD_NUMBER: _ClassVar[int]
    BADV_FIELD_NUMBER: _ClassVar[int]
    REGS_FIELD_NUMBER: _ClassVar[int]
    TEST_FIELD_NUMBER: _ClassVar[int]
    BAPP_FIELD_NUMBER: _ClassVar[int]
    BSEAT_FIELD_NUMBER: _ClassVar[int]
    WLANG_FIELD_NUMBER: _ClassVar[int]
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    WLANGB_FIELD_NUMBER: _ClassVar[int]
    CATTAX_FIELD_NUMBER: _ClassVar[int]
    DOOH_FIELD_NUMBER: _ClassVar[int]
    ACAT_FIELD_NUMBER: _ClassVar[int]
    GOOGLE_FIELD_NUMBER: _ClassVar[int]
    id: str
    imp: _containers.RepeatedCompositeFieldContainer[Imp]
    site: Site
    app: App
    device: Device
    user: User
    at: int
    tmax: int
    wseat: _containers.RepeatedScalarFieldContainer[str]
    allimps: bool
    cur: _containers.RepeatedScalarFieldContainer[str]
    bcat: _containers.RepeatedScalarFieldContainer[str]
    badv: _containers.RepeatedScalarFieldContainer[str]
    regs: Regs
    test: bool
    bapp: _containers.RepeatedScalarFieldContainer[str]
    bseat: _containers.RepeatedScalarFieldContainer[str]
    wlang: _containers.RepeatedScalarFieldContainer[str]
    source: Source
    wlangb: _containers.RepeatedScalarFieldContainer[str]
    cattax: int
    dooh: Dooh
    acat: _containers.RepeatedScalarFieldContainer[str]
    google: GoogleRequest
    def __init__(self, id: _Optional[str] = ..., imp: _Optional[_Iterable[_Union[Imp, _Mapping]]] = ..., site: _Optional[_Union[Site, _Mapping]] = ..., app: _Optional[_Union[App, _Mapping]] = ..., device: _Optional[_Union[Device, _Mapping]] = ..., user: _Optional[_Union[User, _Mapping]] = ..., at: _Optional[int] = ..., tmax: _Optional[int] = ..., wseat: _Optional[_Iterable[str]] = ..., allimps: _Optional[bool] = ..., cur: _Optional[_Iterable[str]] = ..., bcat: _Optional[_Iterable[str]] = ..., badv: _Optional[_Iterable[str]] = ..., regs: _Optional[_Union[Regs, _Mapping]] = ..., test: _Optional[bool] = ..., bapp: _Optional[_Iterable[str]] = ..., bseat: _Optional[_Iterable[str]] = ..., wlang: _Optional[_Iterable[str]] = ..., source: _Optional[_Union[Source, _Mapping]] = ..., wlangb: _Optional[_Iterable[str]] = ..., cattax: _Optional[int] = ..., dooh: _Optional[_Union[Dooh, _Mapping]] = ..., acat: _Optional[_Iterable[str]] = ..., google: _Optional[_Union[GoogleRequest, _Mapping]] = ...) -> None: ...

class Imp(_message.Message):
    __slots__ = ("id", "banner", "video", "displaymanager", "displaymanagerver", "instl", "tagid", "bidfloor", "bidfloorcur", "iframebuster", "pmp", "secure", "native", "exp", "audio", "clickbrowser", "metric", "rwdd", "ssai", "qty", "dt", "google")
    ID_FIELD_NUMBER: _ClassVar[int]
    BANNER_FIELD_NUMBER: _ClassVar[int]
    VIDEO_FIELD_NUMBER: _ClassVar[int]
    DISPLAYMANAGER_FIELD_NUMBER: _ClassVar[int]
    DISPLAYMANAGERVER_FIELD_NUMBER: _ClassVar[int]
    INSTL_FIELD_NUMBER: _ClassVar[int]
    TAGID_FIELD_NUMBER: _ClassVar[int]
    BIDFLOOR_FIELD_NUMBER: _ClassVar[int]
    BIDFLOORCUR_FIELD_NUMBER: _ClassVar[int]
    IFRAMEBUSTER_FIELD_NUMBER: _ClassVar[int]
    PMP_FIELD_NUMBER: _ClassVar[int]
    SECURE_FIELD_NUMBER: _ClassVar[int]
    NATIVE_FIELD_NUMBER: _ClassVar[int]
    EXP_FIELD_NUMBER: _ClassVar[int]
    AUDIO_FIELD_NUMBER: _ClassVar[int]
    CLICKBROWSER_FIELD_NUMBER: _ClassVar[int]
    METRIC_FIELD_NUMBER: _ClassVar[int]
    RWDD_FIELD_NUMBER: _ClassVar[int]
    SSAI_FIELD_NUMBER: _ClassVar[int]
    QTY_FIELD_NUMBER: _ClassVar[int]
    DT_FIELD_NUMBER: _ClassVar[int]
    GOOGLE_FIELD_NUMBER: _ClassVar[int]
    id: str
    banner: Banner
    video: Video
    displaymanager: str
    displaymanagerver: str
    instl: bool
    tagid: str
    bidfloor: float
    bidfloorcur: str
    iframebuster: _containers.RepeatedScalarFieldContainer[str]
    pmp: Pmp
    secure: bool
    native: Native
    exp: int
    audio: Audio
    clickbrowser: bool
    metric: _containers.RepeatedCompositeFieldContainer[Metric]
    rwdd: bool
    ssai: int
    qty: Qty
    dt: float
    google: GoogleImp
    def __init__(self, id: _Optional[str] = ..., banner: _Optional[_Union[Banner, _Mapping]] = ..., video: _Optional[_Union[Video, _Mapping]] = ..., displaymanager: _Optional[str] = ..., displaymanagerver: _Optional[str] = ..., instl: _Optional[bool] = ..., tagid: _Optional[str] = ..., bidfloor: _Optional[float] = ..., bidfloorcur: _Optional[str] = ..., iframebuster: _Optional[_Iterable[str]] = ..., pmp: _Optional[_Union[Pmp, _Mapping]] = ..., secure: _Optional[bool] = ..., native: _Optional[_Union[Native, _Mapping]] = ..., exp: _Optional[int] = ..., audio: _Optional[_Union[Audio, _Mapping]] = ..., clickbrowser: _Optional[bool] = ..., metric: _Optional[_Iterable[_Union[Metric, _Mapping]]] = ..., rwdd: _Optional[bool] = ..., ssai: _Optional[int] = ..., qty: _Optional[_Union[Qty, _Mapping]] = ..., dt: _Optional[float] = ..., google: _Optional[_Union[GoogleImp, _Mapping]] = ...) -> None: ...

class Metric(_message.Message):
    __slots__ = ("type", "value", "vendor")
    TYPE_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    VENDOR_FIELD_NUMBER: _ClassVar[int]
    type: str
    value: float
    vendor: str
    def __init__(self, type: _Optional[str] = ..., value: _Optional[float] = ..., vendor: _Optional[str] = ...) -> None: ...

class Banner(_message.Message):
    __slots__ = ("w", "h", "id", "pos", "btype", "battr", "mimes", "topframe", "expdir", "api", "wmax", "hmax", "wmin", "hmin", "format", "vcm")
    W_FIELD_NUMBER: _ClassVar[int]
    H_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    POS_FIELD_NUMBER: _ClassVar[int]
    BTYPE_FIELD_NUMBER: _ClassVar[int]
    BATTR_FIELD_NUMBER: _ClassVar[int]
    MIMES_FIELD_NUMBER: _ClassVar[int]
    TOPFRAME_FIELD_NUMBER: _ClassVar[int]
    EXPDIR_FIELD_NUMBER: _ClassVar[int]
    API_FIELD_NUMBER: _ClassVar[int]
    WMAX_FIELD_NUMBER: _ClassVar[int]
    HMAX_FIELD_NUMBER: _ClassVar[int]
    WMIN_FIELD_NUMBER: _ClassVar[int]
    HMIN_FIELD_NUMBER: _ClassVar[int]
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    VCM_FIELD_NUMBER: _ClassVar[int]
    w: int
    h: int
    id: str
    pos: int
    btype: _containers.RepeatedScalarFieldContainer[int]
    battr: _containers.RepeatedScalarFieldContainer[int]
    mimes: _containers.RepeatedScalarFieldContainer[str]
    topframe: bool
    expdir: _containers.RepeatedScalarFieldContainer[int]
    api: _containers.RepeatedScalarFieldContainer[int]
    wmax: int
    hmax: int
    wmin: int
    hmin: int
    format: _containers.RepeatedCompositeFieldContainer[Format]
    vcm: bool
    def __init__(self, w: _Optional[int] = ..., h: _Optional[int] = ..., id: _Optional[str] = ..., pos: _Optional[int] = ..., btype: _Optional[_Iterable[int]] = ..., battr: _Optional[_Iterable[int]] = ..., mimes: _Optional[_Iterable[str]] = ..., topframe: _Optional[bool] = ..., expdir: _Optional[_Iterable[int]] = ..., api: _Optional[_Iterable[int]] = ..., wmax: _Optional[int] = ..., hmax: _Optional[int] = ..., wmin: _Optional[int] = ..., hmin: _Optional[int] = ..., format: _Optional[_Iterable[_Union[Format, _Mapping]]] = ..., vcm: _Optional[bool] = ...) -> None: ...

class Format(_message.Message):
    __slots__ = ("w", "h", "wratio", "hratio", "wmin")
    W_FIELD_NUMBER: _ClassVar[int]
    H_FIELD_NUMBER: _ClassVar[int]
    WRATIO_FIELD_NUMBER: _ClassVar[int]
    HRATIO_FIELD_NUMBER: _ClassVar[int]
    WMIN_FIELD_NUMBER: _ClassVar[int]
    w: int
    h: int
    wratio: int
    hratio: int
    wmin: int
    def __init__(self, w: _Optional[int] = ..., h: _Optional[int] = ..., wratio: _Optional[int] = ..., hratio: _Optional[int] = ..., wmin: _Optional[int] = ...) -> None: ...

class Video(_message.Message):
    __slots__ = ("mimes", "linearity", "minduration", "maxduration", "protocol", "w", "h", "startdelay", "sequence", "battr", "maxextended", "minbitrate", "maxbitrate", "boxingallowed", "playbackmethod", "delivery", "pos", "companionad", "api", "companiontype", "protocols", "skip", "skipmin", "skipafter", "placement", "playbackend", "maxseq", "poddur", "podid", "podseq", "rqddurs", "slotinpod", "mincpmpersec", "plcmt", "durfloors", "poddedupe")
    MIMES_FIELD_NUMBER: _ClassVar[int]
    LINEARITY_FIELD_NUMBER: _ClassVar[int]
    MINDURATION_FIELD_NUMBER: _ClassVar[int]
    MAXDURATION_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    W_FIELD_NUMBER: _ClassVar[int]
    H_FIELD_NUMBER: _ClassVar[int]
    STARTDELAY_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    BATTR_FIELD_NUMBER: _ClassVar[int]
    MAXEXTENDED_FIELD_NUMBER: _ClassVar[int]
    MINBITRATE_FIELD_NUMBER: _ClassVar[int]
    MAXBITRATE_FIELD_NUMBER: _ClassVar[int]
    BOXINGALLOWED_FIELD_NUMBER: _ClassVar[int]
    PLAYBACKMETHOD_FIELD_NUMBER: _ClassVar[int]
    DELIVERY_FIELD_NUMBER: _ClassVar[int]
    POS_FIELD_NUMBER: _ClassVar[int]
    COMPANIONAD_FIELD_NUMBER: _ClassVar[int]
    API_FIELD_NUMBER: _ClassVar[int]
    COMPANIONTYPE_FIELD_NUMBER: _ClassVar[int]
    PROTOCOLS_FIELD_NUMBER: _ClassVar[int]
    SKIP_FIELD_NUMBER: _ClassVar[int]
    SKIPMIN_FIELD_NUMBER: _ClassVar[int]
    SKIPAFTER_FIELD_NUMBER: _ClassVar[int]
    PLACEMENT_FIELD_NUMBER: _ClassVar[int]
    PLAYBACKEND_FIELD_NUMBER: _ClassVar[int]
    MAXSEQ_FIELD_NUMBER: _ClassVar[int]
    PODDUR_FIELD_NUMBER: _ClassVar[int]
    PODID_FIELD_NUMBER: _ClassVar[int]
    PODSEQ_FIELD_NUMBER: _ClassVar[int]
    RQDDURS_FIELD_NUMBER: _ClassVar[int]
    SLOTINPOD_FIELD_NUMBER: _ClassVar[int]
    MINCPMPERSEC_FIELD_NUMBER: _ClassVar[int]
    PLCMT_FIELD_NUMBER: _ClassVar[int]
    DURFLOORS_FIELD_NUMBER: _ClassVar[int]
    PODDEDUPE_FIELD_NUMBER: _ClassVar[int]
    mimes: _containers.RepeatedScalarFieldContainer[str]
    linearity: int
    minduration: int
    maxduration: int
    protocol: int
    w: int
    h: int
    startdelay: int
    sequence: int
    battr: _containers.RepeatedScalarFieldContainer[int]
    maxextended: int
    minbitrate: int
    maxbitrate: int
    boxingallowed: bool
    playbackmethod: _containers.RepeatedScalarFieldContainer[int]
    delivery: _containers.RepeatedScalarFieldContainer[int]
    pos: int
    companionad: _containers.RepeatedCompositeFieldContainer[Banner]
    api: _containers.RepeatedScalarFieldContainer[int]
    companiontype: _containers.RepeatedScalarFieldContainer[int]
    protocols: _containers.RepeatedScalarFieldContainer[int]
    skip: bool
    skipmin: int
    skipafter: int
    placement: int
    playbackend: int
    maxseq: int
    poddur: int
    podid: str
    podseq: int
    rqddurs: _containers.RepeatedScalarFieldContainer[int]
    slotinpod: int
    mincpmpersec: float
    plcmt: int
    durfloors: _containers.RepeatedCompositeFieldContainer[DurFloors]
    poddedupe: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, mimes: _Optional[_Iterable[str]] = ..., linearity: _Optional[int] = ..., minduration: _Optional[int] = ..., maxduration: _Optional[int] = ..., protocol: _Optional[int] = ..., w: _Optional[int] = ..., h: _Optional[int] = ..., startdelay: _Optional[int] = ..., sequence: _Optional[int] = ..., battr: _Optional[_Iterable[int]] = ..., maxextended: _Optional[int] = ..., minbitrate: _Optional[int] = ..., maxbitrate: _Optional[int] = ..., boxingallowed: _Optional[bool] = ..., playbackmethod: _Optional[_Iterable[int]] = ..., delivery: _Optional[_Iterable[int]] = ..., pos: _Optional[int] = ..., companionad: _Optional[_Iterable[_Union[Banner, _Mapping]]] = ..., api: _Optional[_Iterable[int]] = ..., companiontype: _Optional[_Iterable[int]] = ..., protocols: _Optional[_Iterable[int]] = ..., skip: _Optional[bool] = ..., skipmin: _Optional[int] = ..., skipafter: _Optional[int] = ..., placement: _Optional[int] = ..., playbackend: _Optional[int] = ..., maxseq: _Optional[int] = ..., poddur: _Optional[int] = ..., podid: _Optional[str] = ..., podseq: _Optional[int] = ..., rqddurs: _Optional[_Iterable[int]] = ..., slotinpod: _Optional[int] = ..., mincpmpersec: _Optional[float] = ..., plcmt: _Optional[int] = ..., durfloors: _Optional[_Iterable[_Union[DurFloors, _Mapping]]] = ..., poddedupe: _Optional[_Iterable[int]] = ...) -> None: ...

class Audio(_message.Message):
    __slots__ = ("mimes", "minduration", "maxduration", "protocols", "startdelay", "sequence", "battr", "maxextended", "minbitrate", "maxbitrate", "delivery", "companionad", "api", "companiontype", "maxseq", "feed", "stitched", "nvol", "poddur", "rqddurs", "podid", "podseq", "slotinpod", "mincpmpersec", "durfloors")
    MIMES_FIELD_NUMBER: _ClassVar[int]
    MINDURATION_FIELD_NUMBER: _ClassVar[int]
    MAXDURATION_FIELD_NUMBER: _ClassVar[int]
    PROTOCOLS_FIELD_NUMBER: _ClassVar[int]
    STARTDELAY_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    BATTR_FIELD_NUMBER: _ClassVar[int]
    MAXEXTENDED_FIELD_NUMBER: _ClassVar[int]
    MINBITRATE_FIELD_NUMBER: _ClassVar[int]
    MAXBITRATE_FIELD_NUMBER: _ClassVar[int]
    DELIVERY_FIELD_NUMBER: _ClassVar[int]
    COMPANIONAD_FIELD_NUMBER: _ClassVar[int]
    API_FIELD_NUMBER: _ClassVar[int]
    COMPANIONTYPE_FIELD_NUMBER: _ClassVar[int]
    MAXSEQ_FIELD_NUMBER: _ClassVar[int]
    FEED_FIELD_NUMBER: _ClassVar[int]
    STITCHED_FIELD_NUMBER: _ClassVar[int]
    NVOL_FIELD_NUMBER: _ClassVar[int]
    PODDUR_FIELD_NUMBER: _ClassVar[int]
    RQDDURS_FIELD_NUMBER: _ClassVar[int]
    PODID_FIELD_NUMBER: _ClassVar[int]
    PODSEQ_FIELD_NUMBER: _ClassVar[int]
    SLOTINPOD_FIELD_NUMBER: _ClassVar[int]
    MINCPMPERSEC_FIELD_NUMBER: _ClassVar[int]
    DURFLOORS_FIELD_NUMBER: _ClassVar[int]
    mimes: _containers.RepeatedScalarFieldContainer[str]
    minduration: int
    maxduration: int
    protocols: _containers.RepeatedScalarFieldContainer[int]
    startdelay: int
    sequence: int
    battr: _containers.RepeatedScalarFieldContainer[int]
    maxextended: int
    minbitrate: int
    maxbitrate: int
    delivery: _containers.RepeatedScalarFieldContainer[int]
    companionad: _containers.RepeatedCompositeFieldContainer[Banner]
    api: _containers.RepeatedScalarFieldContainer[int]
    companiontype: _containers.RepeatedScalarFieldContainer[int]
    maxseq: int
    feed: int
    stitched: bool
    nvol: int
    poddur: int
    rqddurs: _containers.RepeatedScalarFieldContainer[int]
    podid: str
    podseq: int
    slotinpod: int
    mincpmpersec: float
    durfloors: _containers.RepeatedCompositeFieldContainer[DurFloors]
    def __init__(self, mimes: _Optional[_Iterable[str]] = ..., minduration: _Optional[int] = ..., maxduration: _Optional[int] = ..., protocols: _Optional[_Iterable[int]] = ..., startdelay: _Optional[int] = ..., sequence: _Optional[int] = ..., battr: _Optional[_Iterable[int]] = ..., maxextended: _Optional[int] = ..., minbitrate: _Optional[int] = ..., maxbitrate: _Optional[int] = ..., delivery: _Optional[_Iterable[int]] = ..., companionad: _Optional[_Iterable[_Union[Banner, _Mapping]]] = ..., api: _Optional[_Iterable[int]] = ..., companiontype: _Optional[_Iterable[int]] = ..., maxseq: _Optional[int] = ..., feed: _Optional[int] = ..., stitched: _Optional[bool] = ..., nvol: _Optional[int] = ..., poddur: _Optional[int] = ..., rqddurs: _Optional[_Iterable[int]] = ..., podid: _Optional[str] = ..., podseq: _Optional[int] = ..., slotinpod: _Optional[int] = ..., mincpmpersec: _Optional[float] = ..., durfloors: _Optional[_Iterable[_Union[DurFloors, _Mapping]]] = ...) -> None: ...

class Native(_message.Message):
    __slots__ = ("request", "ver", "api", "battr", "request_native")
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    VER_FIELD_NUMBER: _ClassVar[int]
    API_FIELD_NUMBER: _ClassVar[int]
    BATTR_FIELD_NUMBER: _ClassVar[int]
    REQUEST_NATIVE_FIELD_NUMBER: _ClassVar[int]
    request: str
    ver: str
    api: _containers.RepeatedScalarFieldContainer[int]
    battr: _containers.RepeatedScalarFieldContainer[int]
    request_native: NativeRequest
    def __init__(self, request: _Optional[str] = ..., ver: _Optional[str] = ..., api: _Optional[_Iterable[int]] = ..., battr: _Optional[_Iterable[int]] = ..., request_native: _Optional[_Union[NativeRequest, _Mapping]] = ...) -> None: ...

class DurFloors(_message.Message):
    __slots__ = ("mindur", "maxdur", "bidfloor")
    MINDUR_FIELD_NUMBER: _ClassVar[int]
    MAXDUR_FIELD_NUMBER: _ClassVar[int]
    BIDFLOOR_FIELD_NUMBER: _ClassVar[int]
    mindur: int
    maxdur: int
    bidfloor: float
    def __init__(self, mindur: _Optional[int] = ..., maxdur: _Optional[int] = ..., bidfloor: _Optional[float] = ...) -> None: ...

class Qty(_message.Message):
    __slots__ = ("multiplier", "sourcetype", "vendor")
    MULTIPLIER_FIELD_NUMBER: _ClassVar[int]
    SOURCETYPE_FIELD_NUMBER: _ClassVar[int]
    VENDOR_FIELD_NUMBER: _ClassVar[int]
    multiplier: float
    sourcetype: int
    vendor: str
    def __init__(self, multiplier: _Optional[float] = ..., sourcetype: _Optional[int] = ..., vendor: _Optional[str] = ...) -> None: ...

class Pmp(_message.Message):
    __slots__ = ("private_auction", "deals")
    PRIVATE_AUCTION_FIELD_NUMBER: _ClassVar[int]
    DEALS_FIELD_NUMBER: _ClassVar[int]
    private_auction: bool
    deals: _containers.RepeatedCompositeFieldContainer[Deal]
    def __init__(self, private_auction: _Optional[bool] = ..., deals: _Optional[_Iterable[_Union[Deal, _Mapping]]] = ...) -> None: ...

class Deal(_message.Message):
    __slots__ = ("id", "bidfloor", "bidfloorcur", "wseat", "wadomain", "at", "guar", "mincpmpersec", "durfloors")
    ID_FIELD_NUMBER: _ClassVar[int]
    BIDFLOOR_FIELD_NUMBER: _ClassVar[int]
    BIDFLOORCUR_FIELD_NUMBER: _ClassVar[int]
    WSEAT_FIELD_NUMBER: _ClassVar[int]
    WADOMAIN_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    GUAR_FIELD_NUMBER: _ClassVar[int]
    MINCPMPERSEC_FIELD_NUMBER: _ClassVar[int]
    DURFLOORS_FIELD_NUMBER: _ClassVar[int]
    id: str
    bidfloor: float
    bidfloorcur: str
    wseat: _containers.RepeatedScalarFieldContainer[str]
    wadomain: _containers.RepeatedScalarFieldContainer[str]
    at: int
    guar: int
    mincpmpersec: float
    durfloors: _containers.RepeatedCompositeFieldContainer[DurFloors]
    def __init__(self, id: _Optional[str] = ..., bidfloor: _Optional[float] = ..., bidfloorcur: _Optional[str] = ..., wseat: _Optional[_Iterable[str]] = ..., wadomain: _Optional[_Iterable[str]] = ..., at: _Optional[int] = ..., guar: _Optional[int] = ..., mincpmpersec: _Optional[float] = ..., durfloors: _Optional[_Iterable[_Union[DurFloors, _Mapping]]] = ...) -> None: ...

class Site(_message.Message):
    __slots__ = ("id", "name", "domain", "cat", "sectioncat", "pagecat", "page", "privacypolicy", "ref", "search", "publisher", "keywords", "mobile", "cattax", "inventorypartnerdomain", "kwarray")
    ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    DOMAIN_FIELD_NUMBER: _ClassVar[int]
    CAT_FIELD_NUMBER: _ClassVar[int]
    SECTIONCAT_FIELD_NUMBER: _ClassVar[int]
    PAGECAT_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    PRIVACYPOLICY_FIELD_NUMBER: _ClassVar[int]
    REF_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    PUBLISHER_FIELD_NUMBER: _ClassVar[int]
    KEYWORDS_FIELD_NUMBER: _ClassVar[int]
    MOBILE_FIELD_NUMBER: _ClassVar[int]
    CATTAX_FIELD_NUMBER: _ClassVar[int]
    INVENTORYPARTNERDOMAIN_FIELD_NUMBER: _ClassVar[int]
    KWARRAY_FIELD_NUMBER: _ClassVar[int]
    id: str
    name: str
    domain: str
    cat: _containers.RepeatedScalarFieldContainer[str]
    sectioncat: _containers.RepeatedScalarFieldContainer[str]
    pagecat: _containers.RepeatedScalarFieldContainer[str]
    page: str
    privacypolicy: bool
    ref: str
    search: str
    publisher: Publisher
    keywords: str
    mobile: bool
    cattax: int
    inventorypartnerdomain: str
    kwarray: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[str] = ..., name: _Optional[str] = ..., domain: _Optional[str] = ..., cat: _Optional[_Iterable[str]] = ..., sectioncat: _Optional[_Iterable[str]] = ..., pagecat: _Optional[_Iterable[str]] = ..., page: _Optional[str] = ..., privacypolicy: _Optional[bool] = ..., ref: _Optional[str] = ..., search: _Optional[str] = ..., publisher: _Optional[_Union[Publisher, _Mapping]] = ..., keywords: _Optional[str] = ..., mobile: _Optional[bool] = ..., cattax: _Optional[int] = ..., inventorypartnerdomain: _Optional[str] = ..., kwarray: _Optional[_Iterable[str]] = ...) -> None: ...

class App(_message.Message):
    __slots__ = ("id", "name", "domain", "cat", "sectioncat", "pagecat", "ver", "bundle", "privacypolicy", "paid", "publisher", "keywords", "storeurl", "cattax", "inventorypartnerdomain", "kwarray")
    ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    DOMAIN_FIELD_NUMBER: _ClassVar[int]
    CAT_FIELD_NUMBER: _ClassVar[int]
    SECTIONCAT_FIELD_NUMBER: _ClassVar[int]
    PAGECAT_FIELD_NUMBER: _ClassVar[int]
    VER_FIELD_NUMBER: _ClassVar[int]
    BUNDLE_FIELD_NUMBER: _ClassVar[int]
    PRIVACYPOLICY_FIELD_NUMBER: _ClassVar[int]
    PAID_FIELD_NUMBER: _ClassVar[int]
    PUBLISHER_FIELD_NUMBER: _ClassVar[int]
    KEYWORDS_FIELD_NUMBER: _ClassVar[int]
    STOREURL_FIELD_NUMBER: _ClassVar[int]
    CATTAX_FIELD_NUMBER: _ClassVar[int]
    INVENTORYPARTNERDOMAIN_FIELD_NUMBER: _ClassVar[int]
    KWARRAY_FIELD_NUMBER: _ClassVar[int]
    id: str
    name: str
    domain: str
    cat: _containers.RepeatedScalarFieldContainer[str]
    sectioncat: _containers.RepeatedScalarFieldContainer[str]
    pagecat: _containers.RepeatedScalarFieldContainer[str]
    ver: str
    bundle: str
    privacypolicy: bool
    paid: bool
    publisher: Publisher
    keywords: str
    storeurl: str
    cattax: int
    inventorypartnerdomain: str
    kwarray: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[str] = ..., name: _Optional[str] = ..., domain: _Optional[str] = ..., cat: _Optional[_Iterable[str]] = ..., sectioncat: _Optional[_Iterable[str]] = ..., pagecat: _Optional[_Iterable[str]] = ..., ver: _Optional[str] = ..., bundle: _Optional[str] = ..., privacypolicy: _Optional[bool] = ..., paid: _Optional[bool] = ..., publisher: _Optional[_Union[Publisher, _Mapping]] = ..., keywords: _Optional[str] = ..., storeurl: _Optional[str] = ..., cattax: _Optional[int] = ..., inventorypartnerdomain: _Optional[str] = ..., kwarray: _Optional[_Iterable[str]] = ...) -> None: ...

class Dooh(_message.Message):
    __slots__ = ("id", "name", "venuetype", "venuetypetax", "publisher", "domain", "keywords")
    ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    VENUETYPE_FIELD_NUMBER: _ClassVar[int]
    VENUETYPETAX_FIELD_NUMBER: _ClassVar[int]
    PUBLISHER_FIELD_NUMBER: _ClassVar[int]
    DOMAIN_FIELD_NUMBER: _ClassVar[int]
    KEYWORDS_FIELD_NUMBER: _ClassVar[int]
    id: str
    name: str
    venuetype: _containers.RepeatedScalarFieldContainer[str]
    venuetypetax: int
    publisher: Publisher
    domain: str
    keywords: str
    def __init__(self, id: _Optional[str] = ..., name: _Optional[str] = ..., venuetype: _Optional[_Iterable[str]] = ..., venuetypetax: _Optional[int] = ..., publisher: _Optional[_Union[Publisher, _Mapping]] = ..., domain: _Optional[str] = ..., keywords: _Optional[str] = ...) -> None: ...

class Publisher(_message.Message):
    __slots__ = ("id", "name", "cat", "domain", "cattax")
    ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    CAT_FIELD_NUMBER: _ClassVar[int]
    DOMAIN_FIELD_NUMBER: _ClassVar[int]
    CATTAX_FIELD_NUMBER: _ClassVar[int]
    id: str
    name: str
    cat: _containers.RepeatedScalarFieldContainer[str]
    domain: str
    cattax: int
    def __init__(self, id: _Optional[str] = ..., name: _Optional[str] = ..., cat: _Optional[_Iterable[str]] = ..., domain: _Optional[str] = ..., cattax: _Optional[int] = ...) -> None: ...

class Device(_message.Message):
    __slots__ = ("dnt", "ua", "ip", "geo", "didsha1", "didmd5", "dpidsha1", "dpidmd5", "ipv6", "carrier", "language", "make", "model", "os", "osv", "js", "connectiontype", "devicetype", "flashver", "ifa", "macsha1", "macmd5", "lmt", "hwv", "w", "h", "ppi", "pxratio", "geofetch", "mccmnc", "langb", "ext", "google")
    DNT_FIELD_NUMBER: _ClassVar[int]
    UA_FIELD_NUMBER: _ClassVar[int]
    IP_FIELD_NUMBER: _ClassVar[int]
    GEO_FIELD_NUMBER: _ClassVar[int]
    DIDSHA1_FIELD_NUMBER: _ClassVar[int]
    DIDMD5_FIELD_NUMBER: _ClassVar[int]
    DPIDSHA1_FIELD_NUMBER: _ClassVar[int]
    DPIDMD5_FIELD_NUMBER: _ClassVar[int]
    IPV6_FIELD_NUMBER: _ClassVar[int]
    CARRIER_FIELD_NUMBER: _ClassVar[int]
    LANGUAGE_FIELD_NUMBER: _ClassVar[int]
    MAKE_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    OS_FIELD_NUMBER: _ClassVar[int]
    OSV_FIELD_NUMBER: _ClassVar[int]
    JS_FIELD_NUMBER: _ClassVar[int]
    CONNECTIONTYPE_FIELD_NUMBER: _ClassVar[int]
    DEVICETYPE_FIELD_NUMBER: _ClassVar[int]
    FLASHVER_FIELD_NUMBER: _ClassVar[int]
    IFA_FIELD_NUMBER: _ClassVar[int]
    MACSHA1_FIELD_NUMBER: _ClassVar[int]
    MACMD5_FIELD_NUMBER: _ClassVar[int]
    LMT_FIELD_NUMBER: _ClassVar[int]
    HWV_FIELD_NUMBER: _ClassVar[int]
    W_FIELD_NUMBER: _ClassVar[int]
    H_FIELD_NUMBER: _ClassVar[int]
    PPI_FIELD_NUMBER: _ClassVar[int]
    PXRATIO_FIELD_NUMBER: _ClassVar[int]
    GEOFETCH_FIELD_NUMBER: _ClassVar[int]
    MCCMNC_FIELD_NUMBER: _ClassVar[int]
    LANGB_FIELD_NUMBER: _ClassVar[int]
    EXT_FIELD_NUMBER: _ClassVar[int]
    GOOGLE_FIELD_NUMBER: _ClassVar[int]
    dnt: bool
    ua: str
    ip: str
    geo: Geo
    didsha1: str
    didmd5: str
    dpidsha1: str
    dpidmd5: str
    ipv6: str
    carrier: str
    language: str
    make: str
    model: str
    os: str
    osv: str
    js: bool
    connectiontype: int
    devicetype: int
    flashver: str
    ifa: str
    macsha1: str
    macmd5: str
    lmt: bool
    hwv: str
    w: int
    h: int
    ppi: int
    pxratio: float
    geofetch: bool
    mccmnc: str
    langb: str
    ext: DeviceExt
    google: GoogleDevice
    def __init__(self, dnt: _Optional[bool] = ..., ua: _Optional[str] = ..., ip: _Optional[str] = ..., geo: _Optional[_Union[Geo, _Mapping]] = ..., didsha1: _Optional[str] = ..., didmd5: _Optional[str] = ..., dpidsha1: _Optional[str] = ..., dpidmd5: _Optional[str] = ..., ipv6: _Optional[str] = ..., carrier: _Optional[str] = ..., language: _Optional[str] = ..., make: _Optional[str] = ..., model: _Optional[str] = ..., os: _Optional[str] = ..., osv: _Optional[str] = ..., js: _Optional[bool] = ..., connectiontype: _Optional[int] = ..., devicetype: _Optional[int] = ..., flashver: _Optional[str] = ..., ifa: _Optional[str] = ..., macsha1: _Optional[str] = ..., macmd5: _Optional[str] = ..., lmt: _Optional[bool] = ..., hwv: _Optional[str] = ..., w: _Optional[int] = ..., h: _Optional[int] = ..., ppi: _Optional[int] = ..., pxratio: _Optional[float] = ..., geofetch: _Optional[bool] = ..., mccmnc: _Optional[str] = ..., langb: _Optional[str] = ..., ext: _Optional[_Union[DeviceExt, _Mapping]] = ..., google: _Optional[_Union[GoogleDevice, _Mapping]] = ...) -> None: ...

class Geo(_message.Message):
    __slots__ = ("lat", "lon", "country", "region", "regionfips104", "metro", "city", "zip", "type", "utcoffset", "accuracy", "lastfix", "ipservice")
    LAT_FIELD_NUMBER: _ClassVar[int]
    LON_FIELD_NUMBER: _ClassVar[int]
    COUNTRY_FIELD_NUMBER: _ClassVar[int]
    REGION_FIELD_NUMBER: _ClassVar[int]
    REGIONFIPS104_FIELD_NUMBER: _ClassVar[int]
    METRO_FIELD_NUMBER: _ClassVar[int]
    CITY_FIELD_NUMBER: _ClassVar[int]
    ZIP_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    UTCOFFSET_FIELD_NUMBER: _ClassVar[int]
    ACCURACY_FIELD_NUMBER: _ClassVar[int]
    LASTFIX_FIELD_NUMBER: _ClassVar[int]
    IPSERVICE_FIELD_NUMBER: _ClassVar[int]
    lat: float
    lon: float
    country: str
    region: str
    regionfips104: str
    metro: str
    city: str
    zip: str
    type: int
    utcoffset: int
    accuracy: int
    lastfix: int
    ipservice: int
    def __init__(self, lat: _Optional[float] = ..., lon: _Optional[float] = ..., country: _Optional[str] = ..., region: _Optional[str] = ..., regionfips104: _Optional[str] = ..., metro: _Optional[str] = ..., city: _Optional[str] = ..., zip: _Optional[str] = ..., type: _Optional[int] = ..., utcoffset: _Optional[int] = ..., accuracy: _Optional[int] = ..., lastfix: _Optional[int] = ..., ipservice: _Optional[int] = ...) -> None: ...

class User(_message.Message):
    __slots__ = ("id", "buyeruid", "yob", "gender", "keywords", "customdata", "geo", "kwarray", "consent", "ext", "google")
    ID_FIELD_NUMBER: _ClassVar[int]
    BUYERUID_FIELD_NUMBER: _ClassVar[int]
    YOB_FIELD_NUMBER: _ClassVar[int]
    GENDER_FIELD_NUMBER: _ClassVar[int]
    KEYWORDS_FIELD_NUMBER: _ClassVar[int]
    CUSTOMDATA_FIELD_NUMBER: _ClassVar[int]
    GEO_FIELD_NUMBER: _ClassVar[int]
    KWARRAY_FIELD_NUMBER: _ClassVar[int]
    CONSENT_FIELD_NUMBER: _ClassVar[int]
    EXT_FIELD_NUMBER: _ClassVar[int]
    GOOGLE_FIELD_NUMBER: _ClassVar[int]
    id: str
    buyeruid: str
    yob: int
    gender: str
    keywords: str
    customdata: str
    geo: Geo
    kwarray: _containers.RepeatedScalarFieldContainer[str]
    consent: str
    ext: UserExt
    google: GoogleUser
    def __init__(self, id: _Optional[str] = ..., buyeruid: _Optional[str] = ..., yob: _Optional[int] = ..., gender: _Optional[str] = ..., keywords: _Optional[str] = ..., customdata: _Optional[str] = ..., geo: _Optional[_Union[Geo, _Mapping]] = ..., kwarray: _Optional[_Iterable[str]] = ..., consent: _Optional[str] = ..., ext: _Optional[_Union[UserExt, _Mapping]] = ..., google: _Optional[_Union[GoogleUser, _Mapping]] = ...) -> None: ...

class Regs(_message.Message):
    __slots__ = ("coppa", "gpp", "gpp_sid", "gdpr", "us_privacy", "ext", "google")
    COPPA_FIELD_NUMBER: _ClassVar[int]
    GPP_FIELD_NUMBER: _ClassVar[int]
    GPP_SID_FIELD_NUMBER: _ClassVar[int]
    GDPR_FIELD_NUMBER: _ClassVar[int]
    US_PRIVACY_FIELD_NUMBER: _ClassVar[int]
    EXT_FIELD_NUMBER: _ClassVar[int]
    GOOGLE_FIELD_NUMBER: _ClassVar[int]
    coppa: bool
    gpp: str
    gpp_sid: _containers.RepeatedScalarFieldContainer[int]
    gdpr: bool
    us_privacy: str
    ext: RegsExt
    google: GoogleRegs
    def __init__(self, coppa: _Optional[bool] = ..., gpp: _Optional[str] = ..., gpp_sid: _Optional[_Iterable[int]] = ..., gdpr: _Optional[bool] = ..., us_privacy: _Optional[str] = ..., ext: _Optional[_Union[RegsExt, _Mapping]] = ..., google: _Optional[_Union[GoogleRegs, _Mapping]] = ...) -> None: ...

class Source(_message.Message):
    __slots__ = ("fd", "tid", "pchain", "schain", "ext", "google")
    FD_FIELD_NUMBER: _ClassVar[int]
    TID_FIELD_NUMBER: _ClassVar[int]
    PCHAIN_FIELD_NUMBER: _ClassVar[int]
    SCHAIN_FIELD_NUMBER: _ClassVar[int]
    EXT_FIELD_NUMBER: _ClassVar[int]
    GOOGLE_FIELD_NUMBER: _ClassVar[int]
    fd: bool
    tid: str
    pchain: str
    schain: SupplyChain
    ext: SourceExt
    google: GoogleSource
    def __init__(self, fd: _Optional[bool] = ..., tid: _Optional[str] = ..., pchain: _Optional[str] = ..., schain: _Optional[_Union[SupplyChain, _Mapping]] = ..., ext: _Optional[_Union[SourceExt, _Mapping]] = ..., google: _Optional[_Union[GoogleSource, _Mapping]] = ...) -> None: ...

class SupplyChain(_message.Message):
    __slots__ = ("complete", "nodes", "ver")
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    NODES_FIELD_NUMBER: _ClassVar[int]
    VER_FIELD_NUMBER: _ClassVar[int]
    complete: bool
    nodes: _containers.RepeatedCompositeFieldContainer[SupplyChainNode]
    ver: str
    def __init__(self, complete: _Optional[bool] = ..., nodes: _Optional[_Iterable[_Union[SupplyChainNode, _Mapping]]] = ..., ver: _Optional[str] = ...) -> None: ...

class SupplyChainNode(_message.Message):
    __slots__ = ("asi", "sid", "rid", "name", "domain", "hp")
    ASI_FIELD_NUMBER: _ClassVar[int]
    SID_FIELD_NUMBER: _ClassVar[int]
    RID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    DOMAIN_FIELD_NUMBER: _ClassVar[int]
    HP_FIELD_NUMBER: _ClassVar[int]
    asi: str
    sid: str
    rid: str
    name: str
    domain: str
    hp: bool
    def __init__(self, asi: _Optional[str] = ..., sid: _Optional[str] = ..., rid: _Optional[str] = ..., name: _Optional[str] = ..., domain: _Optional[str] = ..., hp: _Optional[bool] = ...) -> None: ...

class BidResponse(_message.Message):
    __slots__ = ("id", "seatbid", "bidid", "cur", "customdata", "nbr", "google")
    ID_FIELD_NUMBER: _ClassVar[int]
    SEATBID_FIELD_NUMBER: _ClassVar[int]
    BIDID_FIELD_NUMBER: _ClassVar[int]
    CUR_FIELD_NUMBER: _ClassVar[int]
    CUSTOMDATA_FIELD_NUMBER: _ClassVar[int]
    NBR_FIELD_NUMBER: _ClassVar[int]
    GOOGLE_FIELD_NUMBER: _ClassVar[int]
    id: str
    seatbid: _containers.RepeatedCompositeFieldContainer[SeatBid]
    bidid: str
    cur: str
    customdata: str
    nbr: int
    google: GoogleResponse
    def __init__(self, id: _Optional[str] = ..., seatbid: _Optional[_Iterable[_Union[SeatBid, _Mapping]]] = ..., bidid: _Optional[str] = ..., cur: _Optional[str] = ..., customdata: _Optional[str] = ..., nbr: _Optional[int] = ..., google: _Optional[_Union[GoogleResponse, _Mapping]] = ...) -> None: ...

class SeatBid(_message.Message):
    __slots__ = ("bid", "seat", "group")
    BID_FIELD_NUMBER: _ClassVar[int]
    SEAT_FIELD_NUMBER: _ClassVar[int]
    GROUP_FIELD_NUMBER: _ClassVar[int]
    bid: _containers.RepeatedCompositeFieldContainer[Bid]
    seat: str
    group: bool
    def __init__(self, bid: _Optional[_Iterable[_Union[Bid, _Mapping]]] = ..., seat: _Optional[str] = ..., group: _Optional[bool] = ...) -> None: ...

class Bid(_message.Message):
    __slots__ = ("id", "impid", "price", "adid", "nurl", "adm", "adomain", "iurl", "cid", "crid", "attr", "dealid", "bundle", "cat", "w", "h", "api", "protocol", "qagmediarating", "exp", "burl", "lurl", "tactic", "language", "wratio", "hratio", "slotinpod", "langb", "cattax", "apis", "dur", "mtype", "adm_native", "ext", "google")
    ID_FIELD_NUMBER: _ClassVar[int]
    IMPID_FIELD_NUMBER: _ClassVar[int]
    PRICE_FIELD_NUMBER: _ClassVar[int]
    ADID_FIELD_NUMBER: _ClassVar[int]
    NURL_FIELD_NUMBER: _ClassVar[int]
    ADM_FIELD_NUMBER: _ClassVar[int]
    ADOMAIN_FIELD_NUMBER: _ClassVar[int]
    IURL_FIELD_NUMBER: _ClassVar[int]
    CID_FIELD_NUMBER: _ClassVar[int]
    CRID_FIELD_NUMBER: _ClassVar[int]
    ATTR_FIELD_NUMBER: _ClassVar[int]
    DEALID_FIELD_NUMBER: _ClassVar[int]
    BUNDLE_FIELD_NUMBER: _ClassVar[int]
    CAT_FIELD_NUMBER: _ClassVar[int]
    W_FIELD_NUMBER: _ClassVar[int]
    H_FIELD_NUMBER: _ClassVar[int]
    API_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    QAGMEDIARATING_FIELD_NUMBER: _ClassVar[int]
    EXP_FIELD_NUMBER: _ClassVar[int]
    BURL_FIELD_NUMBER: _ClassVar[int]
    LURL_FIELD_NUMBER: _ClassVar[int]
    TACTIC_FIELD_NUMBER: _ClassVar[int]
    LANGUAGE_FIELD_NUMBER: _ClassVar[int]
    WRATIO_FIELD_NUMBER: _ClassVar[int]
    HRATIO_FIELD_NUMBER: _ClassVar[int]
    SLOTINPOD_FIELD_NUMBER: _ClassVar[int]
    LANGB_FIELD_NUMBER: _ClassVar[int]
    CATTAX_FIELD_NUMBER: _ClassVar[int]
    APIS_FIELD_NUMBER: _ClassVar[int]
    DUR_FIELD_NUMBER: _ClassVar[int]
    MTYPE_FIELD_NUMBER: _ClassVar[int]
    ADM_NATIVE_FIELD_NUMBER: _ClassVar[int]
    EXT_FIELD_NUMBER: _ClassVar[int]
    GOOGLE_FIELD_NUMBER: _ClassVar[int]
    id: str
    impid: str
    price: float
    adid: str
    nurl: str
    adm: str
    adomain: _containers.RepeatedScalarFieldContainer[str]
    iurl: str
    cid: str
    crid: str
    attr: _containers.RepeatedScalarFieldContainer[int]
    dealid: str
    bundle: str
    cat: _containers.RepeatedScalarFieldContainer[str]
    w: int
    h: int
    api: int
    protocol: int
    qagmediarating: int
    exp: int
    burl: str
    lurl: str
    tactic: str
    language: str
    wratio: int
    hratio: int
    slotinpod: int
    langb: str
    cattax: int
    apis: _containers.RepeatedScalarFieldContainer[int]
    dur: int
    mtype: int
    adm_native: NativeResponse
    ext: BidExt
    google: GoogleBid
    def __init__(self, id: _Optional[str] = ..., impid: _Optional[str] = ..., price: _Optional[float] = ..., adid: _Optional[str] = ..., nurl: _Optional[str] = ..., adm: _Optional[str] = ..., adomain: _Optional[_Iterable[str]] = ..., iurl: _Optional[str] = ..., cid: _Optional[str] = ..., crid: _Optional[str] = ..., attr: _Optional[_Iterable[int]] = ..., dealid: _Optional[str] = ..., bundle: _Optional[str] = ..., cat: _Optional[_Iterable[str]] = ..., w: _Optional[int] = ..., h: _Optional[int] = ..., api: _Optional[int] = ..., protocol: _Optional[int] = ..., qagmediarating: _Optional[int] = ..., exp: _Optional[int] = ..., burl: _Optional[str] = ..., lurl: _Optional[str] = ..., tactic: _Optional[str] = ..., language: _Optional[str] = ..., wratio: _Optional[int] = ..., hratio: _Optional[int] = ..., slotinpod: _Optional[int] = ..., langb: _Optional[str] = ..., cattax: _Optional[int] = ..., apis: _Optional[_Iterable[int]] = ..., dur: _Optional[int] = ..., mtype: _Optional[int] = ..., adm_native: _Optional[_Union[NativeResponse, _Mapping]] = ..., ext: _Optional[_Union[BidExt, _Mapping]] = ..., google: _Optional[_Union[GoogleBid, _Mapping]] = ...) -> None: ...

class DeviceExt(_message.Message):
    __slots__ = ("atts",)
    ATTS_FIELD_NUMBER: _ClassVar[int]
    atts: int
    def __init__(self, atts: _Optional[int] = ...) -> None: ...

class UserExt(_message.Message):
    __slots__ = ("consent",)
    CONSENT_FIELD_NUMBER: _ClassVar[int]
    consent: str
    def __init__(self, consent: _Optional[str] = ...) -> None: ...

class RegsExt(_message.Message):
    __slots__ = ("gdpr", "us_privacy", "gpc", "dsa")
    GDPR_FIELD_NUMBER: _ClassVar[int]
    US_PRIVACY_FIELD_NUMBER: _ClassVar[int]
    GPC_FIELD_NUMBER: _ClassVar[int]
    DSA_FIELD_NUMBER: _ClassVar[int]
    gdpr: bool
    us_privacy: str
    gpc: str
    dsa: DsaRequest
    def __init__(self, gdpr: _Optional[bool] = ..., us_privacy: _Optional[str] = ..., gpc: _Optional[str] = ..., dsa: _Optional[_Union[DsaRequest, _Mapping]] = ...) -> None: ...

class SourceExt(_message.Message):
    __slots__ = ("schain",)
    SCHAIN_FIELD_NUMBER: _ClassVar[int]
    schain: SupplyChain
    def __init__(self, schain: _Optional[_Union[SupplyChain, _Mapping]] = ...) -> None: ...

class BidExt(_message.Message):
    __slots__ = ("dsa",)
    DSA_FIELD_NUMBER: _ClassVar[int]
    dsa: DsaResponse
    def __init__(self, dsa: _Optional[_Union[DsaResponse, _Mapping]] = ...) -> None: ...

class DsaRequest(_message.Message):
    __slots__ = ("dsarequired", "pubrender", "datatopub")
    DSAREQUIRED_FIELD_NUMBER: _ClassVar[int]
    PUBRENDER_FIELD_NUMBER: _ClassVar[int]
    DATATOPUB_FIELD_NUMBER: _ClassVar[int]
    dsarequired: int
    pubrender: int
    datatopub: int
    def __init__(self, dsarequired: _Optional[int] = ..., pubrender: _Optional[int] = ..., datatopub: _Optional[int] = ...) -> None: ...

class DsaResponse(_message.Message):
    __slots__ = ("behalf", "paid", "transparency", "adrender")
    class Transparency(_message.Message):
        __slots__ = ("domain", "dsaparams")
        DOMAIN_FIELD_NUMBER: _ClassVar[int]
        DSAPARAMS_FIELD_NUMBER: _ClassVar[int]
        domain: str
        dsaparams: _containers.RepeatedScalarFieldContainer[int]
        def __init__(self, domain: _Optional[str] = ..., dsaparams: _Optional[_Iterable[int]] = ...) -> None: ...
    BEHALF_FIELD_NUMBER: _ClassVar[int]
    PAID_FIELD_NUMBER: _ClassVar[int]
    TRANSPARENCY_FIELD_NUMBER: _ClassVar[int]
    ADRENDER_FIELD_NUMBER: _ClassVar[int]
    behalf: str
    paid: str
    transparency: _containers.RepeatedCompositeFieldContainer[DsaResponse.Transparency]
    adrender: bool
    def __init__(self, behalf: _Optional[str] = ..., paid: _Optional[str] = ..., transparency: _Optional[_Iterable[_Union[DsaResponse.Transparency, _Mapping]]] = ..., adrender: _Optional[bool] = ...) -> None: ...

class NativeRequest(_message.Message):
    __slots__ = ("ver", "assets", "eventtrackers")
    class Title(_message.Message):
        __slots__ = ("len",)
        LEN_FIELD_NUMBER: _ClassVar[int]
        len: int
        def __init__(self, len: _Optional[int] = ...) -> None: ...
    class Image(_message.Message):
        __slots__ = ("type", "w", "h", "wmin", "hmin", "mimes")
        TYPE_FIELD_NUMBER: _ClassVar[int]
        W_FIELD_NUMBER: _ClassVar[int]
        H_FIELD_NUMBER: _ClassVar[int]
        WMIN_FIELD_NUMBER: _ClassVar[int]
        HMIN_FIELD_NUMBER: _ClassVar[int]
        MIMES_FIELD_NUMBER: _ClassVar[int]
        type: int
        w: int
        h: int
        wmin: int
        hmin: int
        mimes: _containers.RepeatedScalarFieldContainer[str]
        def __init__(self, type: _Optional[int] = ..., w: _Optional[int] = ..., h: _Optional[int] = ..., wmin: _Optional[int] = ..., hmin: _Optional[int] = ..., mimes: _Optional[_Iterable[str]] = ...) -> None: ...
    class Data(_message.Message):
        __slots__ = ("type", "len")
        TYPE_FIELD_NUMBER: _ClassVar[int]
        LEN_FIELD_NUMBER: _ClassVar[int]
        type: int
        len: int
        def __init__(self, type: _Optional[int] = ..., len: _Optional[int] = ...) -> None: ...
    class Asset(_message.Message):
        __slots__ = ("id", "required", "title", "img", "video", "data")
        ID_FIELD_NUMBER: _ClassVar[int]
        REQUIRED_FIELD_NUMBER: _ClassVar[int]
        TITLE_FIELD_NUMBER: _ClassVar[int]
        IMG_FIELD_NUMBER: _ClassVar[int]
        VIDEO_FIELD_NUMBER: _ClassVar[int]
        DATA_FIELD_NUMBER: _ClassVar[int]
        id: int
        required: bool
        title: NativeRequest.Title
        img: NativeRequest.Image
        video: Video
        data: NativeRequest.Data
        def __init__(self, id: _Optional[int] = ..., required: _Optional[bool] = ..., title: _Optional[_Union[NativeRequest.Title, _Mapping]] = ..., img: _Optional[_Union[NativeRequest.Image, _Mapping]] = ..., video: _Optional[_Union[Video, _Mapping]] = ..., data: _Optional[_Union[NativeRequest.Data, _Mapping]] = ...) -> None: ...
    class EventTrackers(_message.Message):
        __slots__ = ("event", "methods")
        EVENT_FIELD_NUMBER: _ClassVar[int]
        METHODS_FIELD_NUMBER: _ClassVar[int]
        event: int
        methods: _containers.RepeatedScalarFieldContainer[int]
        def __init__(self, event: _Optional[int] = ..., methods: _Optional[_Iterable[int]] = ...) -> None: ...
    VER_FIELD_NUMBER: _ClassVar[int]
    ASSETS_FIELD_NUMBER: _ClassVar[int]
    EVENTTRACKERS_FIELD_NUMBER: _ClassVar[int]
    ver: str
    assets: _containers.RepeatedCompositeFieldContainer[NativeRequest.Asset]
    eventtrackers: _containers.RepeatedCompositeFieldContainer[NativeRequest.EventTrackers]
    def __init__(self, ver: _Optional[str] = ..., assets: _Optional[_Iterable[_Union[NativeRequest.Asset, _Mapping]]] = ..., eventtrackers: _Optional[_Iterable[_Union[NativeRequest.EventTrackers, _Mapping]]] = ...) -> None: ...

class NativeResponse(_message.Message):
    __slots__ = ("ver", "assets", "link", "imptrackers", "jstracker", "eventtrackers", "privacy")
    class Link(_message.Message):
        __slots__ = ("url", "clicktrackers", "fallback")
        URL_FIELD_NUMBER: _ClassVar[int]
        CLICKTRACKERS_FIELD_NUMBER: _ClassVar[int]
        FALLBACK_FIELD_NUMBER: _ClassVar[int]
        url: str
        clicktrackers: _containers.RepeatedScalarFieldContainer[str]
        fallback: str
        def __init__(self, url: _Optional[str] = ..., clicktrackers: _Optional[_Iterable[str]] = ..., fallback: _Optional[str] = ...) -> None: ...
    class Title(_message.Message):
        __slots__ = ("text",)
        TEXT_FIELD_NUMBER: _ClassVar[int]
        text: str
        def __init__(self, text: _Optional[str] = ...) -> None: ...
    class Image(_message.Message):
        __slots__ = ("url", "w", "h", "type")
        URL_FIELD_NUMBER: _ClassVar[int]
        W_FIELD_NUMBER: _ClassVar[int]
        H_FIELD_NUMBER: _ClassVar[int]
        TYPE_FIELD_NUMBER: _ClassVar[int]
        url: str
        w: int
        h: int
        type: int
        def __init__(self, url: _Optional[str] = ..., w: _Optional[int] = ..., h: _Optional[int] = ..., type: _Optional[int] = ...) -> None: ...
    class Data(_message.Message):
        __slots__ = ("value", "type")
        VALUE_FIELD_NUMBER: _ClassVar[int]
        TYPE_FIELD_NUMBER: _ClassVar[int]
        value: str
        type: int
        def __init__(self, value: _Optional[str] = ..., type: _Optional[int] = ...) -> None: ...
    class Asset(_message.Message):
        __slots__ = ("id", "title", "img", "data", "link")
        ID_FIELD_NUMBER: _ClassVar[int]
        TITLE_FIELD_NUMBER: _ClassVar[int]
        IMG_FIELD_NUMBER: _ClassVar[int]
        DATA_FIELD_NUMBER: _ClassVar[int]
        LINK_FIELD_NUMBER: _ClassVar[int]
        id: int
        title: NativeResponse.Title
        img: NativeResponse.Image
        data: NativeResponse.Data
        link: NativeResponse.Link
        def __init__(self, id: _Optional[int] = ..., title: _Optional[_Union[NativeResponse.Title, _Mapping]] = ..., img: _Optional[_Union[NativeResponse.Image, _Mapping]] = ..., data: _Optional[_Union[NativeResponse.Data, _Mapping]] = ..., link: _Optional[_Union[NativeResponse.Link, _Mapping]] = ...) -> None: ...
    class EventTracker(_message.Message):
        __slots__ = ("event", "method", "url")
        EVENT_FIELD_NUMBER: _ClassVar[int]
        METHOD_FIELD_NUMBER: _ClassVar[int]
        URL_FIELD_NUMBER: _ClassVar[int]
        event: int
        method: int
        url: str
        def __init__(self, event: _Optional[int] = ..., method: _Optional[int] = ..., url: _Optional[str] = ...) -> None: ...
    VER_FIELD_NUMBER: _ClassVar[int]
    ASSETS_FIELD_NUMBER: _ClassVar[int]
    LINK_FIELD_NUMBER: _ClassVar[int]
    IMPTRACKERS_FIELD_NUMBER: _ClassVar[int]
    JSTRACKER_FIELD_NUMBER: _ClassVar[int]
    EVENTTRACKERS_FIELD_NUMBER: _ClassVar[int]
    PRIVACY_FIELD_NUMBER: _ClassVar[int]
    ver: str
    assets: _containers.RepeatedCompositeFieldContainer[NativeResponse.Asset]
    link: NativeResponse.Link
    imptrackers: _containers.RepeatedScalarFieldContainer[str]
    jstracker: str
    eventtrackers: _containers.RepeatedCompositeFieldContainer[NativeResponse.EventTracker]
    privacy: str
    def __init__(self, ver: _Optional[str] = ..., assets: _Optional[_Iterable[_Union[NativeResponse.Asset, _Mapping]]] = ..., link: _Optional[_Union[NativeResponse.Link, _Mapping]] = ..., imptrackers: _Optional[_Iterable[str]] = ..., jstracker: _Optional[str] = ..., eventtrackers: _Optional[_Iterable[_Union[NativeResponse.EventTracker, _Mapping]]] = ..., privacy: _Optional[str] = ...) -> None: ...

class GoogleRequest(_message.Message):
    __slots__ = ("bid_feedback", "google_query_id", "privacy_treatments")
    BID_FEEDBACK_FIELD_NUMBER: _ClassVar[int]
    GOOGLE_QUERY_ID_FIELD_NUMBER: _ClassVar[int]
    PRIVACY_TREATMENTS_FIELD_NUMBER: _ClassVar[int]
    bid_feedback: _containers.RepeatedCompositeFieldContainer[GoogleFeedback]
    google_query_id: str
    privacy_treatments: GoogleTreatments
    def __init__(self, bid_feedback: _Optional[_Iterable[_Union[GoogleFeedback, _Mapping]]] = ..., google_query_id: _Optional[str] = ..., privacy_treatments: _Optional[_Union[GoogleTreatments, _Mapping]] = ...) -> None: ...

class GoogleTreatments(_message.Message):
    __slots__ = ("non_personalized_ads_reason",)
    NON_PERSONALIZED_ADS_REASON_FIELD_NUMBER: _ClassVar[int]
    non_personalized_ads_reason: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, non_personalized_ads_reason: _Optional[_Iterable[int]] = ...) -> None: ...

class GoogleDevice(_message.Message):
    __slots__ = ("atts",)
    ATTS_FIELD_NUMBER: _ClassVar[int]
    atts: int
    def __init__(self, atts: _Optional[int] = ...) -> None: ...

class GoogleUser(_message.Message):
    __slots__ = ("consent",)
    CONSENT_FIELD_NUMBER: _ClassVar[int]
    consent: str
    def __init__(self, consent: _Optional[str] = ...) -> None: ...

class GoogleRegs(_message.Message):
    __slots__ = ("gdpr",)
    GDPR_FIELD_NUMBER: _ClassVar[int]
    gdpr: bool
    def __init__(self, gdpr: _Optional[bool] = ...) -> None: ...

class GoogleSource(_message.Message):
    __slots__ = ("schain",)
    SCHAIN_FIELD_NUMBER: _ClassVar[int]
    schain: SupplyChain
    def __init__(self, schain: _Optional[_Union[SupplyChain, _Mapping]] = ...) -> None: ...

class GoogleFeedback(_message.Message):
    __slots__ = ("request_id", "creative_status_code", "price", "event_notification_token", "buyer_creative_id", "minimum_bid_to_win", "sampled_mediation_cpm_ahead_of_auction_winner")
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    CREATIVE_STATUS_CODE_FIELD_NUMBER: _ClassVar[int]
    PRICE_FIELD_NUMBER: _ClassVar[int]
    EVENT_NOTIFICATION_TOKEN_FIELD_NUMBER: _ClassVar[int]
    BUYER_CREATIVE_ID_FIELD_NUMBER: _ClassVar[int]
    MINIMUM_BID_TO_WIN_FIELD_NUMBER: _ClassVar[int]
    SAMPLED_MEDIATION_CPM_AHEAD_OF_AUCTION_WINNER_FIELD_NUMBER: _ClassVar[int]
    request_id: str
    creative_status_code: int
    price: float
    event_notification_token: GoogleToken
    buyer_creative_id: str
    minimum_bid_to_win: float
    sampled_mediation_cpm_ahead_of_auction_winner: float
    def __init__(self, request_id: _Optional[str] = ..., creative_status_code: _Optional[int] = ..., price: _Optional[float] = ..., event_notification_token: _Optional[_Union[GoogleToken, _Mapping]] = ..., buyer_creative_id: _Optional[str] = ..., minimum_bid_to_win: _Optional[float] = ..., sampled_mediation_cpm_ahead_of_auction_winner: _Optional[float] = ...) -> None: ...

class GoogleImp(_message.Message):
    __slots__ = ("billing_id", "excluded_creatives")
    class ExcludedCreative(_message.Message):
        __slots__ = ("buyer_creative_id",)
        BUYER_CREATIVE_ID_FIELD_NUMBER: _ClassVar[int]
        buyer_creative_id: str
        def __init__(self, buyer_creative_id: _Optional[str] = ...) -> None: ...
    BILLING_ID_FIELD_NUMBER: _ClassVar[int]
    EXCLUDED_CREATIVES_FIELD_NUMBER: _ClassVar[int]
    billing_id: _containers.RepeatedScalarFieldContainer[int]
    excluded_creatives: _containers.RepeatedCompositeFieldContainer[GoogleImp.ExcludedCreative]
    def __init__(self, billing_id: _Optional[_Iterable[int]] = ..., excluded_creatives: _Optional[_Iterable[_Union[GoogleImp.ExcludedCreative, _Mapping]]] = ...) -> None: ...

class GoogleResponse(_message.Message):
    __slots__ = ("processing_time_ms",)
    PROCESSING_TIME_MS_FIELD_NUMBER: _ClassVar[int]
    processing_time_ms: int
    def __init__(self, processing_time_ms: _Optional[int] = ...) -> None: ...

class GoogleBid(_message.Message):
    __slots__ = ("event_notification_token", "billing_id")
    EVENT_NOTIFICATION_TOKEN_FIELD_NUMBER: _ClassVar[int]
    BILLING_ID_FIELD_NUMBER: _ClassVar[int]
    event_notification_token: GoogleToken
    billing_id: int
    def __init__(self, event_notification_token: _Optional[_Union[GoogleToken, _Mapping]] = ..., billing_id: _Optional[int] = ...) -> None: ...

class GoogleToken(_message.Message):
    __slots__ = ("payload",)
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    payload: str
    def __init__(self, payload: _Optional[str] = ...) -> None: ...
