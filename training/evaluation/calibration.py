"""How far a model overstates the chances of its own bids on later rows.

The search picks the price that looks best, and that is often a price whose chance the model overrates: the
winner's curse. And placements that were sure wins do not all stay so, which adds an error at every bid.
"""

import numpy as np

from bidder.model import Model
from training.data.rows import Floats, Rows, priced
from training.evaluation.scores import Evidence, Scored, parts

# The bids to compare with lie around the model's usual share of the value.
_SPREAD = np.array([0.7, 0.85, 1.0, 1.15, 1.3])
_LASTING = 0.15
"""In log odds. A larger error at every bid is a swing of the market, which tomorrow need not repeat."""


def optimism(model: Model, held_out: Rows, evidence: Evidence) -> float:
    """What to take off the log odds of F1 at the model's own bids."""
    rows = held_out[priced(held_out) & (held_out["value"] > held_out["floor"])]
    if not evidence.sees_prices(model) or len(rows) < 100:
        return 0.0
    own, others, slopes = np.hstack([_errors(Scored(model, part, evidence)) for part in parts(rows)])
    slope = max(float(slopes.mean()), 0.01)
    curse, everywhere = (own - others).mean() / slope, others.mean() / slope
    excess = float(curse + np.clip(everywhere, -_LASTING, _LASTING))
    if excess <= 0:
        return 0.0
    # Shrunk, so that the noise of a small log is not written into the model.
    variance = float(own.var()) / len(own) / slope**2
    return round(min(excess**3 / (excess**2 + variance), 1.0), 4)


def _errors(scored: Scored) -> Floats:
    """For each row: the error at the model's bid, that at other bids, and d chance / d log odds."""
    rows = scored.rows
    own = scored.quotes()[:, 0]
    others = np.outer(rows["value"], np.median(own / rows["value"]) * _SPREAD)
    bids = np.maximum(np.column_stack([own, others]), rows["floor"][:, None])
    chances = scored.chances(bids)[0]
    errors = chances - (bids >= rows["price"][:, None])
    return np.stack([errors[:, 0], errors[:, 1:].mean(axis=1), chances[:, 0] * (1 - chances[:, 0])])
