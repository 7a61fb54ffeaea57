"""Each geo's response as an index of its own earlier mean, and how far a mix of geos usually strays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.geo.arrays import Floats, Integers

_CARRY_OVER = 0.5
"""How much of a period's deviation is taken to last into the next."""
_SHRINKAGE = 0.5
"""The ridge penalty, as a share of the median geo's variance."""
_LEAST_PENALTY = 1e-12


@dataclass(frozen=True, eq=False)
class Series:
    """A panel with no gaps. Its first ``earlier`` periods are those before the test."""

    response: Floats
    """A row for each geo and a column for each period."""
    earlier: int
    half_life: float
    """In periods: how fast the weight of a period in a geo's baseline falls, going back from the test."""

    def __len__(self) -> int:
        return len(self.response)

    @property
    def test_periods(self) -> int:
        return int(self.response.shape[1]) - self.earlier

    @cached_property
    def means(self) -> Floats:
        means = self.response[:, : self.earlier].mean(axis=1)
        # A rehearsal may start before a small geo's first sale.
        return np.asarray(np.where(means > 0, means, np.abs(self.response).mean(axis=1) + _LEAST_PENALTY))

    @cached_property
    def index(self) -> Floats:
        return self.response / self.means[:, None]

    @cached_property
    def innovations(self) -> Floats:
        """What is new in each earlier period, about each geo's mean."""
        before = self.index[:, : self.earlier]
        news = before[:, 1:] - _CARRY_OVER * before[:, :-1]
        return np.asarray(news - news.mean(axis=1, keepdims=True))

    @cached_property
    def variances(self) -> Floats:
        """Of each geo's innovations, about the mean of all geos. No fitted weights can flatter these."""
        return np.asarray((self.innovations - self.innovations.mean(axis=0)).var(axis=1))

    @cached_property
    def noise(self) -> Floats:
        """Each geo's variance, moved halfway to what is usual for its size: it may have been calm by luck."""
        logs, sizes = np.log(self.variances.clip(min=_LEAST_PENALTY)), np.log(self.means)
        line = np.column_stack([np.ones(len(self)), sizes - sizes.mean()])
        return np.asarray(np.exp((logs + line @ np.linalg.lstsq(line, logs, rcond=1e-9)[0]) / 2))

    @cached_property
    def penalty(self) -> float:
        return max(_SHRINKAGE * float(np.median(self.variances)), _LEAST_PENALTY)

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the geos' shrunk covariance, for mixes whose weights sum to zero."""
        own = self.innovations - self.innovations.mean(axis=0)
        inverse = np.linalg.inv(own @ own.T / own.shape[1] + self.penalty * np.eye(len(self)))
        sums = inverse.sum(axis=1)
        return np.asarray(inverse - np.outer(sums, sums) / sums.sum())

    def losses(self, contrasts: Floats) -> Floats:
        """The mean square of the innovations of each row's mix of geos, plus the penalty on every weight."""
        fitted = np.mean((contrasts @ self.innovations) ** 2, axis=1)
        return np.asarray(fitted + self.penalty * (contrasts**2).sum(axis=1))

    def scales(self, groups: Integers, losses: Floats) -> Floats:
        """How far each group usually strays from its mix of controls, in periods that did not fit the mix.

        The penalty on a group's own shares lends it the median geo's noise, which is too little for a noisy
        group and too much for a quiet one. Here each member's own noise takes its place.
        """
        squares = self.shares(groups) ** 2
        rest = np.maximum(losses - self.penalty * squares.sum(axis=1), 0)
        return np.asarray(np.sqrt(rest + _SHRINKAGE * (squares * self.noise[groups]).sum(axis=1)))

    def shares(self, groups: Integers) -> Floats:
        """Each member's share of its group's earlier response. ``groups`` has a row for each group."""
        means = self.means[groups]
        return np.asarray(means / means.sum(axis=1, keepdims=True))

    def recency(self, periods: int) -> Floats:
        """Weights for the first ``periods`` periods that sum to one and favour the latest."""
        weights = 0.5 ** (np.arange(periods)[::-1] / self.half_life)
        return np.asarray(weights / weights.sum())

    def without(self, geos: Integers) -> "Series":
        return Series(np.delete(self.response, geos, axis=0), self.earlier, self.half_life)

    def rehearsal(self, start: int, periods: int) -> "Series":
        """The same geos, in a pretended test of ``periods`` periods from ``start``."""
        return Series(self.response[:, : start + periods], start, self.half_life)


def half_life(period_days: int) -> int:
    """Three weeks in a daily or weekly panel, and three periods in any other."""
    return 21 if period_days == 1 else 3
