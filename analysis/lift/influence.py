"""From each row's influence on the two arms' means to an effect with its standard error."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.lift.effect import Effect, Method, Weighted, make_effect
from analysis.lift.sample import ARMS, CONSTANT, CONTROL, OUTCOME, TREATED, Floats, Sample


class Influences:
    """Sees every block once."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        # Of the baseline and the effect, which take the places of the control and the treated mean.
        self._moments = np.zeros((2, 2))
        self._fourth_norm = 0.0
        self._sums = np.zeros((len(ARMS), 2, sample.width))

    def add(self, arm: int, block: Floats, counts: Floats, influence: Floats) -> None:
        """``influence`` has a row for each arm's mean, and is overwritten."""
        influence[TREATED] -= influence[CONTROL]
        counted = influence * counts
        self._moments += counted @ influence.T
        fourth = np.linalg.norm(influence[TREATED] ** 2 * np.sqrt(counts))
        self._fourth_norm = math.hypot(self._fourth_norm, fourth)
        self._sums[arm] += np.stack([counts, counted[TREATED]]) @ block.T

    def effect(
        self, method: Method, means: Sequence[float], arms: tuple[Weighted, ...], confidence_level: float
    ) -> Effect:
        variance = float(self._moments[1, 1])
        effect = make_effect(
            method,
            estimate=means[TREATED] - means[CONTROL],
            variance=variance,
            baseline=means[CONTROL] + float(self._sample.shift[OUTCOME]),
            arms=arms,
            confidence_level=confidence_level,
            baseline_moments=(float(self._moments[0, 0]), float(self._moments[0, 1])),
        )
        covariances = tuple(
            (moved - moved[CONSTANT] * plain / plain[CONSTANT]) / plain[CONSTANT]
            for plain, moved in self._sums
        )
        rows = (variance / self._fourth_norm) ** 2 if self._fourth_norm else math.inf
        return replace(effect, influential_rows=rows, covariances=covariances)
