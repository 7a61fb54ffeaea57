"""A model's evaluation, as a page and as JSON."""

from __future__ import annotations

import math
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

from bidlift.report import Page, Plot, Table, number, percent
from training.evaluation.evaluate import Evaluation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SURPLUS_WORDS = {"replay": "", "model-based": " (model-based)", "exchange-only": " (in the exchange alone)"}
_LIKELIHOODS = {
    "price_log_loss": "Log loss of min_to_win, in bands of price",
    "ranked_probability_score": "Ranked probability score of min_to_win",
    "win_log_loss": "Log loss of won, at the logged bids",
}
_ORACLE_NOTE = (
    "The oracle knows every rival bid and pays just enough, so no bidder reaches 100%. The constant factor "
    "is the best in hindsight on these rows, and is raised to the floor."
)
_PLOTTED_SEGMENTS = 16


def data(result: Evaluation) -> dict[str, object]:
    return {
        name: value for name, value in asdict(result).items() if name not in ("factor_shares", "warnings")
    }


def page(result: Evaluation) -> Page:
    plots, tables = [], []
    if result.surplus_share is not None:
        caption = "The model's share of the oracle's surplus, and that of each constant share of the value."
        plots.append(Plot("Surplus against constant factors", partial(_draw_factors, result), caption))
        tables.append(_surplus_table(result))
    if result.calibration:
        caption = f"At the {result.calibrated_on}. Bars are two standard errors either way."
        plots.append(Plot("Predicted and actual win rate", partial(_draw_calibration, result), caption))
    if result.surplus_share is not None and result.segments:
        height = 1.2 + 0.26 * min(len(result.segments), _PLOTTED_SEGMENTS)
        plots.append(Plot("Surplus by segment", partial(_draw_segments, result), height=height))
    figures = [(_LIKELIHOODS[name], loss) for name, loss in result.likelihood.items() if loss is not None]
    if figures:
        tables.append(Table("Likelihood", ["Measure", "Mean per row"], figures, "Lower is better."))
    if result.calibration:
        rows = [
            (percent(bin_.predicted_win_rate), percent(bin_.win_rate), bin_.rows)
            for bin_ in result.calibration
        ]
        tables.append(Table(f"Win rate at the {result.calibrated_on}", ["Predicted", "Actual", "Rows"], rows))
    if result.segments:
        tables.append(_segment_table(result))
    title = f"Model {result.version} ({result.family})"
    notes = [_ORACLE_NOTE] if result.surplus_share is not None else []
    return Page(title, conclusion(result, f"On {result.rows:,} rows"), result.warnings, plots, tables, notes)


def conclusion(result: Evaluation, opening: str) -> str:
    claims = []
    if result.surplus_share is not None:
        constant = result.baselines["constant_factor"]["surplus_share"]
        claims.append(
            f"captures {percent(result.surplus_share)} of the oracle surplus{_SURPLUS_WORDS[result.basis]}, "
            f"against {percent(constant)} for the best constant factor"
        )
    if result.win_rate is not None:
        claims.append(
            f"predicts a win rate of {percent(result.predicted_win_rate)} for the {result.calibrated_on}, "
            f"against an actual {percent(result.win_rate)}"
        )
    if not claims:
        claims.append(
            f"has a ranked probability score of {number(result.likelihood['ranked_probability_score'])}"
        )
    return f"{opening} the model {'. It '.join(claims)}."


def _surplus_table(result: Evaluation) -> Table:
    constant = result.baselines["constant_factor"]
    rows = [
        ("The model", percent(result.surplus_share)),
        (f"Best constant factor, {constant['factor']:g}", percent(constant["surplus_share"])),
    ]
    if "logged_bids" in result.baselines:
        rows.append(("The logged bids", percent(result.baselines["logged_bids"]["surplus_share"])))
    note = f"Sampling error of the model's share: {percent(result.surplus_share_error)}."
    return Table(
        f"Share of the oracle surplus{_SURPLUS_WORDS[result.basis]}", ["Bidder", "Share"], rows, note
    )


def _segment_table(result: Evaluation) -> Table:
    rows = [
        (
            *(segment.feature, segment.value, segment.rows),
            *map(percent, (segment.surplus_share, segment.constant_share)),
            *map(percent, (segment.predicted_win_rate, segment.win_rate)),
        )
        for segment in result.segments
    ]
    headings = [
        "Feature",
        "Value",
        "Rows",
        "Model's share",
        "Factor's share",
        "Predicted wins",
        "Actual wins",
    ]
    return Table("By segment", headings, rows)


def _draw_factors(result: Evaluation, axes: Axes) -> None:
    shares = result.factor_shares
    axes.axhline(100 * (result.surplus_share or 0), color="C0", label="Model")
    axes.plot(list(shares), [100 * share for share in shares.values()], color="C1", label="Constant factor")
    axes.set(xlabel="Bid over value", ylabel="Share of oracle surplus (%)", xlim=(0, 1), ylim=(0, 100))
    axes.legend()


def _draw_calibration(result: Evaluation, axes: Axes) -> None:
    bins = result.calibration
    errors = [200 * math.sqrt(max(each.win_rate * (1 - each.win_rate), 0.01) / each.rows) for each in bins]
    axes.plot([0, 100], [0, 100], color="grey", linewidth=1, linestyle="--")
    predicted, actual = (
        [100 * each.predicted_win_rate for each in bins],
        [100 * each.win_rate for each in bins],
    )
    axes.errorbar(predicted, actual, errors, marker="o", color="C0")
    axes.set(xlabel="Predicted win rate (%)", ylabel="Actual win rate (%)", xlim=(0, 100), ylim=(0, 100))


def _draw_segments(result: Evaluation, axes: Axes) -> None:
    largest = sorted(result.segments, key=lambda segment: -segment.rows)[:_PLOTTED_SEGMENTS]
    shown = [each for each in reversed(result.segments) if each in largest and each.surplus_share is not None]
    places = range(len(shown))
    axes.plot([100 * (each.surplus_share or 0) for each in shown], places, "o", color="C0", label="Model")
    axes.plot(
        [100 * (each.constant_share or 0) for each in shown], places, "s", color="C1", label="Constant factor"
    )
    axes.set_yticks(places, [f"{each.feature[:16]}: {each.value[:20]}" for each in shown])
    axes.set(xlabel="Share of oracle surplus (%)", xlim=(0, 100))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
