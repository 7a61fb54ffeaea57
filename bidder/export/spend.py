"""Spend and rewards by day, campaign, arm and geo. Like the store's, they come from notices alone."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from pathlib import Path

import polars as pl

from bidder.config import Config
from bidder.export.labels import booked_cost
from bidder.export.source import Exported, PeriodLogs
from bidlift.tables import write_table

KEYS = ("date", "campaign", "experiment", "arm", "geo")
AMOUNTS = ("spend", "impressions", "clicks", "conversions")

_DELIVERY = (*AMOUNTS, "bids", "wins")
_BIDS = {**dict.fromkeys(KEYS[1:], pl.String), "time": pl.Float64, "test": pl.Boolean}
_EVENTS = {"impressions": "bill", "clicks": "click", "conversions": "conversion"}
_NOTICES = {
    **dict.fromkeys(["bid_id", "kind", "campaign", "experiment", "arm", "geo"], pl.String),
    "bid_time": pl.Float64,
    "test": pl.Boolean,
    "price": pl.Float64,
    "cost": pl.Int64,
}


def export_spend(
    config: Config,
    out: Path | str,
    *,
    logs: Sequence[Path | str] = (),
    since: float | None = None,
    until: float | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Exported:
    """Write spend, rewards, bids and wins by day, campaign, arm and geo, as ``bidlift export spend``.

    Args:
        config: The bidder's settings, from `load_config`.
        out: The table to write: .csv, .tsv, .gz or .parquet.
        logs: Other nodes' log folders or s3:// URLs, to read with this node's.
        since: The earliest bid to count, in Unix seconds.
        until: Count the bids before this time, in Unix seconds.
        jobs: Share the work among this many processes.
        cluster: Run it on the Dask scheduler at this address.

    >>> import bidlift
    >>> config = bidlift.load_config("examples/bidder.toml")
    >>> exported = bidlift.export_spend(config, "spend.csv")
    """
    source = PeriodLogs(config, logs, since, until, jobs=jobs, cluster=cluster)
    job = partial(_slice_delivery, config.server.timezone)
    parts = source.map(job, Path(out).parent, _BIDS, _NOTICES)
    table = reduce(lambda totals, part: summed(pl.concat([totals, part]), KEYS, _DELIVERY), parts)
    bids = pl.col("bids")
    # A crash can lose a bid's record, while its notices still come.
    table = table.with_columns(win_rate=pl.when(bids > 0).then((pl.col("wins") / bids).clip(upper_bound=1)))
    table = in_currency(table, "spend")
    write_table(table, out)
    return Exported(table.height, warnings=source.warnings(), out=Path(out))


def daily_totals(
    config: Config, source: PeriodLogs, scratch: Path, geo_level: str | None = None
) -> pl.DataFrame:
    """AMOUNTS by KEYS, on the day of the bid and with spend in nano-units. Each event counts once a bid.

    With ``geo_level``, also by "place": the request's metro, region or country, if its record survived.
    """
    keys = [*KEYS, "place"] if geo_level else list(KEYS)
    job = partial(_slice_totals, keys, config.server.timezone, geo_level)
    parts = source.map(job, scratch, _place_schema(geo_level), _NOTICES)
    return reduce(lambda totals, part: summed(pl.concat([totals, part]), keys), parts)


def _slice_totals(
    keys: list[str], timezone: str, geo_level: str | None, bids: pl.DataFrame, notices: pl.DataFrame
) -> pl.DataFrame:
    events = notices.filter(pl.col("kind").is_in(list(_EVENTS.values())) & pl.col("test").is_null())
    events = events.with_columns(cost=booked_cost()).unique(["bid_id", "kind"])
    if geo_level:
        place = pl.col("metro") if geo_level == "metro" else pl.col("features").struct.field(geo_level)
        events = events.join(bids.select("bid_id", place=place), on="bid_id", how="left")
    events = events.with_columns(
        date=_local_date(pl.col("bid_time"), timezone),
        # 64 bits of nano-units hold only nine billion, which is little in some currencies.
        spend=pl.col("cost").fill_null(0).cast(pl.Int128),
        **{amount: (pl.col("kind") == kind).cast(pl.Int64) for amount, kind in _EVENTS.items()},
    )
    return summed(events, keys)


def _slice_delivery(timezone: str, bids: pl.DataFrame, notices: pl.DataFrame) -> pl.DataFrame:
    """The slice's totals, with its bids and wins. As in the store, a bill is a win too."""
    wins = notices.filter(pl.col("kind").is_in(["win", "bill"])).unique("bid_id")
    counts = [
        rows.filter(pl.col("test").is_null())
        .group_by(_local_date(pl.col(clock), timezone).alias("date"), *KEYS[1:])
        .agg(pl.len().cast(pl.Int64).alias(name))
        for name, rows, clock in (("bids", bids, "time"), ("wins", wins, "bid_time"))
    ]
    totals = _slice_totals(list(KEYS), timezone, None, bids, notices)
    return summed(pl.concat([totals, *counts], how="diagonal"), KEYS, _DELIVERY)


def summed(totals: pl.DataFrame, keys: Sequence[str], amounts: Sequence[str] = AMOUNTS) -> pl.DataFrame:
    return totals.group_by(keys).agg(pl.col(amounts).sum()).sort(keys)


def in_currency(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Turn nano-units into units of the currency, rounding once."""
    return table.with_columns(
        pl.Series(name, [nanos / 10**9 for nanos in table[name]], pl.Float64) for name in columns
    )


def _local_date(seconds: pl.Expr, timezone: str) -> pl.Expr:
    moments = (seconds * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))
    return moments.dt.convert_time_zone(timezone).dt.date()


def _place_schema(geo_level: str | None) -> Mapping[str, object]:
    if geo_level is None:
        return {}
    place = {"metro": pl.String} if geo_level == "metro" else {"features": pl.Struct({geo_level: pl.String})}
    return {"time": pl.Float64, "bid_id": pl.String, **place}
