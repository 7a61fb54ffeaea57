"""Score a rate model on a log of impressions."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import logit

from bidder.model.rate_bundle import Event
from bidder.model.rates import RateModel, load_rates
from bidlift.errors import listing
from bidlift.report import Result
from bidlift.tables import ReadOptions
from bidlift.wording import names_keywords
from training.data.logs import LogTables, absent_features
from training.rates.logs import RateLogs
from training.rates.sample import codes_of
from training.rates.scores import Band, RateScore, RateScores, miscounted

FEW_EVENTS = 50


@dataclass(frozen=True)
class RateEvaluation(Result):
    """The baseline is a constant rate for each campaign, fitted to the rows that the model was."""

    _report = "training.rates.report"

    version: str
    event: Event
    overall: RateScore
    campaigns: dict[str, RateScore]
    calibration: list[Band]
    warnings: tuple[str, ...]


@names_keywords
def evaluate_rates(
    rates: str | os.PathLike[str], logs: LogTables, *, reading: ReadOptions | None = None
) -> RateEvaluation:
    """Score a rate model by AUC, calibration and gain over a constant rate, as ``bidlift rates evaluate``.

    Args:
        rates: The folder that `train_rates` wrote.
        logs: Impressions that were bought, later than those it was trained on. A path, a pandas or polars
            DataFrame, a mapping of columns, or a list of these.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> _ = bidlift.train_rates("examples/impressions.csv", "rates")
    >>> bidlift.evaluate_rates("rates", "examples/impressions-later.csv").overall.auc > 0.6
    True
    """
    model = load_rates(Path(rates))
    source = RateLogs(logs, model.event, reading)
    scores = RateScores()
    seen = 0
    fitted_until = model.metrics.get("fitted_until") or -np.inf
    for rows in source.batches(model.features, timed=True):
        campaigns = rows["campaign"].to_list()
        constants = [
            model.inputs.campaigns.get(name, model.inputs.pooled).constant_rate for name in campaigns
        ]
        scores.add(rows, model.log_odds(campaigns, codes_of(model.encoder, rows)), logit(constants))
        if source.timed:
            seen += int((rows["time"].dt.epoch("us") <= round(max(fitted_until, 0) * 1e6)).sum())
    warnings = [
        *source.warnings(),
        *absent_features(source.tables, model.features),
        *new_campaigns(model, list(scores.by_campaign())),
    ]
    if seen:
        warnings.append(
            f"{seen:,} rows are no later than the training log. If they were in it, the scores flatter."
        )
    return evaluation_of(scores, model.version, model.event, warnings)


def evaluation_of(scores: RateScores, version: str, event: Event, warnings: list[str]) -> RateEvaluation:
    overall = scores.overall()
    campaigns = scores.by_campaign()
    warnings = [*warnings, *_cautions(overall, scores.worse_campaigns(), event)]
    return RateEvaluation(version, event, overall, campaigns, scores.calibration(), tuple(warnings))


def new_campaigns(model: RateModel, campaigns: list[str]) -> list[str]:
    if new := [name for name in campaigns if name not in model.inputs.campaigns]:
        return [
            f"The model has not seen these campaigns, so they take the term of all together: {listing(new)}. "
            "In the bidder they would keep their expected_rate."
        ]
    return []


def _cautions(overall: RateScore, worse: list[str], event: Event) -> Iterator[str]:
    if overall.events < FEW_EVENTS:
        yield f"The scores rest on {overall.events:,.0f} {event}, so they are rough."
    if miscounted(overall.predicted, overall.events):
        yield (
            f"The model predicted {overall.predicted:,.0f} {event} and there were {overall.events:,.0f}. "
            "Its values are off as far. Look for a sampled log without weights, or for impressions too young "
            f"to have had their {event}."
        )
    if worse:
        yield f"A constant rate does better for these campaigns: {listing(worse)}."
