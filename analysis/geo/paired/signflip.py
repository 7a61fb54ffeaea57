"""The sign-flip test of the residuals, and the exact interval that inverts it.

At the true iROAS a coin toss decided the sign of each pair's residual, so the observed statistic is one of
its values under all changes of sign. The trim is chosen anew for every flip, which is what the t interval
leaves out.
"""

import math

import numpy as np

from analysis.geo.arrays import Flags, Floats, Integers, Seed
from analysis.geo.paired.compiled import inner_kernel, kernel
from analysis.interval import Interval

_GRID_POINTS = 48
_BISECTIONS = 20


class SignFlipTest:
    """Tests any iROAS against one fixed set of flips. ``trims`` are the counts that a flip may choose."""

    def __init__(self, spend: Floats, response: Floats, trims: range, level: float, rng: Seed) -> None:
        # Random flips go to the pairs in a canonical order, so that the order of the rows does not matter.
        order = np.lexsort((response, spend))
        self._spend = spend[order]
        self._response = response[order]
        self._trims = trims
        self._alpha = round(1 - level, 12)
        count = round(min(max(200 / max(self._alpha, 1e-12), 2_000), 20_000))
        self._flips = draw_flips(len(spend), count, rng)

    def p_value(self, iroas: float) -> float:
        """The two-sided p-value. An infinite iROAS tests whether spend differs at all."""
        residuals = self._spend if math.isinf(iroas) else self._response - iroas * self._spend
        return float(p_values(residuals[None], self._flips, self._trims)[0])

    def interval(self, estimate: float, scale: float) -> Interval:
        """From the lowest iROAS that is not rejected to the highest. ``scale`` is a rough half-width."""
        if self._accepts(math.inf):
            return Interval(-math.inf, math.inf)
        return Interval(self._end(estimate, -scale), self._end(estimate, scale))

    def _accepts(self, iroas: float) -> bool:
        return self.p_value(iroas) > self._alpha

    def _end(self, estimate: float, scale: float) -> float:
        # The statistic jumps where the chosen trim changes, so the accepted values may have holes.
        # Coming in from far away finds the outermost edge, where bisection alone would find any.
        near = np.tan(np.linspace(0, math.pi / 2, _GRID_POINTS, endpoint=False)[1:])
        steps = [*near.tolist(), 1e2, 1e3, 1e6, 1e12]
        grid = [estimate + scale * step for step in steps]
        if estimate * scale < 0:
            grid.append(0.0)  # so that the interval never excludes a zero that the p-value accepts
        inside = estimate
        outside = math.copysign(math.inf, scale)
        for iroas in sorted(grid, reverse=scale > 0):
            if self._accepts(iroas):
                inside = iroas
                break
            outside = iroas
        if math.isinf(outside):
            return outside
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._accepts(middle) else (inside, middle)
        return inside


def p_values(residuals: Floats, flips: Flags, trims: range) -> Floats:
    """The two-sided p-value of each row of residuals."""
    orders = np.argsort(-np.abs(residuals))
    scratch = np.empty(residuals.shape[1])
    hits = [
        _count_extreme(row[order], order, flips, trims[0], trims[-1], scratch)
        for row, order in zip(residuals, orders, strict=True)
    ]
    return np.asarray(np.divide(hits, len(flips)))


def draw_flips(pairs: int, count: int, rng: Seed) -> Flags:
    """One flip a row. The first changes nothing, which gives the p-value (1 + hits) / (1 + flips)."""
    if 2 ** (pairs - 1) <= 4 * count:
        # A flip and its mirror image give the same statistic, so half of them stand for all.
        return (np.arange(2 ** (pairs - 1))[:, None] >> np.arange(pairs) & 1).astype(np.bool_)
    flips = np.random.default_rng(rng).integers(2, size=(count, pairs), dtype=np.bool_)
    flips[0] = False
    return flips


@inner_kernel
def _statistic(ordered: Floats, min_trim: int, max_trim: int) -> float:
    """The square of (5.6), at the trim that minimises the numerator of (8.2) over (n - 2m)^2."""
    pairs = len(ordered)
    total, squares = 0.0, 0.0
    for place in range(max_trim + 1, pairs - 1 - max_trim):
        total += ordered[place]
        squares += ordered[place] * ordered[place]
    least = math.inf
    top = 0.0
    bottom = 0.0
    for trim in range(max_trim, min_trim - 1, -1):
        low = ordered[trim]
        high = ordered[pairs - 1 - trim]
        kept = pairs - 2 * trim
        total += low + high
        squares += low * low + high * high
        winsorized = squares + trim * (low * low + high * high)
        if winsorized <= least * kept * kept * (1 + 1e-9):
            least, mean = winsorized / (kept * kept), (total + trim * (low + high)) / pairs
            spread = winsorized - pairs * mean * mean
            top = total * total * (kept - 1)
            bottom = spread * kept if spread > 1e-13 * winsorized else 0.0
    return top / bottom if top > 0 else 0.0


@kernel
def _count_extreme(
    ranked: Floats, pair_of: Integers, flips: Flags, min_trim: int, max_trim: int, ordered: Floats
) -> int:
    """How many flips reach the first one's statistic. ``ranked`` are the residuals, largest in size first."""
    hits = 0
    observed = 0.0
    for flip in range(len(flips)):
        low, high = 0, len(ranked) - 1
        for rank in range(len(ranked)):
            # Filling from both ends sorts the flipped residuals in one pass, with no branch to mispredict.
            value = ranked[rank] * (1 - 2 * flips[flip, pair_of[rank]])
            ordered[low] = ordered[high] = value
            low, high = low + (value < 0), high - (value >= 0)
        statistic = _statistic(ordered, min_trim, max_trim)
        if flip == 0:
            observed = statistic * (1 - 1e-9) - 1e-20
        hits += statistic >= observed
    return hits
