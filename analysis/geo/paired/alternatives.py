"""The sign and signed-rank estimators of Chen and Au's section 4, to set beside Trimmed Match.

Both statistics are sums of signs of lines in the iROAS: the residuals themselves, or for the signed ranks
the sums of every two residuals. So each is a step function that one sort gives whole.
"""

import functools
import math
from statistics import NormalDist

import numpy as np

from analysis.geo.arrays import Floats
from analysis.interval import Estimate, Interval

_MOST_EXACT_RANKS = 300


def sign_estimate(spend: Floats, response: Floats, level: float) -> Estimate:
    """The iROAS at which as many residuals are positive as negative."""
    return _invert(spend, response, _critical_value(_sign_null(len(spend)), level))


def rank_estimate(spend: Floats, response: Floats, level: float) -> Estimate:
    """The iROAS at which the signed ranks of the residuals add up to zero."""
    pairs = len(spend)
    if pairs <= _MOST_EXACT_RANKS:
        critical = _critical_value(_rank_null(pairs), level)
    else:
        critical = NormalDist().inv_cdf((1 + level) / 2) * _rank_deviation(pairs)
    return _invert(_sums_of_two(spend), _sums_of_two(response), critical)


def signed_rank_p_value(values: Floats) -> float:
    """Wilcoxon's two-sided test that the values are symmetric about zero. Zeros are left out."""
    values = values[values != 0]
    statistic = abs(float(np.sign(_sums_of_two(values)).sum())) if len(values) else 0.0
    if len(values) > _MOST_EXACT_RANKS:
        return 2 * NormalDist().cdf(-statistic / _rank_deviation(len(values)))
    null = _rank_null(len(values))
    return min(1.0, float(null[np.abs(_support(null)) >= statistic].sum()))


def _sums_of_two(values: Floats) -> Floats:
    return np.concatenate([values[first] + values[first:] for first in range(len(values))])


def _invert(slopes: Floats, heights: Floats, critical: float) -> Estimate:
    """Estimate (4.1) and interval for the statistic sum(sign(heights - iROAS * slopes))."""
    rising, falling = slopes < 0, slopes > 0
    ups, downs = np.sort(heights[rising] / slopes[rising]), np.sort(heights[falling] / slopes[falling])
    edges = np.concatenate([[-math.inf], np.union1d(ups, downs), [math.inf]])
    # The statistic on the stretch that begins at each edge.
    statistic = np.searchsorted(ups, edges[:-1], "right") - np.searchsorted(downs, edges[:-1], "right")
    statistic = 2 * statistic + len(downs) - len(ups) + int(np.sign(heights[slopes == 0]).sum())
    size = np.abs(statistic)
    # Tied lines can carry the statistic across zero in one step, and then it is nearest zero on that edge.
    on_edge = np.abs(statistic[:-1] + statistic[1:]) // 2

    def span(limit: float) -> Interval:
        stretches = size <= limit
        points = edges[1:-1][on_edge <= limit]
        low = min(edges[:-1][stretches].min(initial=math.inf), points.min(initial=math.inf))
        high = max(edges[1:][stretches].max(initial=-math.inf), points.max(initial=-math.inf))
        return Interval(float(low), float(high))

    least = float(on_edge.min(initial=size.min()))
    middle = sum(span(least)) / 2
    return Estimate(middle if math.isfinite(middle) else math.nan, span(max(critical, least)))


def _support(null: Floats) -> Floats:
    """The values of a sum of signs whose count of positive terms has the distribution ``null``."""
    return 2.0 * np.arange(len(null)) - (len(null) - 1)


def _critical_value(null: Floats, level: float) -> float:
    return float(_support(null)[min(int(np.searchsorted(null.cumsum(), (1 + level) / 2)), len(null) - 1)])


def _sign_null(pairs: int) -> Floats:
    return _coin_sum([1] * pairs)


@functools.lru_cache(maxsize=8)
def _rank_null(pairs: int) -> Floats:
    return _coin_sum(list(range(1, pairs + 1)))


def _coin_sum(weights: list[int]) -> Floats:
    """The distribution of a sum that takes in each weight on the toss of a coin."""
    chances = np.zeros(sum(weights) + 1)
    chances[0] = 1
    for weight in weights:
        chances[weight:] += chances[:-weight].copy()
        chances /= 2
    return chances


def _rank_deviation(pairs: int) -> float:
    return math.sqrt(pairs * (pairs + 1) * (2 * pairs + 1) / 6)
