"""From auction logs to a model bundle."""

import hashlib
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from bidder.model import Model
from bidder.model.bundle import check_destination, write_bundle
from bidlift.errors import InputError, listing
from bidlift.report import progress
from bidlift.tables import ReadOptions
from bidlift.wording import names_keywords
from training.data.logs import Logs, LogTables
from training.data.profile import LogProfile, profile_logs
from training.data.rows import Rows
from training.data.signals import MIN_BID_VARIATION, Signals, bid_variation, read_signals, value_matters
from training.data.spool import Spool
from training.evaluation.calibration import optimism
from training.evaluation.compare import compare_models
from training.evaluation.evaluate import Evaluation, evaluate_rows
from training.evaluation.scores import SLOPE_KNOWN, Evidence, parts
from training.fitting.caution import slope_is_known
from training.fitting.distributed import ProcessGroup, joined
from training.fitting.families import FAMILIES, Basics, price_scale
from training.fitting.fit import Fit, TrainingData
from training.fitting.hyperparameters import hyperparameters_for
from training.fitting.onnx_export import export
from training.fitting.target_encoding import TargetEncoding
from training.results import Trained

MIN_ROWS = 50
FEW_ROWS = 1_000
_SAMPLE_ROWS = 100_000


class _Candidate(NamedTuple):
    fit: Fit
    model: Model


@names_keywords
def train_model(
    logs: LogTables,
    out: str | os.PathLike[str],
    *,
    family: str = "auto",
    features: Sequence[str] | None = None,
    seed: int = 0,
    reading: ReadOptions | None = None,
) -> Trained:
    """Fit a model of the rival bids to auction logs of any size, as ``bidlift train``.

    The latest rows validate: they stop the fit and choose the family, and then the model takes them in too.
    Under torchrun every rank calls this alike, and rank 0 writes the bundle.

    Args:
        logs: The auctions. A path, a pandas or polars DataFrame, or a mapping of columns; a folder of Parquet
            shards; or a list of these.
        out: The model's folder, to write or replace.
        family: "lognormal", "grid" or "binary". "auto" keeps the one that validates best.
        features: The columns to predict from. By default, every column with no other meaning.
        seed: For everything random in the fit.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> bidlift.train_model("examples/auctions.csv", "model", family="lognormal").family
    'lognormal'
    """
    if family != "auto" and family not in FAMILIES:
        raise InputError(f"There is no family {family!r}. Choose from {listing(['auto', *FAMILIES])}.")
    check_destination(Path(out))
    source = Logs(logs, reading)
    rng = np.random.default_rng(seed)
    found = profile_logs(source, features, rng)
    if found.rows < MIN_ROWS:
        raise InputError(f"{source.name} has {found.rows} usable rows. Training needs at least {MIN_ROWS}.")
    signals = read_signals(found.sample, source.name)
    if family == "binary" and not signals.outcomes:
        raise InputError(
            f"The binary family needs bids that won and bids that lost; {source.name} lacks them."
        )

    with joined() as ranks, tempfile.TemporaryDirectory(prefix="bidlift-") as scratch:
        spool = Spool(source, found, signals.losses_reached, Path(scratch), rng)
        data = _data(spool, found, signals, ranks, seed)
        ranks.require_same((found.rows, family, seed, hashlib.sha256(spool.late.tobytes()).digest()))
        evidence = Evidence.of(spool.late)
        candidates = [_fitted(name, data) for name in _families(family, signals)]
        index, reason = ranks.first(_choose(candidates, spool.late, evidence, asked=family != "auto"))
        fit, model = candidates[index]
        market = msgspec.structs.replace(fit.market, optimism=optimism(model, spool.late, evidence))
        known = {SLOPE_KNOWN: slope_is_known(data.basics.sample, signals, found.rows)}
        _, model = export(fit, market, data.inputs, spool.late, known)
        validation = evaluate_rows(model, parts(spool.late), evidence)
        fit.take_in_late_rows()
        metrics = _metrics(found, data, reason, validation) | known
        bundle, _ = export(fit, market, data.inputs, spool.late, metrics)
        if ranks.rank == 0:
            write_bundle(bundle, Path(out))
        return Trained(
            version=ranks.first(bundle.manifest.version),
            family=model.family,
            header=model.header,
            features=model.features,
            rows=found.rows,
            contradictory_rows=source.tally.contradictory,
            reason=reason,
            validation=validation,
            warnings=(*found.warnings, *signals.warnings, *_warnings(found, data, model)),
        )


def _data(spool: Spool, found: LogProfile, signals: Signals, ranks: ProcessGroup, seed: int) -> TrainingData:
    rng = np.random.default_rng(seed)
    sample = next(spool.early(rng))[:_SAMPLE_ROWS].copy()
    inputs = found.inputs
    if not (with_value := value_matters(sample)):
        inputs = msgspec.structs.replace(inputs, value_range=(1.0, 1.0))
    scale = price_scale(sample, signals)
    settings = hyperparameters_for(spool.early_rows, ranks.count)
    encoding = TargetEncoding(inputs.sizes, sample, scale, spool.split)
    encoding.add(part for rows in spool.early(rng) for part in parts(rows))
    encoding.add(parts(spool.late))
    return TrainingData(
        spool, Basics(sample, signals, scale, with_value), inputs, encoding, settings, ranks, seed
    )


def _families(asked: str, signals: Signals) -> list[str]:
    """The families to fit. The first is kept unless another validates better."""
    if asked != "auto":
        return [asked]
    if signals.low_prices:
        return ["lognormal", "grid"]
    if signals.prices:
        return ["lognormal"]
    return ["lognormal", "binary"] if signals.header else ["binary", "lognormal"]


def _fitted(family: str, data: TrainingData) -> _Candidate:
    fit = Fit(family, data)
    with progress(f"Fitting the {family} family", data.settings.rounds) as advance:
        fit.run(advance)
    return _Candidate(fit, export(fit, fit.market, data.inputs, data.spool.late, {})[1])


def _choose(candidates: list[_Candidate], late: Rows, evidence: Evidence, *, asked: bool) -> tuple[int, str]:
    if asked:
        return 0, "The family is the one asked for."
    if len(candidates) == 1:
        return 0, "Only lost bids have a min_to_win, and the grid family cannot tell what lies under them."
    first, second = (candidate.model for candidate in candidates)
    result = compare_models(second, first, ((rows, rows) for rows in parts(late)), evidence)
    kept = second if result.better else first
    reason = f"Kept {kept.family}, having tried {second.family} against {first.family}. {result.reason}"
    return int(result.better), reason


def _metrics(found: LogProfile, data: TrainingData, reason: str, validation: Evaluation) -> dict[str, object]:
    names = ("rows", "basis", "surplus_share", "win_rate", "predicted_win_rate", "likelihood")
    return {
        "rows": found.rows,
        "fitted_until": found.latest,
        "seed": data.seed,
        "ranks": data.ranks.count,
        "reason": reason,
        "validation": {name: getattr(validation, name) for name in names},
    }


def _warnings(found: LogProfile, data: TrainingData, model: Model) -> list[str]:
    warnings = []
    if found.rows < FEW_ROWS:
        warnings.append(f"{found.rows} rows are few. The model is rough, and so are its validation figures.")
    if model.family == "grid" and not data.basics.signals.low_prices:
        warnings.append(
            "Hardly a winning bid has a min_to_win, so the grid has little to show what lower bids would "
            "win. The lognormal family is safer on this log."
        )
    rests_on_bids = model.header or model.family == "binary" or not data.basics.signals.all_priced
    if rests_on_bids and (variation := bid_variation(data.basics.sample)) < MIN_BID_VARIATION:
        warnings.append(
            f"The log has too little variation in its bids: {variation:.1%} once features and value are "
            "allowed for. How the chance of winning rises with the bid is then partly a guess. Log bids with "
            "exploration, a jitter of about 3%."
        )
    if model.adjustments.pull:
        warnings.append(
            "The log has no prices, and its bids vary too little for so few rows to show what other bids "
            f"would win. So each bid is drawn {model.adjustments.pull:.0%} of the way to the logged "
            f"{model.adjustments.logged_factor:.2f} of the value. More rows, or more jitter, will free it."
        )
    return warnings
