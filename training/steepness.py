"""How fast the chance of winning rises with the bid, in a layer that shows only wins and losses.

Where bids are a constant share of the value, only the exploration jitter tells a steep curve from a flat
one. Gradient steps barely feel so faint a signal, and leave the steepness wherever fitting the rest has
pushed it. So each such layer is turned about the usual bid, by the one factor that fits the jitter best.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from training.families import Smooth
from training.likelihood import Likelihood
from training.rows import UNKNOWN, Floats, Rows

_PRIOR_SPREAD = 0.5
"""Of ln steepness around the family's usual one. With no jitter at all, the usual one is what is left."""
_MIN_ROWS = 200


class Correction(NamedTuple):
    """The outputs in ``columns`` become outputs * gain + shift + the value's input * tilt."""

    columns: slice
    gain: Tensor
    shift: Tensor
    tilt: Tensor


def corrections(likelihood: Likelihood, rows: Rows, outputs: Tensor, values: Floats) -> Iterator[Correction]:
    """``outputs`` has the network's first four for each row, and ``values`` its input for the value."""
    # The network has fitted itself to bids that were raised to a floor, or whose value it sees cut short.
    free = (rows["bid"] > 1.000001 * rows["floor"]) & (np.abs(values) < 1)
    for layer, columns, outcomes in likelihood.layers_without_prices(rows):
        kept = free & (outcomes != UNKNOWN)
        if kept.sum() < _MIN_ROWS:
            continue
        bids = layer.place(rows["bid"][kept], rows["floor"][kept]).double()
        design = np.column_stack([np.ones(kept.sum()), values[kept]])
        level, slope = np.linalg.lstsq(design, bids.numpy())[0].tolist()
        usual = torch.from_numpy(design @ [level, slope])
        own = outputs[kept][:, columns].double()
        turn = layer.turn(own, _best_factor(layer, own, bids, usual, torch.from_numpy(outcomes[kept])))
        yield Correction(columns, turn.gain, turn.shift + level * turn.pull, slope * turn.pull)


def _best_factor(layer: Smooth, outputs: Tensor, bids: Tensor, usual: Tensor, outcomes: Tensor) -> float:
    off_usual = layer.log_steepness(outputs) - math.log(layer.usual_steepness)

    def loss(log_factor: float) -> float:
        chances = layer.chances(outputs, usual + math.exp(log_factor) * (bids - usual))
        prior = 0.5 * ((off_usual + log_factor) / _PRIOR_SPREAD) ** 2
        return prior - float(torch.where(outcomes == 1, chances.at_most, chances.above).sum())

    return math.exp(minimize_scalar(loss, bounds=(-2, 2), method="bounded", options={"xatol": 0.01}).x)
