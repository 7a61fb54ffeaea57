"""From logs of bought impressions to a rate model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import logit

from bidder.model.bundle import RATES_FORMAT, check_destination
from bidder.model.rate_bundle import write_rate_bundle
from bidder.openrtb.features import FEATURES
from bidlift.errors import InputError, listing
from bidlift.report import progress
from bidlift.tables import ReadOptions
from bidlift.wording import names_keywords
from training.data.logs import LogTables
from training.data.rows import Floats
from training.rates.evaluate import evaluation_of
from training.rates.fit import USUAL_PENALTY, Terms, choose_penalty, fit, fit_constant
from training.rates.logs import RateLogs
from training.rates.onnx_export import export
from training.rates.results import MIN_EVENTS, TrainedRates
from training.rates.sample import Sample, draw_sample
from training.rates.scores import RateScores

_MIN_LATE_EVENTS = 10
_LEAKING_AUC = 0.98
_SURE = 1e-9


@dataclass(frozen=True)
class _Fits:
    """The model, and the constant rates that it is measured against."""

    terms: Terms
    constant: Terms


@names_keywords
def train_rates(
    logs: LogTables,
    out: str | os.PathLike[str],
    *,
    event: str | None = None,
    features: Sequence[str] | None = None,
    expected_rates: Mapping[str, float] | None = None,
    seed: int = 0,
    reading: ReadOptions | None = None,
) -> TrainedRates:
    """Fit click or conversion rates to logs of any size, as ``bidlift rates train``.

    The log odds are a term for the campaign plus a shared term for each feature's value, under a ridge
    penalty. The latest fifth of the impressions choose the penalty, and then the model takes them in too.

    Args:
        logs: One row for each impression bought. A path, a pandas or polars DataFrame, a mapping of
            columns, or a list of these.
        out: The folder to write or replace.
        event: "clicks" or "conversions". By default clicks, unless the log has only conversions.
        features: The columns to learn from. By default, every column with no other meaning.
        expected_rates: By campaign, the rate to shrink toward. By default, that of the whole log.
        seed: For the sample that is drawn from a large log.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> trained = bidlift.train_rates("examples/impressions.csv", "rates")
    >>> trained.event, trained.validation.overall.gain > 0
    ('clicks', True)
    """
    check_destination(Path(out), RATES_FORMAT)
    source = RateLogs(logs, event, reading)
    sample = draw_sample(source, source.feature_names(features), np.random.default_rng(seed))
    _require_both_outcomes(sample, source)
    priors = _priors(sample, expected_rates or {})
    with progress("Fitting the rates", None):
        early = _validated(sample, priors)
        _refuse_leaks(sample, early.terms, source, features or ())
        terms = fit(sample.rows, priors, early.terms.penalty, early.terms)
    scores = _scores(sample, early.terms, early.constant)
    metrics = {
        "impressions": sample.impressions,
        "events": sample.events,
        "fitted_until": sample.latest,
        "seed": seed,
        "penalty": terms.penalty,
        "validation": asdict(scores.overall()),
    }
    bundle = export(
        source.event, sample, terms, fit_constant(sample.rows, priors, len(terms.values)), metrics
    )
    write_rate_bundle(bundle, Path(out))
    validation = evaluation_of(scores, bundle.manifest.version, source.event, [])
    return TrainedRates(
        version=bundle.manifest.version,
        event=source.event,
        features=tuple(bundle.manifest.features),
        impressions=sample.impressions,
        events=sample.events,
        penalty=terms.penalty,
        timed=source.timed,
        validation=validation,
        warnings=(*sample.warnings, *validation.warnings, *_unserved(bundle.manifest.features)),
    )


def _require_both_outcomes(sample: Sample, source: RateLogs) -> None:
    if (events := sample.rows.events) < MIN_EVENTS:
        raise InputError(
            f"{source.name} has {events:g} {source.event}. Training needs at least {MIN_EVENTS}."
        )
    if sample.impressions - sample.events < MIN_EVENTS:
        raise InputError(
            f"Nearly every row of {source.name} has {source.event}. Give the impressions without any, too."
        )


def _priors(sample: Sample, expected_rates: Mapping[str, float]) -> Floats:
    if wrong := [name for name, rate in expected_rates.items() if not 0 < rate <= 1]:
        raise InputError(f"An expected rate must be above 0 and at most 1, unlike that of {listing(wrong)}.")
    given = {str(name): rate for name, rate in expected_rates.items()}
    rates = [given.get(name, sample.events / sample.impressions) for name in sample.campaigns]
    return np.asarray(logit(np.minimum(rates, 1 - _SURE)))


def _validated(sample: Sample, priors: Floats) -> _Fits:
    """Fits to the early rows alone."""
    early, late = sample.rows[~sample.late], sample.rows[sample.late]
    if not (len(early.event) and len(late.event)):
        raise InputError("One row holds nearly all the weight, so none is left to validate on.")
    constant = fit_constant(early, priors, sum(feature.size for feature in sample.features))
    if min(early.events, late.events) < _MIN_LATE_EVENTS:
        return _Fits(fit(early, priors, USUAL_PENALTY, constant), constant)
    return _Fits(choose_penalty(early, late, priors, constant), constant)


def _scores(sample: Sample, terms: Terms, constant: Terms) -> RateScores:
    late = sample.rows[sample.late]
    rows = pl.DataFrame({"event": late.event, "weight": late.weight, "unit": late.unit})
    scores = RateScores()
    campaigns = pl.Series("campaign", sample.campaigns).gather(late.campaign)
    scores.add(rows.with_columns(campaigns), terms.log_odds(late), constant.log_odds(late))
    return scores


def _refuse_leaks(sample: Sample, terms: Terms, source: RateLogs, asked: Sequence[str]) -> None:
    """No column known before an impression tells almost surely who will click."""
    first = 0
    for feature in sample.features:
        own = np.zeros(len(terms.values))
        own[first : first + feature.size] = terms.values[first : first + feature.size]
        first += feature.size
        if feature.name in (*FEATURES, *asked):
            continue
        alone = _scores(sample, replace(terms, values=own), terms).overall()
        if alone.auc > _LEAKING_AUC and alone.events >= _MIN_LATE_EVENTS:
            raise InputError(
                f"The column {feature.name!r} alone tells the rows with {source.event} from the rest (AUC "
                f"{alone.auc:.3f}), so it was probably filled in afterwards. Choose with --features."
            )


def _unserved(features: list[str]) -> list[str]:
    if absent := [name for name in features if name not in FEATURES]:
        return [f"Bid requests do not give {listing(absent)}. For the bidder, leave that out of --features."]
    return []
