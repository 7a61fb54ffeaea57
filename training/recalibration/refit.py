"""From a model and the latest auctions to the same network at today's prices."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from bidder.model import Model
from bidder.model.adjustments import GRID_MARGIN, PriceLevel
from bidder.model.bundle import Bundle, check_destination, make_bundle, read_bundle, write_bundle
from bidder.model.inference import model_of
from bidlift.errors import InputError
from bidlift.report import Result
from bidlift.tables import ReadOptions
from bidlift.wording import names_keywords
from training.data.logs import Logs, LogTables, absent_features
from training.data.rows import Rows, final_outcomes, row_type, unexplained_losses
from training.data.signals import read_signals
from training.evaluation.scores import Evidence, coded
from training.recalibration.levels import fit_levels
from training.recalibration.likelihood import LEVELS

MIN_ROWS = 100
MAX_ROWS = 30_000
_MOST_SILENT = 0.05
_OTHER_UNIT = 10


class UnfitLogError(InputError):
    """These auctions cannot show the price level, though later ones may."""


@dataclass(frozen=True, kw_only=True)
class Recalibrated(Result):
    _report = "training.recalibration.report"

    version: str
    previous: str
    family: str
    rows: int
    level: float
    """Rival prices now, over those that the network was trained on."""
    header_level: float | None
    exchanges: dict[str, float]
    """The level in each exchange where it differs."""
    placements: int
    """How many have a level, or recent prices, of their own."""
    warnings: tuple[str, ...]


class _Latest(NamedTuple):
    rows: Rows
    times: NDArray[np.int64]
    """In microseconds, or row numbers if the logs have no times."""


@names_keywords
def recalibrate_model(
    model: str | os.PathLike[str],
    logs: LogTables,
    out: str | os.PathLike[str],
    *,
    reading: ReadOptions | None = None,
) -> Recalibrated:
    """Refit a model's price level to the latest auctions, without PyTorch, as ``bidlift recalibrate``.

    Args:
        model: The folder that `train_model`, or this function, wrote.
        logs: Auctions since the model was trained, of which the latest 30,000 count. A path, a pandas or
            polars DataFrame, or a mapping of columns; a folder of Parquet shards; or a list of these.
        out: The new model's folder, to write or replace. It may be ``model``.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> bidlift.recalibrate_model("model", "examples/auctions-later.csv", "model-today").rows
    600
    """
    check_destination(Path(out))
    bundle = read_bundle(Path(model))
    before = model_of(bundle, Path(model)).adjustments.levels
    plain = Model(_with_levels(bundle, (), {}))
    source = Logs(logs, reading)
    rows, times = _latest(source, plain)
    warnings = [
        *source.tally.warnings,
        *absent_features(source.tables, plain.features),
        *_check(source, rows),
    ]

    fitted_until = plain.metrics.get("fitted_until") if source.timed else None
    unseen = times / 1e6 > (fitted_until or -np.inf)
    levels = fit_levels(plain, before, rows, Evidence.of(rows), unseen)
    overall = next((one for one in levels if not one.feature), PriceLevel())
    # Far beyond the levels that are tried, none fits better than another, so none would be found.
    typical = np.nanmedian(np.fmax(rows["price"], rows["bid"])) / bundle.manifest.market.price_scale
    if not (LEVELS[1] < overall.level < LEVELS[-2] and 1 / _OTHER_UNIT < typical < _OTHER_UNIT):
        raise UnfitLogError(
            f"The prices in {source.name} are over three times, or under a third of, those that the model "
            "was trained on. Check that both are CPM in one currency. If they are, train a new model."
        )
    latest = max(float(times[-1]) / 1e6, fitted_until or 0) if source.timed else None
    refitted = _with_levels(bundle, levels, {"fitted_until": latest, "recalibrated_on": len(rows)})
    write_bundle(refitted, Path(out))
    return Recalibrated(
        version=refitted.manifest.version,
        previous=bundle.manifest.version,
        family=plain.family,
        rows=len(rows),
        level=overall.level,
        header_level=overall.header_level if plain.header else None,
        exchanges={one.value: overall.level * one.level for one in levels if one.feature == "exchange"},
        placements=sum(one.feature not in ("", "exchange") for one in levels),
        warnings=tuple(warnings),
    )


def _with_levels(bundle: Bundle, levels: tuple[PriceLevel, ...], metrics: dict[str, object]) -> Bundle:
    market = bundle.manifest.market
    # A level is only found to within a step, so even an older grid needs the margin from now on.
    margin = GRID_MARGIN if market.family == "grid" else 0.0
    market = replace(market, adjustments=replace(market.adjusted, margin=margin, levels=levels))
    return make_bundle(market, bundle.inputs, bundle.graph, bundle.manifest.metrics | metrics)


def _latest(source: Logs, model: Model) -> _Latest:
    """The latest rows in time order, with no more than those and one batch ever in memory."""
    rows = np.empty(0, row_type(len(model.inputs.sizes)))
    times = np.empty(0, np.int64)
    for batch in source.batches(model.features, timed=True):
        numbers = np.arange(source.tally.rows - len(batch.rows), source.tally.rows)
        rows = np.concatenate([rows, *coded(model, batch)])
        times = np.concatenate([times, numbers if batch.times is None else batch.times])
        kept = np.argsort(times, kind="stable")[-MAX_ROWS:]
        rows, times = rows[kept], times[kept]
    return _Latest(rows, times)


def _check(source: Logs, rows: Rows) -> list[str]:
    """Refuse a log that would give a wrong level, and settle in place where its losses happened."""
    if len(rows) < MIN_ROWS:
        raise UnfitLogError(f"{source.name} has {len(rows)} usable rows. Recalibrating needs {MIN_ROWS}.")
    tally = source.tally
    if tally.unpriced > _MOST_SILENT * (tally.rows + tally.unpriced):
        raise UnfitLogError(
            f"{tally.unpriced:,} rows of {source.name} have no min_to_win, and nothing says how their bids "
            "fared. The prices that are given may be only the low or the high ones, so they cannot show the "
            "price level. Add the columns bid and won."
        )
    outcomes = final_outcomes(rows)
    if (outcomes == 1).mean() > 0.99:
        raise UnfitLogError(
            f"Nearly every bid in {source.name} won. Won auctions alone are the cheap ones, so they cannot "
            "show the price level. Add the lost ones."
        )
    if np.isnan(rows["price"]).all() and (outcomes == 1).sum() < 10:
        raise UnfitLogError(
            f"Hardly a bid in {source.name} won and no row has a min_to_win, so nothing shows how far prices "
            "rose, or whether notices went missing."
        )
    signals = read_signals(rows, source.name)
    rows["exchange"][unexplained_losses(rows)] = signals.losses_reached
    return signals.warnings
