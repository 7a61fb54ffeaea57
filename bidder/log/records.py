"""What is logged. Times are Unix seconds, and prices are CPM in the server's currency.

A field at its default is left out of the file, so a default is part of the stored format.
"""

from typing import Literal

import msgspec

NoticeKind = Literal["win", "loss", "header_loss", "bill", "click", "conversion"]
Stream = Literal["bids", "notices", "traffic", "gaps"]


class Record(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    time: float


class BidRecord(Record, kw_only=True):
    bid_id: str
    request_id: str = ""
    google_query_id: str = ""
    """Shared by the requests that Google made of one opportunity."""
    exchange: str
    campaign: str
    creative: str = ""
    deal: str = ""
    experiment: str = ""
    arm: str = ""
    geo: str = ""
    """The market of a geo experiment."""
    metro: str = ""
    model_version: str = ""
    rate: float | None = None
    """Clicks or conversions per impression, as the value assumed. A campaign without a goal has none."""
    rate_version: str = ""
    """The rate model's, unless the rate was the campaign's expected_rate."""
    auction: str = "first"
    test: bool = False
    value: float
    floor: float = 0.0
    bid: float
    multiplier: float = 1.0
    hold: float
    """Seconds until a bid with no notice counts as lost."""
    bill_on_win: bool = False
    features: dict[str, str]


class NoticeRecord(Record, kw_only=True):
    """One delivery. It repeats what the totals need, because the bid's own record may die in a crash."""

    bid_id: str
    bid_time: float
    """The bid record's time, to the millisecond."""
    kind: NoticeKind
    campaign: str = ""
    experiment: str = ""
    arm: str = ""
    geo: str = ""
    test: bool = False
    price: float | None = None
    min_to_win: float | None = None
    mediation_price: float | None = None
    """Google's sample of the prices in the publisher's mediation that rank above the exchange's winner."""
    loss_code: int | None = None
    cost: int = 0
    """Of a bill: nano-units, as the store first booked them."""


class TrafficRecord(Record, kw_only=True):
    """Requests that one worker assigned to each arm since its last such record."""

    experiment: str
    design: str
    test_share: float
    test: int
    control: int


class GapRecord(Record, kw_only=True):
    """Records between ``start`` and ``time`` that could not be written. Silence then proves nothing."""

    start: float
    stream: Stream
    records: int


STREAMS: dict[type[Record], Stream] = {
    BidRecord: "bids",
    NoticeRecord: "notices",
    TrafficRecord: "traffic",
    GapRecord: "gaps",
}
