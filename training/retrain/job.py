"""Export a window, train, compare with what serves, and publish only if the new model is better."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl

from bidder.config import Config, Retrain
from bidder.export import Exported, export_auctions
from bidder.model import Model, Policy, load_model
from bidder.model.bundle import read_bundle, write_bundle
from bidder.registry import Registry, Superseded, configured_policy, open_registry
from bidder.registry.registry import last_fitted
from bidlift.errors import InputError, listing
from bidlift.wording import names_keywords
from training.evaluation.compare import compare_policies
from training.retrain.drift import Drift, market_drift, model_drift
from training.retrain.result import Outcome, Retrained
from training.retrain.window import MIN_HELD_OUT, Window
from training.retrain.workspace import workspace

MOST_ORPHANS = 0.05


class _TooLittleDataError(Exception):
    """No verdict is possible yet, which is an outcome of a run and not a failure."""


@dataclass(frozen=True)
class _Contender:
    folder: Path
    model: Model
    fitted_until: float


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
) -> Retrained:
    """Train on the bidder's recent logs, and publish only a better model, as ``bidlift retrain``.

    Args:
        config: The bidder's settings, from `load_config`.
        logs: Other nodes' log folders, to read with this node's.
        since: The earliest bid to use, in Unix seconds. By default ``[retrain] window_days`` before the end.
        until: Use the bids before this time, in Unix seconds.
        include_pending: Keep bids younger than their hold time, as they stand.
        candidate: A model's folder, to judge in place of training one.
        dry_run: Train and compare, but never publish.
        seed: For everything random in the fit.

    >>> import bidlift
    >>> config = bidlift.load_config("examples/bidder.toml")
    >>> bidlift.retrain_model(config, dry_run=True).published
    False
    """
    if os.environ.get("WORLD_SIZE", "1") != "1":
        raise InputError("Run `bidlift train` under torchrun, and give its model to retrain as --candidate.")
    if since is None:
        since = (time.time() if until is None else until) - config.retrain.window_days * 86_400
    with workspace(config.server.state_folder) as folder, open_registry(config.server) as registry:
        run = _Run(config, registry)
        if folder is None:
            return run.end("already_running", "Another run is retraining in this state folder.")
        given = None if candidate is None else _copied(Path(candidate), folder / "model")
        table = folder / "window.parquet"
        run.check(
            export_auctions(
                config, table, logs=logs, since=since, until=until, include_pending=include_pending
            )
        )
        try:
            contender = run.compare(Window(table), folder, given, seed)
        except _TooLittleDataError as lack:
            return run.end("too_little_data", str(lack))
        return run.decide(contender, dry_run)


class _Run:
    """What one run has found so far."""

    def __init__(self, config: Config, registry: Registry) -> None:
        self._settings, self._registry = config.retrain, registry
        # Read first: publishing succeeds only if the registry is still like this.
        self._history = registry.history()
        self._warnings: list[str] = []
        self._incumbent, self._seen_until = self._serving(config)
        self._found = Retrained(outcome="kept", reason="", incumbent=self._incumbent.version)
        self._pending = 0

    def check(self, exported: Exported) -> None:
        """Refuse labels that are known to be wrong: a model that fits them would look better, and is not."""
        if exported.orphan_share > MOST_ORPHANS and exported.rows >= self._settings.min_rows:
            raise InputError(
                f"{exported.orphan_share:.0%} of the bids that have notices are in none of these logs, so a "
                "node's logs are missing, and wins whose notices it took would count as losses. Name every "
                "node's folder with --logs or, after a crash, start the window later with --since."
            )
        self._warnings += exported.warnings
        self._pending = exported.counts["pending"]
        self._note(rows=exported.rows)

    def compare(self, window: Window, folder: Path, given: _Contender | None, seed: int) -> _Contender:
        cut = self._cut(window, given)
        held_out = window.write(cut, math.inf, folder / "held-out.parquet")
        earlier = window.sample(-math.inf, cut)
        self._note_drift(window, cut, held_out, earlier)
        contender = given or self._train(window, cut, folder, earlier, seed)
        comparison = compare_policies(contender.model, self._incumbent, held_out)
        self._warnings += comparison.warnings
        self._note(candidate=contender.model.version, family=contender.model.family, comparison=comparison)
        return contender

    def decide(self, contender: _Contender, dry_run: bool) -> Retrained:
        comparison = self._found.comparison
        assert comparison is not None
        if contender.model.version == self._incumbent.version:
            return self.end("kept", "The candidate is the very model that serves.")
        if not comparison.better:
            return self.end("kept", comparison.reason)
        if (earlier := self._history.find(contender.model.version)) and earlier.rolled_back:
            return self.end("kept", "This very model was rolled back. Only `bidlift models` restores it.")
        if dry_run:
            return self.end("would_publish", comparison.reason)
        try:
            self._registry.publish(
                contender.folder,
                note=f"Beat {self._incumbent.version} on {comparison.rows:,} held-out rows.",
                fitted_until=contender.fitted_until,
                after=self._history,
                keep=self._settings.keep_versions,
            )
        except Superseded:
            return self.end("superseded", "A model was published or rolled back during this run.")
        return self.end("published", comparison.reason)

    def end(self, outcome: Outcome, reason: str) -> Retrained:
        return replace(
            self._found, outcome=outcome, reason=reason, warnings=tuple(dict.fromkeys(self._warnings))
        )

    def _note(self, **facts: Any) -> None:
        self._found = replace(self._found, **facts)

    def _serving(self, config: Config) -> tuple[Policy, float]:
        """The policy that a worker starting now would use, and the time of the last row it was fitted to."""
        model = self._registry.first_sound(self._history, self._warnings.append)
        if model is not None and (release := self._history.find(model.version)):
            return model, release.fitted_until
        policy = configured_policy(config.server)
        if isinstance(policy, Model) and config.server.model is not None:
            return policy, last_fitted(policy, Path(config.server.model))
        return policy, -math.inf

    def _cut(self, window: Window, given: _Contender | None) -> float:
        """The time after which the rows are held out."""
        young = f" {self._pending:,} more are younger than their hold time." if self._pending else ""
        if window.rows < self._settings.min_rows:
            raise _TooLittleDataError(
                f"The window has {window.rows:,} labelled bids, and [retrain] min_rows is "
                f"{self._settings.min_rows:,}.{young}"
            )
        own = given.fitted_until if given else window.cut(self._settings.holdout_share)
        cut = max(own, self._seen_until)
        if (rows := window.count(cut, math.inf)) < MIN_HELD_OUT:
            raise _TooLittleDataError(
                f"A fair comparison needs {MIN_HELD_OUT} labelled bids that neither model was fitted to, "
                f"and there are {rows} after {datetime.fromtimestamp(cut, UTC):%Y-%m-%dT%H:%M:%SZ}.{young}"
            )
        self._note(held_out_rows=rows)
        return cut

    def _note_drift(self, window: Window, cut: float, held_out: Path, earlier: pl.DataFrame) -> None:
        drift: list[Drift] = []
        if isinstance(self._incumbent, Model):
            drift += model_drift(self._incumbent, held_out)
        if self._seen_until < cut and window.count(-math.inf, self._seen_until) >= MIN_HELD_OUT:
            earlier = window.sample(-math.inf, self._seen_until)
        drift += market_drift(earlier, window.sample(cut, math.inf))
        if moved := [one.name for one in drift if one.drifted]:
            self._warnings.append(f"The latest auctions have drifted in {listing(moved, 8)}.")
        self._note(drift=tuple(drift))

    def _train(
        self, window: Window, cut: float, folder: Path, earlier: pl.DataFrame, seed: int
    ) -> _Contender:
        _require_signal(earlier, self._settings)
        # Only now, so that a run with nothing to learn from does not wait for PyTorch.
        from training.train import train_model

        table, out = window.write(-math.inf, cut, folder / "training.parquet"), folder / "model"
        trained = train_model(
            table, out, family=self._settings.family, features=self._settings.features, seed=seed
        )
        self._warnings += trained.warnings
        return _Contender(out, load_model(out), cut)


def _copied(given: Path, copy: Path) -> _Contender:
    """A copy, so that what is published is what was judged, whatever happens to the folder meanwhile."""
    model = load_model(given)
    fitted_until = last_fitted(model, given)
    write_bundle(read_bundle(given), copy)
    return _Contender(copy, load_model(copy), fitted_until)


def _require_signal(rows: pl.DataFrame, settings: Retrain) -> None:
    if rows.height < MIN_HELD_OUT // 2:
        raise _TooLittleDataError(f"Only {rows.height} labelled bids come before the held-out ones.")
    priced = settings.family != "binary" and rows["min_to_win"].is_not_null().any()
    if not priced and rows["won"].n_unique() < 2:
        raise _TooLittleDataError(
            f"Every bid to train on {'won' if rows['won'][0] else 'lost'}, with no minimum bid to win to "
            "learn from, so nothing shows where the rival bids lie."
        )
