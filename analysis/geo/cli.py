"""`bidlift geo analyze` and `bidlift geo design`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bidlift.options import ConfidenceFlag, JsonFlag, ReportFlag, SeedFlag
from bidlift.report import emit
from bidlift.tables import ReadOptions, reads_tables

geo = typer.Typer()

PanelArgument = Annotated[Path, typer.Argument(metavar="PANEL", help="Response and spend by geo and date.")]
WeekEndingFlag = Annotated[
    bool,
    typer.Option("--week-ending", help="A weekly row's date is the last day of its week, not the first."),
]


def _flag(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


@geo.command()
@reads_tables
def analyze(
    panel: PanelArgument,
    *,
    test_start: Annotated[str, _flag("DATE", "The test's first day, as 2026-03-02.")],
    test_end: Annotated[str, _flag("DATE", "The test's last day.")],
    cooldown_end: Annotated[str | None, _flag("DATE", "Count response, but not spend, up to here.")] = None,
    assignment: Annotated[Path | None, _flag("FILE", "Geo, pair and assignment, from `geo design`.")] = None,
    spend: Annotated[Path | None, _flag("FILE", "Date, geo and spend, if the panel has only sales.")] = None,
    trim_rate: Annotated[
        float | None, _flag("R", "Share to trim from each tail. Default: by the data.")
    ] = None,
    week_ending: WeekEndingFlag = False,
    confidence: ConfidenceFlag = 0.9,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    reading: ReadOptions,
) -> None:
    """Estimate the incremental return on ad spend (iROAS) of a paired geo experiment."""
    from analysis.geo.experiment import analyze_panel
    from analysis.geo.report import data, page

    result = analyze_panel(
        panel,
        test_start=test_start,
        test_end=test_end,
        cooldown_end=cooldown_end,
        assignment=assignment,
        spend=spend,
        trim_rate=trim_rate,
        confidence_level=confidence,
        week_ending=week_ending,
        rng=seed,
        reading=reading,
    )
    emit(page(result), data(result), as_json=as_json, report=report)
