"""`bidlift train`, `evaluate` and `shade`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from bidlift.options import JsonFlag, ReportFlag, SeedFlag, split_names
from bidlift.report import emit_result
from bidlift.tables import ReadOptions, reads_tables

ModelArgument = Annotated[Path, typer.Argument(metavar="MODEL", help="A folder that train wrote.")]
LogsArgument = Annotated[
    list[Path], typer.Argument(metavar="LOG...", help="Auction tables, or folders of Parquet shards.")
]


@reads_tables
def train(
    logs: LogsArgument,
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The folder to write or replace.")],
    family: Annotated[
        str,
        typer.Option(metavar="auto|lognormal|grid|binary", help="auto keeps the one that validates best."),
    ] = "auto",
    features: Annotated[
        str | None, typer.Option(metavar="A,B", help="By default, every column with no other meaning.")
    ] = None,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    *,
    reading: ReadOptions,
) -> None:
    """Fit a model of the competing bids to auction logs."""
    from training.train import train_model

    names = None if features is None else split_names(features)
    result = train_model(logs, out, family=family, features=names, seed=seed, reading=reading)
    if os.environ.get("RANK", "0") == "0":  # Under torchrun, one process speaks for all.
        emit_result(result, as_json=as_json, report=report)


@reads_tables
def evaluate(
    model: ModelArgument,
    logs: LogsArgument,
    by: Annotated[str | None, typer.Option(metavar="A,B", help="The features to segment by.")] = None,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    *,
    reading: ReadOptions,
) -> None:
    """Score a model on auction logs: likelihood, calibration and surplus."""
    from training.evaluation.evaluate import evaluate_model

    result = evaluate_model(model, logs, by=None if by is None else split_names(by), reading=reading)
    emit_result(result, as_json=as_json, report=report)


@reads_tables
def shade(
    model: ModelArgument,
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Rows with a value, and any floor and features.")
    ],
    out: Annotated[Path, typer.Option(metavar="BIDS.csv", help="The table to write.")],
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    *,
    reading: ReadOptions,
) -> None:
    """Write the best bid for each row of a table."""
    from training.shade import shade_table

    result = shade_table(model, table, out, reading=reading)
    emit_result(result, as_json=as_json, report=report)
