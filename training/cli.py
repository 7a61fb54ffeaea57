"""`bidlift train`, `evaluate` and `shade`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from bidlift.options import JsonFlag, ReportFlag, SeedFlag, split_names
from bidlift.report import emit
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
    from training.report import training_data, training_page
    from training.train import train_model

    names = None if features is None else split_names(features)
    result = train_model(logs, out, family=family, features=names, seed=seed, reading=reading)
    if os.environ.get("RANK", "0") == "0":  # Under torchrun, one process speaks for all.
        emit(training_page(result), training_data(result), as_json=as_json, report=report)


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
    from training.report import evaluation_data, evaluation_page

    result = evaluate_model(model, logs, by=None if by is None else split_names(by), reading=reading)
    emit(evaluation_page(result), evaluation_data(result), as_json=as_json, report=report)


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
    from training.report import shading_data, shading_page
    from training.shade import shade_table

    result = shade_table(model, table, out, reading=reading)
    emit(shading_page(result), shading_data(result), as_json=as_json, report=report)
