"""A bid response under OpenRTB's names. A field at its default is not sent."""

from typing import Any

import msgspec

from bidder.config.fields import Format

MARKUP_TYPES: dict[Format, int] = {"banner": 1, "video": 2, "audio": 3, "native": 4}


class WireBid(msgspec.Struct, gc=False, omit_defaults=True):
    id: str = ""
    impid: str = ""
    price: float = 0.0
    nurl: str | None = None
    lurl: str | None = None
    burl: str | None = None
    adm: str | None = None
    adm_native: msgspec.Raw | None = None
    adomain: tuple[str, ...] = ()
    cid: str = ""
    crid: str = ""
    mtype: int = 0
    exp: int = 0
    dealid: str | None = None
    adid: str | None = None
    iurl: str | None = None
    w: int | None = None
    h: int | None = None
    dur: int | None = None
    protocol: int | None = None
    bundle: str | None = None
    language: str | None = None
    cat: tuple[str, ...] | None = None
    cattax: int | None = None
    attr: tuple[int, ...] | None = None
    apis: tuple[int, ...] | None = None
    api: int | None = None
    ext: dict[str, Any] | None = None


class WireSeat(msgspec.Struct, gc=False, omit_defaults=True):
    bid: list[WireBid]
    seat: str | None = None


class WireResponse(msgspec.Struct, gc=False, omit_defaults=True):
    id: str
    cur: str | None = None
    seatbid: tuple[WireSeat, ...] = ()
    ext: dict[str, Any] | None = None
