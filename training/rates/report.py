"""A rate model's training or evaluation, as a page and as JSON."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING

from bidlift.report import Page, Plot, Table, number, percent
from training.rates.evaluate import RateEvaluation
from training.rates.results import TrainedRates
from training.rates.scores import Band, RateScore

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TERMINAL_CAMPAIGNS = 30
_SCORES_NOTE = (
    "AUC is within campaigns: 0.5 is chance. Best fifth is the rate on the impressions rated highest, "
    "over the rate on all. Gain is the share of a constant rate's log loss that is saved, and Error is its "
    "standard error."
)


def data(result: RateEvaluation | TrainedRates) -> dict[str, object]:
    if isinstance(result, TrainedRates):
        names = ("version", "event", "features", "impressions", "events", "penalty")
        return {name: getattr(result, name) for name in names} | {"validation": _scores(result.validation)}
    return {"version": result.version, "event": result.event, **_scores(result)}


def page(result: RateEvaluation | TrainedRates) -> Page:
    if isinstance(result, RateEvaluation):
        return _scored(result, f"Model {result.version}, on {result.overall.impressions:,.0f} impressions:")
    fitted = (
        f"Fitted model {result.version} to {result.impressions:,.0f} impressions with "
        f"{result.events:,.0f} {result.event}."
    )
    if math.isinf(result.penalty):
        fitted += " The features did not help, so it has one constant rate for each campaign."
    opening = f"{fitted} On {'the latest' if result.timed else 'a random'} fifth, held out:"
    return replace(_scored(result.validation, opening), warnings=result.warnings)


def _scores(result: RateEvaluation) -> dict[str, object]:
    return {
        **asdict(result.overall),
        "campaigns": [{"campaign": name, **asdict(one)} for name, one in result.campaigns.items()],
        "calibration": [asdict(band) for band in result.calibration],
    }


def _scored(result: RateEvaluation, opening: str) -> Page:
    score, event = result.overall, result.event
    verdict = (
        f"it beats a constant rate, and its best fifth has {score.top_lift:.1f} times the {event} of an "
        "average one."
        if score.beats_baseline(2) and score.top_lift > 1
        else "it is not shown to beat a constant rate."
    )
    conclusion = (
        f"{opening} {verdict} The AUC is {number(score.auc, 3)}, and it predicts {score.predicted:,.0f} "
        f"{event} where there were {score.events:,.0f}."
    )
    headings = ["Campaign", "Impressions", event.title(), "Predicted", "AUC", "Best fifth", "Gain", "Error"]
    largest = sorted(result.campaigns.items(), key=lambda item: -item[1].impressions)
    rows = [_row("All", score), *(_row(name, one) for name, one in largest)]
    tables = [Table("By campaign", headings, rows[: _TERMINAL_CAMPAIGNS + 1], _SCORES_NOTE)]
    if smaller := rows[_TERMINAL_CAMPAIGNS + 1 :]:
        tables.append(Table("Smaller campaigns", headings, smaller, page_only=True))
    bands = [
        [round(band.impressions), percent(band.predicted_rate, 3), percent(band.actual_rate, 3)]
        for band in result.calibration
    ]
    tables.append(
        Table("Calibration", ["Impressions", "Predicted rate", "Actual rate"], bands, page_only=True)
    )
    caption = (
        "Each point is about a tenth of the impressions, with two standard errors. The line is a perfect fit."
    )
    plots = [Plot("Calibration", partial(_draw, result.calibration), caption)]
    return Page(f"Rates of {event}", conclusion, result.warnings, plots, tables)


def _row(name: str, score: RateScore) -> list[object]:
    return [
        name,
        round(score.impressions),
        round(score.events),
        f"{score.predicted:,.1f}",
        number(score.auc, 3),
        number(score.top_lift, 3),
        percent(score.gain, 2, signed=True),
        percent(score.standard_error, 2),
    ]


def _draw(bands: list[Band], axes: Axes) -> None:
    predicted = [100 * band.predicted_rate for band in bands]
    actual = [100 * band.actual_rate for band in bands]
    errors = [200 * math.sqrt(band.predicted_rate / band.impressions) for band in bands]
    axes.axline((0, 0), slope=1, color="0.6", linewidth=1)
    axes.errorbar(predicted, actual, errors, fmt="o", color="C0")
    axes.set(xlabel="Predicted rate, %", ylabel="Actual rate, %", xlim=(0, None), ylim=(0, None))
