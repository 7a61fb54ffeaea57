"""The winner's curse in a model's own quotes.

The search picks the price that looks best, and that is often a price whose chance the model overrates.
So a model that is right on average about other bids still overstates the chances of its own.
"""

import numpy as np

from bidder.model import Model
from training.rows import Rows, priced
from training.scores import Evidence, Scored, parts

# The bids to compare with lie around the model's usual share of the value.
_SPREAD = np.array([0.7, 0.85, 1.0, 1.15, 1.3])


def optimism(model: Model, held_out: Rows, evidence: Evidence) -> float:
    """How far, in log odds, the model overstates F1 at its own bids beyond what it does at other bids.

    Taking the difference leaves out any drift in the level of prices, which tomorrow need not repeat.
    """
    rows = held_out[priced(held_out) & (held_out["value"] > held_out["floor"])]
    if not evidence.sees_prices(model) or len(rows) < 100:
        return 0.0
    excess, slope = np.hstack([_excess(Scored(model, part, evidence)) for part in parts(rows)])
    mean, variance = float(excess.mean()), float(excess.var()) / len(excess)
    if mean <= 0:
        return 0.0
    # Shrunk, so that the noise of a small log is not written into the model.
    return round(min(mean**3 / (mean**2 + variance) / max(float(slope.mean()), 0.01), 1.0), 4)


def _excess(scored: Scored) -> np.ndarray:
    """For each row: the error at the model's bid less that at other bids, and d chance / d log odds."""
    rows, own = scored.rows, scored.quotes()[:, 0]
    others = np.outer(rows["value"], np.median(own / rows["value"]) * _SPREAD)
    bids = np.maximum(np.column_stack([own, others]), rows["floor"][:, None])
    chances = scored.exchange_chances(bids)
    errors = chances - (bids >= rows["price"][:, None])
    return np.stack([errors[:, 0] - errors[:, 1:].mean(axis=1), chances[:, 0] * (1 - chances[:, 0])])
