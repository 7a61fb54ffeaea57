"""`bidlift ab`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from analysis.budget.analyze import analyze_campaigns
from analysis.budget.estimators import Bandwidth
from bidlift.errors import InputError
from bidlift.options import ConfidenceFlag, JsonFlag, ReportFlag, SeedFlag
from bidlift.report import emit_result
from bidlift.tables import ReadOptions, reads_tables


@reads_tables
def ab(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Spend and reward by campaign and arm.")],
    *,
    design: Annotated[
        Literal["shared", "split"] | None,
        typer.Option(help="Whether the arms shared each budget. Default: the table's column, else shared."),
    ] = None,
    bandwidth: Annotated[
        str, typer.Option(metavar="H|auto", help="Use campaigns whose log spend ratio is within this of 0.")
    ] = "0.1",
    propensity: Annotated[
        bool, typer.Option(help="Weigh up campaigns of the sizes that seldom fall inside the bandwidth.")
    ] = True,
    test_share: Annotated[
        float | None, typer.Option(help="The test arm's share of traffic. Default: the table's, else 0.5.")
    ] = None,
    experiment: Annotated[
        str | None, typer.Option(metavar="ID", help="Which experiment, if the table holds several.")
    ] = None,
    test: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="The test arm's name in the table.")
    ] = None,
    control: Annotated[str | None, typer.Option(metavar="LEVEL", help="The control arm's name.")] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The experiment's first day, if the table does not say."),
    ] = None,
    through: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day that the table covers, likewise.")
    ] = None,
    planned_end: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day, as planned. Makes this a weekly look.")
    ] = None,
    confidence: ConfidenceFlag = 0.95,
    seed: SeedFlag = 0,  # Nothing here is random, but scripts pass the same flags to every analysis.
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    reading: ReadOptions,
) -> None:
    """Compare two bidders' cost per click, action or impression across campaigns."""
    result = analyze_campaigns(
        table,
        design=design,
        bandwidth=_bandwidth(bandwidth),
        propensity=propensity,
        test_share=test_share,
        experiment=experiment,
        test=test,
        control=control,
        start=start,
        through=through,
        planned_end=planned_end,
        confidence_level=confidence,
        reading=reading,
    )
    emit_result(result, as_json=as_json, report=report)


def _bandwidth(text: str) -> Bandwidth:
    if text.lower() == "auto":
        return "auto"
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--bandwidth takes auto or a number such as 0.1, not {text!r}.") from None
