"""Export a window, train, compare with what serves, and publish only if the new model is better."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from bidder.config import Config, Retrain
from bidder.export.source import PeriodLogs
from bidder.model import load_model
from bidder.model.bundle import read_bundle, write_bundle
from bidder.registry import open_registry
from bidder.registry.registry import last_fitted
from bidlift.errors import InputError
from bidlift.wording import names_keywords
from training.retrain.gate import Contender, Gate, TooLittleDataError
from training.retrain.rates import RateJob, goal_events
from training.retrain.result import Retrained
from training.retrain.window import MIN_HELD_OUT, Window
from training.retrain.workspace import workspace


@names_keywords
def retrain_model(
    config: Config,
    *,
    logs: Sequence[Path | str] = (),
    since: float | None = None,
    until: float | None = None,
    include_pending: bool = False,
    candidate: Path | str | None = None,
    dry_run: bool = False,
    seed: int = 0,
    only: str | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Retrained:
    """Train on the bidder's recent logs, and publish only a better model, as ``bidlift retrain``.

    The result is the price model's. Its ``rates`` has one more for clicks and for conversions, if a
    campaign's goal counts them.

    Args:
        config: The bidder's settings, from `load_config`.
        logs: Other nodes' log folders or s3:// URLs, to read with this node's.
        since: The earliest bid to use, in Unix seconds. By default ``[retrain] window_days`` before the end.
        until: Use the bids before this time, in Unix seconds.
        include_pending: Keep bids younger than their hold time, as they stand.
        candidate: A model's folder, to judge in place of training one.
        dry_run: Train and compare, but never publish.
        seed: For everything random in the fit.
        only: "prices" or "rates", to leave the other kind of model alone.
        jobs: Read the logs in this many processes.
        cluster: Read them on the Dask scheduler at this address. The fit still runs here.

    >>> import bidlift
    >>> config = bidlift.load_config("examples/bidder.toml")
    >>> bidlift.retrain_model(config, dry_run=True).published
    False
    """
    if os.environ.get("WORLD_SIZE", "1") != "1":
        raise InputError("Run `bidlift train` under torchrun, and give its model to retrain as --candidate.")
    if only not in (None, "prices", "rates"):
        raise InputError(f"--only takes prices or rates, not {only!r}.")
    if only == "rates" and candidate is not None:
        raise InputError("--candidate is a price model, so it does not go with --only rates.")
    if only == "rates" and not goal_events(config):
        raise InputError("No campaign has a goal (cpc, cpa or cpi), so there is no rate to learn.")
    settings = config.retrain

    def start(days: float) -> float:
        return (time.time() if until is None else until) - days * 86_400 if since is None else since

    with workspace(config.server.state_folder) as folder, open_registry(config.server) as registry:
        gate = Gate(config, registry, "Retraining")
        if folder is None:
            return gate.end("already_running", "Another run is retraining in this state folder.")
        result = gate.end("skipped", "")
        if only != "rates":
            given = None if candidate is None else _copied(Path(candidate), folder / "model")
            window = gate.export(
                folder,
                logs=logs,
                since=start(settings.window_days),
                until=until,
                include_pending=include_pending,
                jobs=jobs,
                cluster=cluster,
            )
            result = _retrain_prices(gate, window, given, folder, settings, dry_run, seed)
        if only == "prices" or candidate is not None or not goal_events(config):
            return result
        first = start(settings.rate_window_days or settings.window_days)
        source = PeriodLogs(config, logs, first, until, jobs=jobs, cluster=cluster)
        rates = RateJob(config, folder, dry_run, seed).run(source)
        warnings = [*result.warnings, *source.warnings(), *(text for one in rates for text in one.warnings)]
        return replace(result, rates=rates, warnings=tuple(dict.fromkeys(warnings)))


def _retrain_prices(
    gate: Gate,
    window: Window,
    given: Contender | None,
    folder: Path,
    settings: Retrain,
    dry_run: bool,
    seed: int,
) -> Retrained:
    try:
        cut = gate.cut(window, settings.holdout_share, given.fitted_until if given else None)
        warnings = () if given else _train(window, cut, folder, settings, seed)
    except TooLittleDataError as lack:
        return gate.end("too_little_data", str(lack))
    contender = given or Contender.at(folder / "model", cut)
    gate.judge(contender, window, cut, warnings)
    return gate.decide(contender, dry_run)


def _train(window: Window, cut: float, folder: Path, settings: Retrain, seed: int) -> tuple[str, ...]:
    """Write a model into the folder, and return its warnings."""
    _require_signal(window.sample(-math.inf, cut), settings)
    # Only now, so that a run with nothing to learn from does not wait for PyTorch.
    from training.train import train_model

    table = window.write(-math.inf, cut, folder / "training.parquet")
    return train_model(
        table, folder / "model", family=settings.family, features=settings.features, seed=seed
    ).warnings


def _copied(given: Path, copy: Path) -> Contender:
    """A copy, so that what is published is what was judged, whatever happens to the folder meanwhile."""
    model = load_model(given)
    fitted_until = last_fitted(model, given)
    write_bundle(read_bundle(given), copy)
    return Contender.at(copy, fitted_until)


def _require_signal(rows: pl.DataFrame, settings: Retrain) -> None:
    if rows.height < MIN_HELD_OUT // 2:
        raise TooLittleDataError(f"Only {rows.height} labelled bids come before the held-out ones.")
    priced = settings.family != "binary" and rows["min_to_win"].is_not_null().any()
    if not priced and rows["won"].n_unique() < 2:
        raise TooLittleDataError(
            f"Every bid to train on {'won' if rows['won'][0] else 'lost'}, with no minimum bid to win to "
            "learn from, so nothing shows where the rival bids lie."
        )
