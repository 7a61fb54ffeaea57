"""A model's likelihood, calibration and surplus on auction logs, overall and by segment."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bidder.model import Model, load_model
from bidlift.errors import InputError, listing, suggestion
from bidlift.report import Result
from bidlift.tables import ReadOptions
from bidlift.wording import names_keywords
from training.data.logs import Logs, LogTables, absent_features
from training.data.rows import UNKNOWN, Floats, Rows, final_outcomes, priced
from training.evaluation.scores import Basis, Evidence, Scored, coded, peek
from training.evaluation.segments import Segmenter, segmenters

FACTORS = np.concatenate([[0.002, 0.005, 0.01, 0.015], np.arange(1, 50) / 50])
_CALIBRATION_BINS = 10
_CUTS = np.linspace(0, 1, 33) ** 2
_BASIS_WARNINGS = {
    "model-based": "The log cannot show what other bids would have won, so the surplus is model-based: the "
    "model's own chances fill the gaps, which flatters it. Judge it by likelihood and calibration.",
    "exchange-only": "The log has losses in a header auction and the model has no header layer. The surplus "
    "counts the exchange's auction alone, so it is too high. Train on a log with bid and won.",
}


@dataclass(frozen=True)
class Segment:
    feature: str
    value: str
    rows: int
    surplus_share: float | None
    constant_share: float | None
    win_rate: float | None
    predicted_win_rate: float | None


@dataclass(frozen=True)
class Calibration:
    """The bids whose predicted chance of winning fell in one tenth of the range."""

    rows: int
    predicted_win_rate: float
    win_rate: float


@dataclass(frozen=True)
class Evaluation(Result):
    """A figure that the log cannot support is None. docs/training.md defines each one."""

    _report = "training.evaluation.report"

    version: str
    family: str
    rows: int
    basis: Basis
    surplus_share: float | None
    surplus_share_error: float | None
    baselines: dict[str, dict[str, float]]
    factor_shares: dict[float, float]
    calibrated_on: str
    win_rate: float | None
    predicted_win_rate: float | None
    calibration: list[Calibration]
    likelihood: dict[str, float | None]
    segments: list[Segment]
    contradictory_rows: int = 0
    warnings: tuple[str, ...] = ()


@names_keywords
def evaluate_model(
    model: Model | str | os.PathLike[str],
    logs: LogTables,
    *,
    by: Sequence[str] | None = None,
    reading: ReadOptions | None = None,
) -> Evaluation:
    """Score a model's likelihood, calibration and surplus on logs of any size, as ``bidlift evaluate``.

    Args:
        model: A model from `load_model`, or the folder that `train_model` wrote.
        logs: The auctions. A path, a pandas or polars DataFrame, or a mapping of columns; a folder of Parquet
            shards; or a list of these.
        by: The features to break the figures down by.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> result = bidlift.evaluate_model("model", "examples/auctions-later.csv")
    >>> 0 < result.surplus_share < 1
    True
    """
    model = model if isinstance(model, Model) else load_model(Path(model))
    for name in by or ():
        if name not in model.features:
            raise InputError(
                f"The model has no feature {name!r} to segment by; it has {listing(model.features, 15)}."
                + suggestion(name, model.features)
            )
    source = Logs(logs, reading)
    evidence, batches = peek(source.batches(model.features))
    result = evaluate_rows(model, (rows for batch in batches for rows in coded(model, batch)), evidence, by)
    warnings = (*source.tally.warnings, *absent_features(source.tables, model.features), *result.warnings)
    return replace(result, contradictory_rows=source.tally.contradictory, warnings=warnings)


def evaluate_rows(
    model: Model, parts: Iterable[Rows], evidence: Evidence, by: Sequence[str] | None = None
) -> Evaluation:
    basis = evidence.basis(model)
    own_bids = evidence.values and (basis == "replay" or not evidence.bids)
    overall, binned = _Sums(1), _Sums(_CALIBRATION_BINS)
    segments = [(segmenter, _Sums(len(segmenter.labels))) for segmenter in segmenters(model, by)]
    for rows in parts:
        figures = _figures(Scored(model, rows, evidence), own_bids, evidence.sees_prices(model))
        overall.add(np.zeros(len(rows), np.intp), figures)
        bins = (figures["predicted"] * _CALIBRATION_BINS).astype(np.intp).clip(max=_CALIBRATION_BINS - 1)
        binned.add(bins, {name: figures[name] for name in ("tried", "predicted", "wins")})
        for segmenter, sums in segments:
            sums.add(segmenter.groups(rows), figures)

    if not evidence.shows_surplus(model):
        # Every share of the surplus is over the oracle's, so without it none is reported.
        for sums in (overall, *(sums for _, sums in segments)):
            sums.sums["oracle"][:] = 0
    total = overall.group(0)
    share = _ratio(total["surplus"], total["oracle"])
    best = int(np.argmax(total["factors"]))
    shares = (
        {} if share is None else dict(zip(FACTORS.tolist(), total["factors"] / total["oracle"], strict=True))
    )
    return Evaluation(
        version=model.version,
        family=model.family,
        rows=int(total["rows"]),
        basis=basis,
        surplus_share=None if share is None else min(share, 1.0),
        surplus_share_error=None if share is None else _share_error(total, share),
        baselines={} if share is None else _baselines(total, best),
        factor_shares=shares,
        calibrated_on="model's bids" if own_bids else "logged bids",
        win_rate=_ratio(total["wins"], total["tried"]),
        predicted_win_rate=_ratio(total["predicted"], total["tried"]),
        calibration=[
            Calibration(int(tried), float(predicted / tried), float(wins / tried))
            for tried, predicted, wins in zip(*binned.sums.values(), strict=True)
            if tried
        ],
        likelihood={
            "price_log_loss": _ratio(total["price_loss"], total["priced"]),
            "ranked_probability_score": _ratio(total["ranked_score"], total["priced"]),
            "win_log_loss": _ratio(total["outcome_loss"], total["bids"]),
        },
        segments=[segment for pair in segments for segment in _segments(*pair, best)],
        warnings=tuple(_warnings(total, basis, evidence.shows_surplus(model))),
    )


class _Sums:
    """Running totals of named figures, for each of several groups."""

    def __init__(self, groups: int) -> None:
        self._groups = groups
        self.sums: dict[str, Floats] = defaultdict(lambda: np.zeros(1))

    def add(self, groups: np.ndarray, figures: dict[str, Floats]) -> None:
        members = (groups == np.arange(self._groups)[:, None]).astype(float)
        for name, figure in figures.items():
            self.sums[name] = self.sums[name] + members @ figure

    def group(self, index: int) -> dict[str, Floats]:
        return {name: sums[index] for name, sums in self.sums.items()}


def _figures(scored: Scored, own_bids: bool, prices: bool) -> dict[str, Floats]:
    rows = scored.rows
    values = np.nan_to_num(rows["value"])
    outcomes = final_outcomes(rows)
    zeros = np.zeros(len(rows))
    quotes = scored.quotes()
    bids = np.column_stack([quotes[:, 0], np.maximum(np.outer(values, FACTORS), rows["floor"][:, None])])
    wins = scored.would_win(bids)
    earned = (values[:, None] - bids).clip(min=0) * wins
    surplus = earned[:, 0]
    oracle = _oracle(scored, values)
    return {
        "rows": zeros + 1,
        "valued": ~np.isnan(rows["value"]),
        "surplus": surplus,
        "oracle": oracle,
        "moments": np.column_stack([surplus**2, surplus * oracle, oracle**2]),
        "factors": earned[:, 1:],
        "logged_surplus": np.where((outcomes == 1) & (values > 0), values - rows["bid"], 0),
        "tried": ~np.isnan(rows["value"]) if own_bids else outcomes != UNKNOWN,
        "wins": wins[:, 0] if own_bids else outcomes == 1,
        "predicted": quotes[:, 1] if own_bids else scored.logged_chance(),
        "bids": outcomes != UNKNOWN,
        "outcome_loss": scored.outcome_loss(),
        "priced": priced(rows) & prices,
        "price_loss": scored.price_loss() if prices else zeros,
        "ranked_score": scored.ranked_score() if prices else zeros,
    }


def _oracle(scored: Scored, values: Floats) -> Floats:
    """max(value - the price that wins, 0), whose mean is the integral of the chance of winning."""
    lowest = np.fmax(scored.rows["price"], scored.rows["floor"])
    span = (values - lowest).clip(min=0)
    bids = lowest[:, None] + np.outer(span, (_CUTS[1:] + _CUTS[:-1]) / 2)
    return np.asarray(span * (scored.would_win(bids) @ np.diff(_CUTS)))


def _ratio(part: Floats, whole: Floats) -> float | None:
    return float(part / whole) if whole > 0 else None


def _share_error(total: dict[str, Floats], share: float) -> float:
    return math.sqrt(max(float(total["moments"] @ [1, -2 * share, share**2]), 0)) / float(total["oracle"])


def _baselines(total: dict[str, Floats], best: int) -> dict[str, dict[str, float]]:
    share = float(total["factors"][best] / total["oracle"])
    baselines = {"constant_factor": {"factor": float(FACTORS[best]), "surplus_share": share}}
    if total["bids"]:
        baselines["logged_bids"] = {"surplus_share": float(total["logged_surplus"] / total["oracle"])}
    return baselines


def _segments(segmenter: Segmenter, sums: _Sums, best: int) -> Iterable[Segment]:
    for index, label in enumerate(segmenter.labels):
        total = sums.group(index)
        if total["rows"]:
            yield Segment(
                segmenter.feature,
                label,
                int(total["rows"]),
                _ratio(total["surplus"], total["oracle"]),
                _ratio(total["factors"][best], total["oracle"]),
                _ratio(total["wins"], total["tried"]),
                _ratio(total["predicted"], total["tried"]),
            )


def _warnings(total: dict[str, Floats], basis: Basis, shows_surplus: bool) -> Iterable[str]:
    if not total["valued"]:
        yield "The log has no values, so no surplus is reported."
    elif not shows_surplus:
        yield (
            "No surplus is reported, and the model is not known to beat a constant factor: neither this log "
            "nor the one that it was trained on shows what other bids would have won."
        )
    elif basis in _BASIS_WARNINGS:
        yield _BASIS_WARNINGS[basis]
    if 0 < total["valued"] < total["rows"]:
        yield f"{total['rows'] - total['valued']:,.0f} rows have no value and are left out of the surplus."
    if total["tried"]:
        gap = float((total["predicted"] - total["wins"]) / total["tried"])
        if abs(gap) > max(0.03, 1.5 / math.sqrt(total["tried"])):
            yield (
                f"The model {'over' if gap > 0 else 'under'}states its win rate by {100 * abs(gap):.1f} "
                "points. The market may have moved since its training rows."
            )
