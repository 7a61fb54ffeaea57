"""A run of retraining, as a page and as JSON."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

from bidlift.report import Page, Plot, Table, number, percent
from training.rates.scores import RateScore
from training.retrain.drift import Drift
from training.retrain.result import Retrained, RetrainedRates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VERDICTS = {
    "published": "Published {candidate} ({family}) in place of {incumbent}.",
    "would_publish": "This was a dry run: {candidate} ({family}) would have replaced {incumbent}.",
    "kept": "Did not publish {candidate} ({family}), so {incumbent} still serves.",
    "too_little_data": "Too little data, so {incumbent} still serves.",
    "skipped": "",
    "already_running": "Nothing was done.",
    "superseded": "Did not publish {candidate} ({family}), though it beat {incumbent}.",
}
_LABELS = {
    "model_win_rate": "Serving model's win rate",
    "win_rate": "Win rate",
    "header_loss_rate": "Header loss rate",
    "min_to_win_reported": "Bids with a min_to_win",
}
_COMPARED = ("better", "measure", "candidate", "incumbent", "standard_error", "rows")
_DRIFT_NOTE = (
    "Expected is the figure on earlier bids or, for the serving model, its prediction. A feature's row shows "
    "the value whose share moved most. The distance, from 0 to 1, is over the whole distribution."
)


def data(result: Retrained) -> dict[str, object]:
    comparison = result.comparison and {name: getattr(result.comparison, name) for name in _COMPARED}
    return {
        "outcome": result.outcome,
        "published": result.published,
        "reason": result.reason,
        "incumbent": result.incumbent,
        "candidate": result.candidate,
        "family": result.family,
        "rows": result.rows,
        "held_out_rows": result.held_out_rows,
        "comparison": comparison,
        "drift": [asdict(one) for one in result.drift],
        "rates": [{**asdict(one), "published": one.published} for one in result.rates],
    }


def page(result: Retrained) -> Page:
    sentences = [_verdict(vars(result))]
    sentences += [f"{one.event.title()}: {_verdict(vars(one) | {'family': 'rates'})}" for one in result.rates]
    conclusion = " ".join(sentences).strip()
    # A feature that never varies, or that the exchange does not send, would only lengthen the table.
    drift = [one for one in result.drift if one.distance or one.kind != "feature"]
    plots, tables = [], []
    if (comparison := result.comparison) is not None:
        rows: list[list[object]] = [
            ["Candidate", result.candidate, comparison.candidate],
            ["Incumbent", result.incumbent, comparison.incumbent],
        ]
        title = f"On the latest {comparison.rows:,} of {result.rows:,} labelled bids"
        better = "Lower" if comparison.measure.startswith("loss") else "Higher"
        note = f"Score: {comparison.measure}. {better} is better."
        tables.append(Table(title, ["Policy", "Version", "Score"], rows, note))
    if drift:
        caption = "No change is both large and beyond chance."
        if any(one.drifted for one in drift):
            caption = "Orange marks a change that is both large and beyond chance."
        plots.append(Plot("Drift in the latest bids", partial(_draw, drift), caption, 1 + 0.22 * len(drift)))
        headings = ["Measure", "Expected", "Recent", "Distance"]
        tables.append(Table("Drift", headings, [_row(one) for one in drift], _DRIFT_NOTE))
    if scored := [(one, one.against_serving) for one in result.rates if one.against_serving]:
        headings = ["Event", "Impressions", "Too young", "Held out", "Events", "Predicted", "AUC"]
        note = "The last three are the candidate's, on the held-out impressions."
        tables.append(Table("Rate models", headings, [_rate_row(*pair) for pair in scored], note))
    return Page(result.title, conclusion, result.warnings, plots, tables)


def _verdict(facts: dict[str, Any]) -> str:
    return f"{_VERDICTS[facts['outcome']].format_map(facts)} {facts['reason']}"


def _rate_row(rates: RetrainedRates, score: RateScore) -> list[object]:
    counts = [rates.impressions, rates.too_young, rates.held_out_impressions]
    return [rates.event, *counts, round(score.events), round(score.predicted), number(score.auc, 3)]


def _row(drift: Drift) -> list[object]:
    label = _LABELS.get(drift.name, drift.name)
    if drift.kind == "price":
        label, figures = f"Median {label}", [number(drift.expected), number(drift.recent)]
    else:
        figures = [percent(drift.expected), percent(drift.recent)]
    if drift.kind == "feature":
        label = f"{label}: {'(rare values)' if drift.value is None else drift.value}"
    return [f"{label} (drifted)" if drift.drifted else label, *figures, f"{drift.distance:.3f}"]


def _draw(drift: list[Drift], axes: Axes) -> None:
    labels = [_LABELS.get(one.name, one.name) for one in drift]
    axes.barh(labels, [one.distance for one in drift], color=["C1" if one.drifted else "C0" for one in drift])
    axes.invert_yaxis()
    axes.set_xlim(0, max(0.25, axes.get_xlim()[1]))
    axes.set_xlabel("Distance from what was expected")
