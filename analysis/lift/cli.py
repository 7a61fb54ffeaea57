"""`bidlift lift`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from analysis.lift.analyze import sales_lift
from analysis.lift.effect import MethodOrAll, ModelOrAuto
from bidlift.options import ConfidenceFlag, JsonFlag, ReportFlag, SeedFlag, split_names
from bidlift.report import emit_result
from bidlift.tables import ReadOptions, reads_tables

_BY_LOT = "A holdout drawn by lot"


def _option(name: str, metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel)


@reads_tables
def lift(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="One row for each household or user.")],
    *,
    outcome: Annotated[str, _option("--outcome", "Y", "The column of sales, or of yes and no.")],
    treatment: Annotated[str, _option("--treatment", "T", "The column that says who was treated.")],
    covariates: Annotated[
        str | None, _option("--covariates", "A,B", "What was known before the treatment.")
    ] = None,
    treated: Annotated[str | None, _option("--treated", "LEVEL", "The level that means treated.")] = None,
    control: Annotated[str | None, _option("--control", "LEVEL", "The level to compare it with.")] = None,
    outcome_covariates: Annotated[
        str | None, _option("--outcome-covariates", "A,C", "Other covariates for the outcome model.")
    ] = None,
    categorical: Annotated[
        str | None, _option("--categorical", "A,B", "Covariates whose numbers are codes, not amounts.")
    ] = None,
    estimand: Annotated[
        Literal["att", "ate"], typer.Option(help="The effect on the treated (att), or on everyone (ate).")
    ] = "att",
    method: Annotated[
        MethodOrAll,
        typer.Option(help="The estimator. With all, the others are shown beside aipw."),
    ] = "aipw",
    model: Annotated[
        ModelOrAuto, typer.Option(help="The form of aipw's two models. auto takes the simplest that fits.")
    ] = "auto",
    weight: Annotated[
        str | None, _option("--weight", "COLUMN", "How many people each row stands for, if rows are counts.")
    ] = None,
    randomised: Annotated[
        float | None, _option("--randomised", "SHARE", "The share that was to be treated.", _BY_LOT)
    ] = None,
    exposure: Annotated[
        str | None, _option("--exposure", "COLUMN", "Who saw the ads, for the effect on each.", _BY_LOT)
    ] = None,
    ratio: Annotated[
        int | None,
        _option("--ratio", "N", "Matches for each row. Default: 3 for psm, 1 for cem.", "Matching"),
    ] = None,
    levels: Annotated[
        int | None,
        _option("--levels", "N", "Bins for each number. Default: the finest that match.", "Matching"),
    ] = None,
    quantiles: Annotated[
        Literal["treated", "all"],
        _option("--quantiles", "treated|all", "Whose quantiles cut the bins.", "Matching"),
    ] = "treated",
    confidence: ConfidenceFlag = 0.95,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    reading: ReadOptions,
) -> None:
    """Estimate what the ads caused, from customers who got them and customers who did not."""
    result = sales_lift(
        table,
        outcome=outcome,
        treatment=treatment,
        covariates=None if covariates is None else split_names(covariates),
        treated=treated,
        control=control,
        outcome_covariates=None if outcome_covariates is None else split_names(outcome_covariates),
        categorical=split_names(categorical),
        estimand=estimand,
        method=method,
        model=model,
        weight=weight,
        randomised=randomised,
        exposure=exposure,
        ratio=ratio,
        levels=levels,
        quantiles=quantiles,
        confidence_level=confidence,
        rng=seed,
        reading=reading,
    )
    emit_result(result, as_json=as_json, report=report)
