"""Groups of geos that meet a user's limits, for the selection to rank."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from analysis.geo.arrays import Floats, Integers

_BATCH = 2_000
# Plain draws come first. Where a limit on the share rejects most, later ones lean to large or small geos.
_TILTS = (*[0.0] * 15, *[0.5, -0.5, 1.0, -1.0, 2.0, -2.0, 4.0, -4.0, 8.0, -8.0] * 3)


@dataclass(frozen=True, eq=False)
class GroupLimits:
    size: int
    required: Integers
    optional: Integers
    """The geos that may fill the other places."""
    shares: Floats
    """Each geo's share of the response."""
    least_share: float = 0.0
    most_share: float = 1.0

    @property
    def places(self) -> int:
        return self.size - len(self.required)

    def extremes(self) -> Integers:
        """The group with the smallest share, above the one with the largest."""
        order = self.optional[np.argsort(self.shares[self.optional], kind="stable")]
        return self.completed(np.array([order[: self.places], order[::-1][: self.places]]))

    def completed(self, picks: Integers) -> Integers:
        return np.sort(np.hstack([np.tile(self.required, (len(picks), 1)), picks]).astype(np.int64), axis=1)

    def allowed(self, groups: Integers) -> Integers:
        shares = self.shares[groups].sum(axis=1)
        return np.asarray(groups[(self.least_share <= shares) & (shares <= self.most_share)])


def candidate_groups(limits: GroupLimits, rng: np.random.Generator) -> Integers:
    """Distinct groups within the limits, a row each: all, or some thousands at random. May be none."""
    wanted = 5_000 if limits.size <= 30 else 1_000
    if math.comb(len(limits.optional), limits.places) <= 20 * wanted:
        picks = np.array(list(itertools.combinations(limits.optional.tolist(), limits.places)))
        found = limits.allowed(limits.completed(picks))
    else:
        found = limits.allowed(limits.extremes())
        sizes = np.log(limits.shares[limits.optional])
        for tilt in _TILTS:
            keys = rng.gumbel(size=(_BATCH, len(sizes))) + tilt * sizes
            picks = limits.optional[(-keys).argpartition(limits.places, axis=1)[:, : limits.places]]
            found = np.unique(np.vstack([found, limits.allowed(limits.completed(picks))]), axis=0)
            if len(found) >= wanted:
                break
    return np.asarray(rng.permutation(found)[:wanted])
