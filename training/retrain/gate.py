"""The gate that every new price model passes: it must beat the serving one on bids that neither has met."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from bidder.config import Config
from bidder.export import export_auctions
from bidder.model import Model, Policy, load_model
from bidder.model.bundle import read_bundle, write_bundle
from bidder.registry import Registry, Superseded, configured_policy
from bidder.registry.registry import last_fitted
from bidlift.errors import InputError, listing
from training.evaluation.compare import compare_policies
from training.retrain.drift import Drift, market_drift, model_drift
from training.retrain.result import Outcome, Retrained
from training.retrain.window import MIN_HELD_OUT, Window

MOST_ORPHANS = 0.05


class TooLittleDataError(Exception):
    """No verdict is possible yet, which is an outcome of a run and not a failure."""


@dataclass(frozen=True)
class Contender:
    folder: Path
    model: Model
    fitted_until: float

    @classmethod
    def at(cls, folder: Path, fitted_until: float) -> Self:
        return cls(folder, load_model(folder), fitted_until)


def require_every_log(orphan_share: float) -> None:
    if orphan_share > MOST_ORPHANS:
        raise InputError(
            f"{orphan_share:.0%} of the bids that have notices are in none of these logs, so a "
            "node's logs are missing, and wins whose notices it took would count as losses. Name every "
            "node's folder with --logs or, after a crash, start the window later with --since."
        )


class Gate:
    """One run's way from the logs to the registry, and what it has found so far."""

    def __init__(self, config: Config, registry: Registry, title: str) -> None:
        self._config = config
        self._settings = config.retrain
        self._registry = registry
        # Read first: publishing succeeds only if the registry is still like this.
        self._history = registry.history()
        self._warnings: list[str] = []
        self.incumbent, self._seen_until = self._serving(config)
        self._found = Retrained(title=title, outcome="kept", reason="", incumbent=self.incumbent.version)
        self._pending = 0

    def export(self, folder: Path, **period: Any) -> Window:
        """Refuses labels that are known to be wrong: a model that fits them looks better, and is not."""
        table = folder / "window.parquet"
        exported = export_auctions(self._config, table, **period)
        if exported.rows >= self._settings.min_rows:
            require_every_log(exported.orphan_share)
        self._warnings += exported.warnings
        self._pending = exported.counts["pending"]
        self._note(rows=exported.rows)
        return Window(table)

    def cut(self, window: Window, share: float, fitted_until: float | None = None) -> float:
        """The time after which rows are held out: the latest share, or all since a model's last row."""
        young = f" {self._pending:,} more are younger than their hold time." if self._pending else ""
        if window.rows < self._settings.min_rows:
            raise TooLittleDataError(
                f"The window has {window.rows:,} labelled bids, and [retrain] min_rows is "
                f"{self._settings.min_rows:,}.{young}"
            )
        own = window.cut(share) if fitted_until is None else fitted_until
        cut = max(own, self._seen_until)
        if (rows := window.count(cut, math.inf)) < MIN_HELD_OUT:
            raise TooLittleDataError(
                f"A fair comparison needs {MIN_HELD_OUT} labelled bids that neither model was fitted to, "
                f"and there are {rows} after {datetime.fromtimestamp(cut, UTC):%Y-%m-%dT%H:%M:%SZ}.{young}"
            )
        self._note(held_out_rows=rows)
        return cut

    def copy_incumbent(self, out: Path) -> None:
        """Write the serving model's bundle."""
        if self._history.find(self.incumbent.version):
            self._registry.fetch(self.incumbent.version, out)
        elif self._config.server.model is not None:
            write_bundle(read_bundle(Path(self._config.server.model)), out)

    def judge(self, contender: Contender, window: Window, cut: float, warnings: Sequence[str]) -> None:
        held_out = window.write(cut, math.inf, contender.folder.with_name("held-out.parquet"))
        self._note_drift(window, cut, held_out)
        comparison = compare_policies(contender.model, self.incumbent, held_out)
        self._warnings += [*warnings, *comparison.warnings]
        self._note(candidate=contender.model.version, family=contender.model.family, comparison=comparison)

    def decide(self, contender: Contender, dry_run: bool, finding: str = "") -> Retrained:
        """``finding`` says what is new in the contender, and goes before the comparison's reason."""
        comparison = self._found.comparison
        assert comparison is not None
        reason = f"{finding} {comparison.reason}".strip()
        if contender.model.version == self.incumbent.version:
            return self.end("kept", "The candidate is the very model that serves.")
        if not comparison.better:
            return self.end("kept", reason)
        if (earlier := self._history.find(contender.model.version)) and earlier.rolled_back:
            return self.end("kept", "This very model was rolled back. Only `bidlift models` restores it.")
        if dry_run:
            return self.end("would_publish", reason)
        try:
            self._registry.publish(
                contender.folder,
                note=f"Beat {self.incumbent.version} on {comparison.rows:,} held-out rows.",
                fitted_until=contender.fitted_until,
                after=self._history,
                keep=self._settings.keep_versions,
            )
        except Superseded:
            return self.end("superseded", "A model was published or rolled back during this run.")
        return self.end("published", reason)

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

    def _note_drift(self, window: Window, cut: float, held_out: Path) -> None:
        drift: list[Drift] = []
        if isinstance(self.incumbent, Model):
            drift += model_drift(self.incumbent, held_out)
        seen = self._seen_until < cut and window.count(-math.inf, self._seen_until) >= MIN_HELD_OUT
        earlier = window.sample(-math.inf, self._seen_until if seen else cut)
        drift += market_drift(earlier, window.sample(cut, math.inf))
        if moved := [one.name for one in drift if one.drifted]:
            self._warnings.append(f"The latest auctions have drifted in {listing(moved, 8)}.")
        self._note(drift=tuple(drift))
