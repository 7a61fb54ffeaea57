"""How far a new model's bids may be trusted, and what the bundle does about it."""

import numpy as np

from bidder.model.adjustments import GRID_MARGIN, Adjustments
from training.data.rows import Rows
from training.data.signals import Signals, slope_error

_KNOWN_SLOPE = 0.75
"""A standard error under this, on a steepness of about 3, is small enough to act on."""
_GUESSED_SLOPE = 1.5
_MOST_PULL = 0.6
_NARROW = 0.2
"""Logged shares of the value that spread less than this, in logarithms, are nearly one factor."""


def slope_is_known(sample: Rows, signals: Signals, rows: int) -> bool:
    """Whether the log shows what a bid that was never made would have won."""
    return signals.prices or slope_error(sample, rows) <= _KNOWN_SLOPE


def adjustments_for(family: str, sample: Rows, signals: Signals, rows: int) -> Adjustments | None:
    """A margin for a grid, and a pull towards the logged bids where nothing else has been tried.

    If bids follow the value, a log of outcomes shows one point of each win curve. A dearer impression
    draws a higher bid and higher rivals alike, so the curve through those points is not the one that a
    changed bid would move along, and the further a bid strays from them the more of it is a guess.
    """
    margin = GRID_MARGIN if family == "grid" else 0.0
    shares = np.log((sample["bid"] / sample["value"].clip(min=1e-9))[sample["bid"] > sample["floor"]])
    shares = shares[np.isfinite(shares)]
    if slope_is_known(sample, signals, rows) or len(shares) < 50 or shares.std() > _NARROW:
        return Adjustments(margin) if margin else None
    error = slope_error(sample, rows)
    pull = min(error**2 / (error**2 + _GUESSED_SLOPE**2), _MOST_PULL)
    return Adjustments(margin, round(min(float(np.exp(np.median(shares))), 1.0), 4), round(pull, 4))
