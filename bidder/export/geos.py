"""Spend by day and market, which `bidlift geo analyze --spend` joins to the advertiser's sales."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from pathlib import Path

import polars as pl

from bidder.config import Config, Experiment
from bidder.experiments import Markets, read_markets
from bidder.export.source import Exported, PeriodLogs
from bidder.export.spend import AMOUNTS, daily_totals, in_currency, summed
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import write_table

GEO_LEVELS = ("metro", "region", "country")
_UNKNOWN = "unknown"


def export_geos(
    config: Config,
    out: Path | str,
    *,
    logs: Sequence[Path | str] = (),
    since: float | None = None,
    until: float | None = None,
    experiment: str | None = None,
    geo_level: str | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Exported:
    """Write spend by day and market, as ``bidlift export geos``.

    Args:
        config: The bidder's settings, from `load_config`.
        out: The table to write: .csv, .tsv, .gz or .parquet.
        logs: Other nodes' log folders or s3:// URLs, to read with this node's.
        since: The earliest bid to count, in Unix seconds.
        until: Count the bids before this time, in Unix seconds.
        experiment: The geo experiment whose spend to write, in its markets' names, if there are several.
        geo_level: Write all campaigns' spend instead, by "metro", "region" or "country".
        jobs: Share the work among this many processes.
        cluster: Run it on the Dask scheduler at this address.

    >>> import bidlift
    >>> config = bidlift.load_config("examples/bidder.toml")
    >>> exported = bidlift.export_geos(config, "geos.csv", geo_level="country")
    """
    chosen = _choose(config, experiment, geo_level)
    markets = read_markets(chosen) if chosen else {}
    source = PeriodLogs(config, logs, since, until, jobs=jobs, cluster=cluster)
    totals = daily_totals(
        config, source, Path(out).parent, chosen.geo_level if chosen else geo_level or "metro"
    )
    days = _logged_days(source, config) if chosen else []
    if chosen:
        totals = _in_markets(totals, chosen, markets)
    totals = totals.with_columns(geo=pl.col("place").fill_null(_UNKNOWN))
    table = summed(
        pl.concat([summed(totals, ["date", "geo"]), _zeros(days, markets)], how="vertical_relaxed"),
        ["date", "geo"],
    )
    write_table(in_currency(table, "spend").rename({"conversions": "attributed_conversions"}), out)
    return Exported(
        table.height,
        warnings=[*source.warnings(), *_warnings(table, days, chosen, source, config)],
        out=Path(out),
    )


def _choose(config: Config, wanted: str | None, geo_level: str | None) -> Experiment | None:
    known = {one.id: one for one in config.experiments if one.design == "geo"}
    if geo_level is not None:
        if geo_level not in GEO_LEVELS:
            raise InputError(f"--geo-level must be one of {listing(GEO_LEVELS)}, not {geo_level!r}.")
        if wanted is not None:
            raise InputError("Give --experiment or --geo-level, not both: an experiment has its own level.")
        return None
    if wanted is None:
        if len(known) > 1:
            raise InputError(f"Choose one geo experiment with --experiment: {listing(known)}.")
        return next(iter(known.values()), None)
    if wanted not in known:
        raise InputError(f"The settings have no geo experiment {wanted!r}.{suggestion(wanted, known)}")
    return known[wanted]


def _in_markets(totals: pl.DataFrame, experiment: Experiment, markets: Markets) -> pl.DataFrame:
    """The experiment's campaigns, also before and after it, with places named as in the assignment."""
    inside = pl.col("experiment") == experiment.id
    covered = pl.col("campaign").is_in(experiment.campaigns) if experiment.campaigns else pl.lit(True)
    places = totals["place"].drop_nulls().unique()
    names = {place: markets[place.casefold()].geo for place in places if place.casefold() in markets}
    named = pl.coalesce(pl.when(inside).then("geo"), pl.col("place").replace(names))
    return totals.filter(inside | covered).with_columns(place=named)


def _logged_days(source: PeriodLogs, config: Config) -> list[date]:
    """Every day from the period's first logged bid to its last: on these, no bill means no spend."""
    first, last = source.bid_times
    if first > last:
        return []
    ends = max(first, source.since), min(last, source.until - 0.001)
    start, end = (datetime.fromtimestamp(moment, config.server.zone).toordinal() for moment in ends)
    return [date.fromordinal(day) for day in range(start, end + 1)]


def _zeros(days: list[date], markets: Markets) -> pl.DataFrame:
    geos = pl.DataFrame({"geo": [place.geo for place in markets.values()]}, {"geo": pl.String})
    grid = pl.DataFrame({"date": days}, {"date": pl.Date}).join(geos, how="cross")
    return grid.with_columns(pl.lit(0, pl.Int64).alias(amount) for amount in AMOUNTS)


def _warnings(
    table: pl.DataFrame, days: list[date], experiment: Experiment | None, source: PeriodLogs, config: Config
) -> Iterator[str]:
    if nanos := table.filter(pl.col("geo") == _UNKNOWN)["spend"].sum():
        yield (
            f"{float(nanos) / float(table['spend'].sum()):.1%} of the spend is under the geo {_UNKNOWN!r}: "
            "its requests named no market, or their records are missing."
        )
    if experiment is not None and experiment.start is not None and days:
        zone = config.server.zone
        start = datetime.fromtimestamp(max(experiment.period(zone)[0], source.since), zone).date()
        if start < days[0]:
            yield f"The logs have no bid before {days[0]}, but {experiment.id!r} was running on {start}."
