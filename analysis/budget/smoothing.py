"""The kernel propensity and the rule-of-thumb bandwidth (section 5.2 of Si et al.)."""

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from analysis.budget.campaigns import Floats

_BINS_PER_KERNEL_WIDTH = 50
_UNIFORM_KERNEL_CONSTANT = 1.35096


def kernel_propensity(spend: Floats, inside: NDArray[np.bool_]) -> Floats:
    """The chance that a campaign of each one's size lies inside the bandwidth.

    The kernel is Gaussian, of width 1 in log spend. The direct sum is quadratic in the number of
    campaigns, so each is shared between its two nearest bins, and the bins are smoothed instead.
    """
    position = (np.log(spend) - np.log(spend.min())) * _BINS_PER_KERNEL_WIDTH
    lower = position.astype(np.intp)
    upper_part = position - lower
    bins = int(lower.max()) + 2

    def density(mass: NDArray[np.bool_] | float) -> Floats:
        binned = np.bincount(lower, mass * (1 - upper_part), bins)
        binned = binned + np.bincount(lower + 1, mass * upper_part, bins)
        smooth = gaussian_filter1d(binned, _BINS_PER_KERNEL_WIDTH, mode="constant", truncate=7)
        return np.asarray(smooth[lower] * (1 - upper_part) + smooth[lower + 1] * upper_part, np.float64)

    return density(inside) / density(1.0)


def rule_of_thumb(z: Floats, y: Floats) -> float | None:
    """The bandwidth that balances bias and variance if the curve is a quartic; None if none can be fitted."""
    low, high = np.quantile(z, [0.025, 0.975])
    if len(z) <= 5 or high - low < 1e-9:
        return None
    quartic, (_, rank, *_) = Polynomial.fit(z, y, 4, full=True)
    if rank < 5:
        return None
    variance = float(np.sum((y - quartic(z)) ** 2)) / (len(z) - 5)
    curvature = float(np.sum(quartic.deriv(2)(z[(z >= low) & (z <= high)]) ** 2))
    if variance < 1e-20 or curvature == 0:
        return None
    return float(_UNIFORM_KERNEL_CONSTANT * (variance * (high - low) / curvature) ** 0.2)
