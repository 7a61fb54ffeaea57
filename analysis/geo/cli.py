"""`bidlift geo analyze`, `design` and `select`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec.structs import replace

from analysis.geo.design.stored import Kind, Pairing, PairingPeriod
from analysis.geo.method_names import AnyMethod
from bidlift.options import ConfidenceFlag, JsonFlag, ReportFlag, SeedFlag
from bidlift.report import emit_result
from bidlift.tables import ReadOptions, reads_tables

geo = typer.Typer()

_CHOICE = "Limits on the choice"
PanelArgument = Annotated[Path, typer.Argument(metavar="PANEL", help="Response and spend by geo and date.")]
SpendFlag = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="Spend by geo, if the panel has only sales. Repeat it to add up several."
    ),
]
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
    cooldown_end: Annotated[str | None, _flag("DATE", "Count on to here, for late effects.")] = None,
    planned_end: Annotated[
        str | None, _flag("DATE", "The last day to be counted, as planned. Makes this a weekly look.")
    ] = None,
    assignment: Annotated[
        list[Path] | None,
        _flag("FILE", "Geo, assignment and any pair, as from `geo design` or `geo select`."),
    ] = None,
    treated: Annotated[
        list[str] | None, _flag("A,B", "The treated geos of a test without pairs. The rest are controls.")
    ] = None,
    method: Annotated[
        AnyMethod | None, typer.Option(help="Default: trimmed-match with pairs, and ridge without.")
    ] = None,
    spend: SpendFlag = None,
    kind: Annotated[
        Kind | None, typer.Option(help="Whether treatment started, raised or stopped the spend, to check by.")
    ] = None,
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
    """Estimate the incremental return on ad spend (iROAS) of a geo experiment, with or without pairs."""
    from analysis.geo.analyze import analyze_panel

    result = analyze_panel(
        panel,
        test_start=test_start,
        test_end=test_end,
        cooldown_end=cooldown_end,
        planned_end=planned_end,
        assignment=assignment,
        treated=treated or (),
        method=method,
        spend=spend,
        kind=kind,
        trim_rate=trim_rate,
        confidence_level=confidence,
        week_ending=week_ending,
        rng=seed,
        reading=reading,
    )
    emit_result(result, as_json=as_json, report=report)


@geo.command()
@reads_tables
def design(
    panel: PanelArgument,
    *,
    budget: Annotated[float, _flag("B", "The extra spend over the test, or in a go-dark test the saving.")],
    test_days: Annotated[int, _flag("D", "How long the test will run.")],
    out: Annotated[Path, _flag("DIR", "Gets the assignment, the budgets and a report.")],
    spend: SpendFlag = None,
    kind: Annotated[Kind, typer.Option(help="Start, raise or stop the spend in treatment.")] = "holdback",
    exclude: Annotated[list[str] | None, _flag("A,B", "Geos to leave out. Repeatable.")] = None,
    target_iroas: Annotated[float | None, _flag("X", "Find the budget that would detect this iROAS.")] = None,
    pairs: Annotated[int | None, _flag("N", "Evaluate and choose this count alone.", _CHOICE)] = None,
    max_budget_share: Annotated[
        float | None, _flag("SHARE", "Most budget over treatment response, such as 0.02.", _CHOICE)
    ] = None,
    min_coverage: Annotated[
        float | None, _flag("SHARE", "Least share of all response in paired geos, such as 0.5.", _CHOICE)
    ] = None,
    max_detectable_iroas: Annotated[
        float | None, _flag("X", "The test must be able to detect this iROAS.", _CHOICE)
    ] = None,
    pairing: Annotated[Pairing, typer.Option(help="Best matching, or neighbours in size.")] = "optimal",
    pairing_period: Annotated[PairingPeriod, typer.Option(help="Compare geos by these totals.")] = "week",
    evaluation_start: Annotated[
        str | None, _flag("DATE", "Where the evaluation period begins. Default: the oldest date.")
    ] = None,
    simulations: Annotated[int, _flag("K", "Draws for each candidate.")] = 1000,
    power: Annotated[float, _flag("P", "The chance of detection to plan for.")] = 0.8,
    weekly_looks: Annotated[
        bool, typer.Option("--weekly-looks", help="The test will be read every week: plan for its last look.")
    ] = False,
    week_ending: WeekEndingFlag = False,
    confidence: ConfidenceFlag = 0.9,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    reading: ReadOptions,
) -> None:
    """Pair the geos, choose how many pairs to use, and assign them to treatment and control."""
    from analysis.geo.design.folder import write_design
    from analysis.geo.design.planner import design_experiment

    result = design_experiment(
        panel,
        budget=budget,
        test_days=test_days,
        spend=spend,
        kind=kind,
        pairs=pairs,
        pairing=pairing,
        pairing_period=pairing_period,
        simulations=simulations,
        evaluation_start=evaluation_start,
        exclude=exclude or (),
        max_budget_share=max_budget_share,
        min_coverage=min_coverage,
        max_detectable_iroas=max_detectable_iroas,
        target_iroas=target_iroas,
        power=power,
        weekly_looks=weekly_looks,
        confidence_level=confidence,
        week_ending=week_ending,
        rng=seed,
        reading=reading,
    )
    warnings = (*result.warnings, *write_design(result, out))
    emit_result(replace(result, warnings=warnings), as_json=as_json, report=report)


@geo.command()
@reads_tables
def select(
    panel: Annotated[Path, typer.Argument(metavar="PANEL", help="Past response by geo and date.")],
    *,
    markets: Annotated[int, _flag("K", "How many markets to treat.")],
    test_days: Annotated[int, _flag("D", "How long the test will run.")],
    out: Annotated[Path, _flag("DIR", "Gets the assignment, the design and a report.")],
    kind: Annotated[Kind, typer.Option(help="Start, raise or stop the spend in treatment.")] = "holdback",
    budget: Annotated[float | None, _flag("B", "The extra spend, for the iROAS that it can detect.")] = None,
    target_iroas: Annotated[float | None, _flag("X", "Find the budget that would detect this iROAS.")] = None,
    include: Annotated[list[str] | None, _flag("A,B", "Geos that must be treated.", _CHOICE)] = None,
    never_treat: Annotated[list[str] | None, _flag("A,B", "Geos that may only be controls.", _CHOICE)] = None,
    exclude: Annotated[list[str] | None, _flag("A,B", "Geos to leave out of both arms.", _CHOICE)] = None,
    min_share: Annotated[
        float | None, _flag("SHARE", "Least share of all response to treat, such as 0.05.", _CHOICE)
    ] = None,
    max_share: Annotated[
        float | None, _flag("SHARE", "Most share of all response to treat, such as 0.2.", _CHOICE)
    ] = None,
    power: Annotated[float, _flag("P", "The chance of detection to plan for.")] = 0.8,
    week_ending: WeekEndingFlag = False,
    confidence: ConfidenceFlag = 0.9,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    reading: ReadOptions,
) -> None:
    """Choose a few markets to treat in a test without pairs, by lot from the best tenth."""
    from analysis.geo.design.folder import write_design
    from analysis.geo.unpaired.selection.planner import select_markets

    result = select_markets(
        panel,
        markets=markets,
        test_days=test_days,
        kind=kind,
        include=include or (),
        never_treat=never_treat or (),
        exclude=exclude or (),
        min_share=min_share,
        max_share=max_share,
        budget=budget,
        target_iroas=target_iroas,
        power=power,
        confidence_level=confidence,
        week_ending=week_ending,
        rng=seed,
        reading=reading,
    )
    warnings = (*result.warnings, *write_design(result, out))
    emit_result(replace(result, warnings=warnings), as_json=as_json, report=report)
