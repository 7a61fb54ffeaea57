"""`bidlift recalibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from bidder.config import load_config
from bidder.export.cli import LogsFlag, PendingFlag, SinceFlag, UntilFlag
from bidder.export.period import parse_period
from bidlift.errors import InputError
from bidlift.options import JsonFlag, ReportFlag, SeedFlag
from bidlift.report import Result, emit_result
from bidlift.tables import ReadOptions, reads_tables
from training.recalibration.job import recalibrate_serving
from training.recalibration.refit import recalibrate_model

_USAGE = "Give either MODEL LOG... --out MODEL2, or --config FILE for the model that a bidder serves."


@reads_tables
def recalibrate(
    model: Annotated[
        Path | None, typer.Argument(metavar="[MODEL]", help="A folder that train wrote.")
    ] = None,
    tables: Annotated[
        list[Path] | None, typer.Argument(metavar="[LOG...]", help="Auctions since it was trained.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="MODEL2", help="The folder to write or replace.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this bidder's model and logs, and publish.")
    ] = None,
    since: SinceFlag = None,
    until: UntilFlag = None,
    include_pending: PendingFlag = False,
    logs: LogsFlag = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Refit and compare, but never publish.")] = False,
    seed: SeedFlag = 0,  # Taken like every command that fits, though nothing here is random.
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    *,
    reading: ReadOptions,
) -> None:
    """Refit a model's price level to the latest auctions, in seconds and without PyTorch."""
    result: Result
    if config is not None and not (model or out):
        settings = load_config(config)
        start, end = parse_period(since, until, settings.server.zone)
        result = recalibrate_serving(
            settings,
            logs=logs or (),
            since=start,
            until=end,
            include_pending=include_pending,
            dry_run=dry_run,
        )
    elif config or not (model and tables and out):
        raise InputError(_USAGE)
    elif since or until or include_pending or logs or dry_run:
        raise InputError("--since, --until, --logs, --include-pending and --dry-run go only with --config.")
    else:
        result = recalibrate_model(model, tables, out, reading=reading)
    emit_result(result, as_json=as_json, report=report)
