"""`bidlift rates`."""

from pathlib import Path
from typing import Annotated

import typer

from bidlift.options import JsonFlag, ReportFlag, SeedFlag, split_names
from bidlift.report import emit_result
from bidlift.tables import ReadOptions, reads_tables

RatesArgument = Annotated[Path, typer.Argument(metavar="RATES", help="A folder that `rates train` wrote.")]
LogsArgument = Annotated[
    list[Path],
    typer.Argument(metavar="LOG...", help="Tables of bought impressions, or folders of Parquet shards."),
]

rates = typer.Typer()


@rates.command()
@reads_tables
def train(
    logs: LogsArgument,
    out: Annotated[Path, typer.Option(metavar="RATES", help="The folder to write or replace.")],
    event: Annotated[
        str | None,
        typer.Option(metavar="clicks|conversions", help="By default clicks, if the log has them."),
    ] = None,
    features: Annotated[
        str | None, typer.Option(metavar="A,B", help="By default, every column with no other meaning.")
    ] = None,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    *,
    reading: ReadOptions,
) -> None:
    """Fit click or conversion rates to the impressions that were bought."""
    from training.rates.train import train_rates

    names = None if features is None else split_names(features)
    result = train_rates(logs, out, event=event, features=names, seed=seed, reading=reading)
    emit_result(result, as_json=as_json, report=report)


@rates.command()
@reads_tables
def predict(
    rates: RatesArgument,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Rows with a campaign and features.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The table to write.")],
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    *,
    reading: ReadOptions,
) -> None:
    """Write a table's rows in order, each with its rate."""
    from training.rates.predict import predict_rates

    emit_result(predict_rates(rates, table, out, reading=reading), as_json=as_json, report=report)


@rates.command()
@reads_tables
def evaluate(
    rates: RatesArgument,
    logs: LogsArgument,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    *,
    reading: ReadOptions,
) -> None:
    """Score a rate model: AUC, calibration and the gain over a constant rate, by campaign."""
    from training.rates.evaluate import evaluate_rates

    emit_result(evaluate_rates(rates, logs, reading=reading), as_json=as_json, report=report)
