"""Recalibrate the serving model on the bidder's latest logs, and publish it through the gate."""

import math
import time
from collections.abc import Sequence
from pathlib import Path

from bidder.config import Config
from bidder.config.exchanges import DEFAULT_HOLDS
from bidder.model import Model
from bidder.registry import open_registry
from bidlift.wording import names_keywords
from training.recalibration.refit import UnfitLogError, recalibrate_model
from training.recalibration.report import finding
from training.retrain.gate import Contender, Gate, TooLittleDataError
from training.retrain.result import Retrained
from training.retrain.workspace import recalibration_workspace

# The held-out bids are the newest, so holding out more would only delay the answer to a move in prices.
MAX_HELD_OUT = 2_000


@names_keywords
def recalibrate_serving(
    config: Config,
    *,
    logs: Sequence[Path | str] = (),
    since: float | None = None,
    until: float | None = None,
    include_pending: bool = False,
    dry_run: bool = False,
) -> Retrained:
    """Refit the serving model's price level, and publish it if better, as ``bidlift recalibrate --config``.

    Args:
        config: The bidder's settings, from `load_config`.
        logs: Other nodes' log folders or s3:// URLs, to read with this node's.
        since: The earliest bid to use, in Unix seconds. By default ``[retrain] recalibrate_minutes`` before
            the end.
        until: Use the bids before this time, in Unix seconds.
        include_pending: Keep bids younger than their hold time, as they stand.
        dry_run: Refit and compare, but never publish.

    >>> import bidlift
    >>> config = bidlift.load_config("examples/bidder.toml")
    >>> bidlift.recalibrate_serving(config, dry_run=True).published
    False
    """
    if since is None:
        # A bid has no label until its hold is over, so the window is that much longer.
        longest_hold = max(
            (one.hold(media) for one in config.exchanges.values() for media in DEFAULT_HOLDS), default=0
        )
        since = (time.time() if until is None else until) - 60 * config.retrain.recalibrate_minutes
        since -= 0 if include_pending else longest_hold
        # Nor until the other nodes have uploaded its notices.
        since -= config.server.log_archive_seconds if config.server.log_archive else 0
    state = config.server.state_folder
    with recalibration_workspace(state) as folder, open_registry(config.server) as registry:
        gate = Gate(config, registry, "Recalibration")
        if folder is None:
            return gate.end("already_running", "Another run is fitting a model in this state folder.")
        if not isinstance(gate.incumbent, Model):
            return gate.end("too_little_data", "No model serves yet. Run `bidlift retrain` to get one.")
        window = gate.export(folder, logs=logs, since=since, until=until, include_pending=include_pending)
        try:
            cut = gate.cut(window, min(config.retrain.holdout_share, MAX_HELD_OUT / max(window.rows, 1)))
            table = window.write(-math.inf, cut, folder / "earlier.parquet")
            gate.copy_incumbent(folder / "model")
            refitted = recalibrate_model(folder / "model", table, folder / "model")
        except (TooLittleDataError, UnfitLogError) as lack:
            reason = str(lack).replace(str(folder / "earlier.parquet"), "the window")
            return gate.end("too_little_data", reason[0].upper() + reason[1:])
        contender = Contender.at(folder / "model", cut)
        gate.judge(contender, window, cut, refitted.warnings)
        return gate.decide(contender, dry_run, finding(refitted))
