"""The rate log: one row for each impression that was billed, with its click and its conversion."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from bidder.export.source import PeriodLogs
from bidder.openrtb.features import FEATURES
from bidlift.tables import write_table

_BIDS = {
    "time": pl.Float64,
    "bid_id": pl.String,
    "campaign": pl.String,
    "test": pl.Boolean,
    "features": pl.Struct(dict.fromkeys(FEATURES, pl.String)),
}
_NOTICES = {"time": pl.Float64, "bid_time": pl.Float64, "bid_id": pl.String, "kind": pl.String}
_KINDS = {"clicks": "click", "conversions": "conversion"}


def write_impressions(source: PeriodLogs, out: Path) -> tuple[int, int]:
    """In time order, from auctions of every type. ``clicks_after`` is the first click's delay in seconds.

    Gives the number of bids that were billed, and of those whose own record is in none of the logs.
    """
    counts: Counter[str] = Counter()

    def frames() -> Iterator[pl.DataFrame]:
        for bids, notices in source.slices(out.parent, _BIDS, _NOTICES):
            billed = _billed(notices)
            bought = bids.unique("bid_id").join(billed, on="bid_id")
            counts.update(billed=billed.height, orphans=billed.height - bought.height)
            bought = bought.filter(pl.col("test").is_null())
            yield bought.sort("time", "bid_id").select(
                (pl.col("time") * 1e6).round().cast(pl.Int64).cast(pl.Datetime("us", "UTC")),
                "campaign",
                *(pl.col("features").struct.field(name).fill_null("unknown") for name in FEATURES),
                *(pl.col(f"{event}_after").is_not_null().cast(pl.Int8).alias(event) for event in _KINDS),
                *(f"{event}_after" for event in _KINDS),
            )

    write_table(frames(), out)
    return counts["billed"], counts["orphans"]


def _billed(notices: pl.DataFrame) -> pl.DataFrame:
    """The bids that were billed and shown. A bill on the win notice may be followed by a header loss."""
    kind = pl.col("kind")
    delay = (pl.col("time") - pl.col("bid_time")).clip(lower_bound=0)
    marks = notices.select(
        "bid_id",
        billed=kind == "bill",
        lost=kind == "header_loss",
        **{f"{event}_after": pl.when(kind == name).then(delay) for event, name in _KINDS.items()},
    )
    by_bid = marks.group_by("bid_id").agg(pl.col("billed", "lost").max(), pl.col("^.*_after$").min())
    return by_bid.filter(pl.col("billed") & ~pl.col("lost"))
