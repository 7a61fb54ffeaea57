"""`bidlift export`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from bidder.config import load_config
from bidder.export import Exported, export_auctions, export_campaigns, export_geos, export_spend
from bidder.export.period import parse_period
from bidlift.options import ConfigFlag, JsonFlag
from bidlift.report import emit_result

OutFlag = Annotated[
    Path, typer.Option("--out", metavar="FILE", help="The table: .csv, .tsv, .gz or .parquet.")
]
LogsFlag = Annotated[
    list[str] | None,
    typer.Option("--logs", metavar="DIR", help="More logs to read: a folder or an s3:// URL. Repeatable."),
]
JobsFlag = Annotated[int | None, typer.Option(metavar="N", help="Read the logs in this many processes.")]
ClusterFlag = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Read the logs on this Dask scheduler's workers.")
]
SinceFlag = Annotated[
    str | None, typer.Option(metavar="T", help="Bids from this date, time or age (7d, 12h) onward.")
]
UntilFlag = Annotated[
    str | None, typer.Option(metavar="T", help="Bids before this time or age, or to the end of this date.")
]
ExperimentFlag = Annotated[str | None, typer.Option(metavar="ID", help="Needed if there are several.")]
PendingFlag = Annotated[
    bool, typer.Option("--include-pending", help="Keep bids younger than their hold time, as they stand.")
]
AlwaysPendingFlag = Annotated[
    bool, typer.Option("--include-pending", help="Changes nothing here: totals hold every bill so far.")
]

export = typer.Typer()


@export.command()
def auctions(
    config: ConfigFlag,
    out: OutFlag,
    since: SinceFlag = None,
    until: UntilFlag = None,
    include_pending: PendingFlag = False,
    logs: LogsFlag = None,
    jobs: JobsFlag = None,
    cluster: ClusterFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Each bid with its outcome, for `train` and `evaluate`."""
    _run(
        export_auctions,
        config,
        out,
        since,
        until,
        logs,
        as_json,
        include_pending=include_pending,
        jobs=jobs,
        cluster=cluster,
    )


@export.command()
def campaigns(
    config: ConfigFlag,
    out: OutFlag,
    since: SinceFlag = None,
    until: UntilFlag = None,
    experiment: ExperimentFlag = None,
    by_day: Annotated[
        bool, typer.Option("--by-day", help="A row for each campaign and day, for weekly looks.")
    ] = False,
    include_pending: AlwaysPendingFlag = False,
    logs: LogsFlag = None,
    jobs: JobsFlag = None,
    cluster: ClusterFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Each campaign's spend and reward in an experiment's two arms, for `ab`."""
    _run(
        export_campaigns,
        config,
        out,
        since,
        until,
        logs,
        as_json,
        experiment=experiment,
        by_day=by_day,
        jobs=jobs,
        cluster=cluster,
    )


@export.command()
def geos(
    config: ConfigFlag,
    out: OutFlag,
    since: SinceFlag = None,
    until: UntilFlag = None,
    experiment: ExperimentFlag = None,
    geo_level: Annotated[
        str | None,
        typer.Option(
            metavar="metro|region|country", help="All campaigns at this level, not an experiment's."
        ),
    ] = None,
    include_pending: AlwaysPendingFlag = False,
    logs: LogsFlag = None,
    jobs: JobsFlag = None,
    cluster: ClusterFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Spend by day and market, for `geo analyze --spend`."""
    _run(
        export_geos,
        config,
        out,
        since,
        until,
        logs,
        as_json,
        experiment=experiment,
        geo_level=geo_level,
        jobs=jobs,
        cluster=cluster,
    )


@export.command()
def spend(
    config: ConfigFlag,
    out: OutFlag,
    since: SinceFlag = None,
    until: UntilFlag = None,
    include_pending: AlwaysPendingFlag = False,
    logs: LogsFlag = None,
    jobs: JobsFlag = None,
    cluster: ClusterFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Spend, rewards, bids and wins by day, campaign, arm and geo."""
    _run(export_spend, config, out, since, until, logs, as_json, jobs=jobs, cluster=cluster)


def _run(
    job: Callable[..., Exported],
    config: Path,
    out: Path,
    since: str | None,
    until: str | None,
    logs: list[str] | None,
    as_json: bool,
    **options: object,
) -> None:
    settings = load_config(config)
    start, end = parse_period(since, until, settings.server.zone)
    result = job(settings, out, logs=logs or (), since=start, until=end, **options)
    emit_result(result, as_json=as_json)
