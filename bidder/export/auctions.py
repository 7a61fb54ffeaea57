"""The auction table that training reads: one row for each first-price bid whose outcome is a label."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from bidder.config import Config
from bidder.export.labels import NOTICES, by_bid, label
from bidder.export.source import Exported, PeriodLogs
from bidder.openrtb.features import FEATURES
from bidlift.tables import write_table

OUTCOMES = ("won", "lost_header", "lost_exchange")
LEFT_OUT = ("test", "not_first_price", "pending", "notices_lost", "not_by_price")

_NAMES = ("bid_id", "request_id", "campaign", "creative", "deal", "experiment", "arm", "model_version")
_BIDS = {
    **dict.fromkeys(["time", "value", "floor", "bid", "hold", "rate"], pl.Float64),
    **dict.fromkeys([*_NAMES, "google_query_id", "rate_version", "auction"], pl.String),
    **dict.fromkeys(["test", "bill_on_win"], pl.Boolean),
    "features": pl.Struct(dict.fromkeys(FEATURES, pl.String)),
}
_FLOOR = pl.col("floor").fill_null(0.0)
# A notice that came just in time may still be on its way to the file.
_GRACE_SECONDS = 0.5


def export_auctions(
    config: Config,
    out: Path | str,
    *,
    logs: Sequence[Path | str] = (),
    since: float | None = None,
    until: float | None = None,
    include_pending: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Exported:
    """Write each bid with its outcome, in time order, as ``bidlift export auctions``.

    Args:
        config: The bidder's settings, from `load_config`.
        out: The table to write: .csv, .tsv, .gz or .parquet.
        logs: Other nodes' log folders or s3:// URLs, to read with this node's.
        since: The earliest bid to count, in Unix seconds.
        until: Count the bids before this time, in Unix seconds.
        include_pending: Keep bids younger than their hold time, as they stand.
        jobs: Share the work among this many processes.
        cluster: Run it on the Dask scheduler at this address.

    >>> import bidlift
    >>> config = bidlift.load_config("examples/bidder.toml")
    >>> exported = bidlift.export_auctions(config, "auctions.parquet")
    """
    source = PeriodLogs(config, logs, since, until, jobs=jobs, cluster=cluster)
    counts = Counter(dict.fromkeys([*OUTCOMES, *LEFT_OUT], 0))
    oddities: Counter[str] = Counter()

    def frames() -> Iterator[pl.DataFrame]:
        job = partial(_label_slice, source.complete_until, deaf_periods(source), include_pending)
        for table, fates, odd in source.map(job, Path(out).parent, _BIDS, NOTICES):
            counts.update(fates)
            oddities.update(odd)
            yield table

    write_table(frames(), out)
    rows = sum(counts[outcome] for outcome in OUTCOMES)
    # Records that a bidder says it dropped are no sign of a missing node.
    unexplained = oddities["orphans"] - sum(gap.records for gap in source.gaps if gap.stream == "bids")
    warnings = [*source.warnings(), *_warnings(rows, counts, oddities)]
    orphan_share = max(unexplained, 0) / max(oddities["noticed"], 1)
    return Exported(rows, dict(counts), warnings, orphan_share, out=Path(out))


def _label_slice(
    now: float,
    deaf: list[tuple[float, float]],
    include_pending: bool,
    bids: pl.DataFrame,
    notices: pl.DataFrame,
) -> tuple[pl.DataFrame, dict[str, int], dict[str, int]]:
    """One slice's rows, its bids by fate, and what was odd in it."""
    # The features stay out of the join and the sort, which would each copy them.
    narrow = bids.select("time", "bid_id", "bid", "hold", "test", "auction", "bill_on_win", floor=_FLOOR)
    heard = by_bid(notices).with_row_index("heard_row")
    labelled = label(narrow.with_row_index("row"), heard)
    labelled = labelled.with_columns(pending=pl.col("time") + pl.col("hold") + _GRACE_SECONDS > now)
    labelled = labelled.with_columns(fate=_fate(deaf, include_pending))
    kept = labelled.filter(pl.col("fate").is_in(OUTCOMES)).sort("time", "bid_id", maintain_order=True)
    table = _table(kept.hstack(bids.drop(narrow.columns)[kept["row"]]))
    return table, dict(labelled["fate"].value_counts().iter_rows()), _oddities(kept, labelled, heard, now)


def _fate(deaf: list[tuple[float, float]], include_pending: bool) -> pl.Expr:
    """The first reason to leave a bid out, or else its outcome. Only "not_by_price" looks at notices."""
    time = pl.col("time")
    unheard = [(time <= end) & (time + pl.col("hold") >= start) for start, end in deaf]
    reasons = {
        "test": pl.col("test"),
        "not_first_price": pl.col("auction") != "first",
        "pending": pl.col("pending") & (not include_pending),
        "notices_lost": pl.any_horizontal(pl.lit(False), *unheard),
        "not_by_price": ~pl.col("by_price"),
        "won": pl.col("won"),
        "lost_header": pl.col("won_exchange"),
    }
    return pl.coalesce(
        *(pl.when(holds).then(pl.lit(name)) for name, holds in reasons.items()), pl.lit("lost_exchange")
    )


def deaf_periods(source: PeriodLogs) -> list[tuple[float, float]]:
    """When some worker dropped notices. Periods less than a minute apart are joined, to keep them few."""
    periods: list[tuple[float, float]] = []
    for start, end in sorted((gap.start, gap.time) for gap in source.gaps if gap.stream == "notices"):
        if periods and start <= periods[-1][1] + 60:
            periods[-1] = (periods[-1][0], max(end, periods[-1][1]))
        else:
            periods.append((start, end))
    return periods


def _table(kept: pl.DataFrame) -> pl.DataFrame:
    return kept.select(
        (pl.col("time") * 1e6).round().cast(pl.Int64).cast(pl.Datetime("us", "UTC")),
        *(pl.col("features").struct.field(name).fill_null("unknown") for name in FEATURES),
        *("value", "floor", "bid"),
        pl.col("won", "won_exchange").cast(pl.Int8),
        *("min_to_win", *_NAMES, "price"),
        # By numpy, which divides exactly where polars may multiply by a rounded reciprocal.
        pl.Series("cost", np.divide(kept["cost"].to_numpy(), 1e9)),
        *("loss_code", "clicks", "conversions"),
        pl.col("pending").cast(pl.Int8),
        *("google_query_id", "mediation_price", "rate", "rate_version"),
    )


def _oddities(kept: pl.DataFrame, labelled: pl.DataFrame, heard: pl.DataFrame, now: float) -> dict[str, int]:
    counted = kept.select(
        contradictions=(pl.col("reported").is_not_null() & pl.col("min_to_win").is_null()).sum(),
        heard=pl.col("heard").sum(),
    )
    # A bill can reach its file before the bid's record, which another worker still has in its queue.
    rows = pl.col("heard_row").filter(pl.col("bid_time") + _GRACE_SECONDS < now)
    noticed, found = (frame.select(rows.n_unique()).item() for frame in (heard, labelled))
    return {**counted.row(0, named=True), "noticed": noticed, "orphans": noticed - found}


def _warnings(rows: int, counts: Counter[str], oddities: Counter[str]) -> Iterator[str]:
    if not rows and counts["pending"]:
        yield "Every bid is younger than its hold time. Wait, or pass --include-pending."
    if rows and not oddities["heard"]:
        yield "No bid has a notice, so all count as lost. Check that exchanges can reach [server] public_url."
    elif counts["lost_header"] and not counts["won"]:
        yield 'No win was billed, so all count as header losses. If no bills are sent, set bill_on = "win".'
    if oddities["orphans"]:
        yield (
            f"{oddities['orphans']:,} bids have notices but no record, and are left out. A crash loses "
            "the last second's records. If a node's folder is missing, labels are wrong: name it with --logs."
        )
    if oddities["contradictions"]:
        yield f"In {oddities['contradictions']:,} rows min_to_win contradicts the outcome, so it is empty."
