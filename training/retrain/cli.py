"""`bidlift retrain`."""

from pathlib import Path
from typing import Annotated

import typer

from bidder.config import load_config
from bidder.export.cli import ClusterFlag, JobsFlag, LogsFlag, PendingFlag, SinceFlag, UntilFlag
from bidder.export.period import parse_period
from bidlift.options import ConfigFlag, JsonFlag, ReportFlag, SeedFlag
from bidlift.report import emit_result
from training.retrain import retrain_model


def retrain(
    config: ConfigFlag,
    since: SinceFlag = None,
    until: UntilFlag = None,
    include_pending: PendingFlag = False,
    logs: LogsFlag = None,
    jobs: JobsFlag = None,
    cluster: ClusterFlag = None,
    candidate: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Judge this model instead of training one.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Train and compare, but never publish.")] = False,
    only: Annotated[
        str | None, typer.Option(metavar="prices|rates", help="Leave the other kind of model alone.")
    ] = None,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
) -> None:
    """Train on the bidder's recent logs, and publish the model only if it beats the serving one."""
    settings = load_config(config)
    start, end = parse_period(since, until, settings.server.zone)
    result = retrain_model(
        settings,
        logs=logs or (),
        since=start,
        until=end,
        include_pending=include_pending,
        candidate=candidate,
        dry_run=dry_run,
        seed=seed,
        only=only,
        jobs=jobs,
        cluster=cluster,
    )
    emit_result(result, as_json=as_json, report=report)
