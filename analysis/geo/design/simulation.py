"""Experiments simulated on past data, and the precision that they show (section 4.2)."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from analysis.geo.arrays import Flags, Floats
from analysis.geo.design.stored import Kind
from analysis.geo.paired import sweep
from analysis.geo.paired.estimator import largest_trim

_BATCH_CELLS = 100_000


@dataclass(frozen=True, eq=False)
class PlannedExperiment:
    """A planned experiment. The arrays have a column for each pair, and totals over a test's length."""

    response: Floats
    spend: Floats
    """The usual spend, or a proxy that says how the budget will be shared out."""
    budget: float
    kind: Kind = "holdback"
    max_trim_rate: float = 0.1

    def draw(self, count: int, rng: np.random.Generator) -> Flags:
        """Random assignments, one a row: whether each pair's first geo is the treated one."""
        return rng.integers(2, size=(count, self.response.shape[1]), dtype=np.bool_)

    def estimates(self, draws: Flags, iroas: float = 0.0) -> Floats:
        """The Trimmed Match estimate under each assignment, when this is the true iROAS (Algorithm 1)."""
        pairs = draws.shape[1]
        found = []
        for batch in np.array_split(draws, math.ceil(draws.size / _BATCH_CELLS)):
            differences = self.differences(batch, iroas)
            roots, variances = sweep.solve(*differences, largest_trim(self.max_trim_rate, pairs))
            found.append(roots[np.arange(len(batch)), sweep.least_variance(variances)])
        return np.concatenate(found)

    def differences(self, draws: Flags, iroas: float) -> tuple[Floats, Floats]:
        """Treatment less control, in spend and in response, with a row for each assignment."""
        first, second = self.spend
        treated, control = np.where(draws, first, second), np.where(draws, second, first)
        # In a go-dark test it is the control geos that spend.
        total = (control if self.kind == "go-dark" else treated).sum(axis=1, keepdims=True)
        scale = self.budget / np.where(total > 0, total, np.inf)
        if self.kind == "go-dark":
            change, spend = -scale * treated, -scale * control
        else:
            change = scale * treated
            spend = change + treated - control if self.kind == "heavy-up" else change
        gap = self.response[0] - self.response[1]
        return spend, np.where(draws, gap, -gap) + iroas * change


def rmse(errors: Floats) -> tuple[float, float]:
    """The root mean square, and its Monte Carlo standard error. NaN if a draw had no estimate."""
    squares = errors**2
    root = math.sqrt(squares.mean())
    return root, float(squares.std(ddof=1) / (2 * root * math.sqrt(len(errors)))) if root else 0.0


def detection_factor(confidence: float, power: float) -> float:
    """The minimum detectable iROAS over the RMSE, if that were known and the errors normal (4.2)."""
    return NormalDist().inv_cdf((1 + confidence) / 2) + NormalDist().inv_cdf(power)
