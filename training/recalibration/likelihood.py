"""How well each possible price level accounts for each auction.

At the level s, a bid b wins as often as b / s did in training. So one table of the model's chances, on a
ladder of prices around a row's own, holds that row's likelihood at every level.
"""

import numpy as np
from numpy.typing import NDArray

from bidder.model import Model
from training.data.rows import UNKNOWN, Floats, Rows, priced, unexplained_losses
from training.evaluation.scores import Evidence, Scored, parts

STEP = 0.0025
"""In log price. A quarter of the margin that a grid's bid leaves over a spike."""
UNMOVED = 480
LEVELS = np.exp(STEP * np.arange(-UNMOVED, UNMOVED + 1))
"""From 0.3 to 3.3. `UNMOVED` is the place of 1."""

LogLikelihoods = NDArray[np.float32]
"""A row for each auction, and a column for each of `LEVELS`."""

# A grid's mass sits on points, so a price's density is read through windows of these half-widths, in
# steps. The narrow ones find a spike again, and the wide ones follow the prices between spikes.
_WINDOWS = (1, 4, 16, 64)
_EDGE = max(_WINDOWS)
_LADDER = np.exp(-STEP * np.arange(-UNMOVED - _EDGE, UNMOVED + _EDGE + 1))
# An auction that the model cannot explain at any level must not outweigh the others.
_STRAY = 0.02
_PART_ROWS = 500


def exchange_likelihoods(model: Model, rows: Rows, evidence: Evidence) -> LogLikelihoods:
    """From the price where a row has one, and else from its outcome, so it may have either."""
    return np.concatenate(
        [_exchange(Scored(model, part, evidence), model) for part in parts(rows, _PART_ROWS)]
    )


def header_likelihoods(model: Model, rows: Rows, evidence: Evidence) -> LogLikelihoods:
    """Zeros for a row whose bid did not reach the header auction."""
    return np.concatenate([_header(Scored(model, part, evidence)) for part in parts(rows, _PART_ROWS)])


def _exchange(scored: Scored, model: Model) -> LogLikelihoods:
    rows = scored.rows
    ladder = np.outer(np.nan_to_num(np.where(priced(rows), rows["price"], rows["bid"]), nan=1.0), _LADDER)
    if model.family == "grid":
        ladder = np.maximum(ladder, rows["floor"][:, None])
    cdf = scored.chances(ladder.clip(min=1e-9))[0].astype(np.float32)
    chance = _shifted(cdf, 0).copy()
    if model.header:
        # Either auction may have been the one that was lost.
        unexplained = unexplained_losses(rows)
        chance[unexplained] *= scored.chances(np.nan_to_num(rows["bid"], nan=1.0)[:, None])[1][unexplained]
    lost = ~priced(rows) & (rows["exchange"] != 1)
    chance[lost] = 1 - chance[lost]
    exact = rows["price"] > rows["floor"]
    chance[exact] = _density(cdf[exact])
    return np.asarray(np.log(chance + np.float32(_STRAY)))


def _density(cdf: LogLikelihoods) -> LogLikelihoods:
    windows = [(_shifted(cdf, -steps) - _shifted(cdf, steps)) / (2 * steps * STEP) for steps in _WINDOWS]
    return np.asarray(sum(windows) / len(windows))


def _shifted(cdf: LogLikelihoods, steps: int) -> LogLikelihoods:
    return cdf[:, _EDGE + steps : _EDGE + steps + len(LEVELS)]


def _header(scored: Scored) -> LogLikelihoods:
    rows = scored.rows
    reached = (rows["exchange"] == 1) & (rows["won"] != UNKNOWN)
    second: Floats = scored.chances(np.nan_to_num(rows["bid"], nan=1.0)[:, None] / LEVELS)[1]
    chance = np.where((rows["won"] == 1)[:, None], second, 1 - second)
    return np.asarray(np.log(chance + _STRAY) * reached[:, None], np.float32)
