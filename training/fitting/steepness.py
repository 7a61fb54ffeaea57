"""How fast the chance of winning rises with the bid, in a layer that shows only wins and losses.

A bidder bids more where rivals do, so across its log high bids win no more often than low ones. Gradient
steps take that for a flat curve, and a model with a flat curve bids next to nothing. So the steepness is
estimated apart, from the part of each bid that features and value do not explain, and the network is left
to learn only where the curve lies.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from training.data.residuals import powers, residuals, within_features
from training.data.rows import UNKNOWN, Floats, Rows

USUAL_SLOPE = 3.0
_PRIOR_SPREAD = 0.5
"""Of ln slope around the usual one, which is all that is left where bids do not vary."""
_CAUTION = 0.75
"""The quantile of belief that is taken. Too steep a curve keeps bids near those tried, which is cheap."""
_MIN_ROWS = 200
_WIDE = 0.12


class Steepness(NamedTuple):
    slope: float = USUAL_SLOPE
    """Of the log odds of winning against ln bid."""
    learnable: bool = False
    """Bids vary widely and mostly apart from the features, so the network may give each row its own."""


def estimate_steepness(rows: Rows, outcomes: NDArray[np.int8], *, with_value: bool) -> Steepness:
    """``with_value`` says that rivals move with our value, which then cannot stand in for exploration."""
    kept = (outcomes != UNKNOWN) & (rows["bid"] > 1.000001 * rows["floor"])
    rows, won = rows[kept], outcomes[kept].astype(float)
    if len(rows) < _MIN_ROWS or won.min() == won.max():
        return Steepness()
    log_bids = np.log(rows["bid"] / rows["bid"][0])
    values = powers(np.log(np.fmax(rows["value"], 1e-9))) * with_value
    apart_from_value = residuals(log_bids - log_bids.mean(), values)

    # A bid is seldom a plain sum of effects, so bends in that sum, and its meeting with the value, go too.
    left = within_features(rows, np.column_stack([log_bids, values]), rare=1)
    levels = powers(apart_from_value - residuals(left[:, 0], left[:, 1:]))
    bends = np.column_stack([levels[:, 1:], levels[:, :2] * values[:, :1], levels[:, :1] * values[:, 1:2]])
    more = within_features(rows, np.column_stack([won, bends]), rare=1)
    controls = np.column_stack([left[:, 1:], more[:, 1:]])
    moves, surprises = residuals(left[:, 0], controls), residuals(more[:, 0], controls)

    freedom = max(1 - max(len(np.unique(codes)) for codes in rows["codes"].T) / len(rows), 0.1)
    spread = moves.var() / freedom
    learnable = bool(spread >= _WIDE**2 and spread >= 0.6 * apart_from_value.var())
    # Nor is a chance a sum of effects. What that sum misses is no part of the outcomes' own variance.
    fitted = powers(won - surprises)
    surprises = residuals(surprises, within_features(rows, fitted[:, 1:], rare=1))
    return Steepness(_slope(moves, surprises, freedom), learnable)


def _slope(moves: Floats, surprises: Floats, freedom: float) -> float:
    """A logistic curve rises by slope p (1 - p), and p (1 - p) is the variance left in the outcomes."""
    if moves.std() < 1e-4:
        return USUAL_SLOPE
    rise = moves @ surprises / (moves @ moves)
    noise = surprises - rise * moves
    error = np.linalg.norm(moves * noise) / (moves @ moves) / np.sqrt(freedom) + 1e-9
    departures = np.linspace(-3, 3, 601)
    slopes = USUAL_SLOPE * np.exp(departures)
    misfit = ((slopes * noise.var() / freedom - rise) / error) ** 2 + (departures / _PRIOR_SPREAD) ** 2
    belief = np.exp((misfit.min() - misfit) / 2)
    return float(np.quantile(slopes, _CAUTION, weights=belief, method="inverted_cdf"))
