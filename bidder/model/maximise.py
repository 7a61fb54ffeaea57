"""The compiled search for the bid b that maximises the surplus (value - b) F1(b) F2(b).

F1 is the exchange's auction: a lognormal (mu, sigma) or a step function on a grid of prices. F2 is the
header auction, sigmoid(alpha + beta ln b). A sigma or a beta of 0 leaves that layer out.

Everything compiled is in this one file because numba's cache does not notice a change in another.
"""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Outputs = NDArray[np.float32]
_Function = TypeVar("_Function", bound=Callable[..., object])

LOGNORMAL, GRID, LOGLOGISTIC = range(3)
TICKS = 1e6
"""Bids are whole millionths of the CPM unit."""
TOLERANCE = 1e-6
"""The bisection ends when the ends of its interval are this close, relative to the bid."""
NARROWINGS = 2
LOG_SHAPE_LIMIT = 5.0
"""The network gives ln sigma and ln beta, which are held within this distance of 0."""
_SQRT_2 = math.sqrt(2)
_SQRT_2_OVER_PI = math.sqrt(2 / math.pi)


def _compiled(function: _Function) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # Neither the package's folder nor the user's can hold a cache.
        return cast(_Function, numba.njit(error_model="numpy")(function))


@_compiled
def tick_above(price: float) -> float:
    """The lowest bid that is at least this price."""
    if price > 1e9:  # A float this large has no millionths to round.
        return price
    ticks = np.rint(price * TICKS)
    return float((ticks if ticks / TICKS >= price else ticks + 1) / TICKS)


@_compiled
def on_tick(bid: float, value: float, floor: float) -> float:
    """The allowed bid nearest to this one, or 0 if floor and value allow none."""
    lowest = tick_above(max(floor, 1 / TICKS))
    if lowest > value:
        return 0.0
    bid = min(max(bid, lowest), value)
    if bid > 1e9:
        return bid
    ticks = np.rint(bid * TICKS)
    return float((ticks if ticks / TICKS <= value else ticks - 1) / TICKS)


@_compiled
def _density_over_cdf(z: float) -> float:
    if z > -25:
        return _SQRT_2_OVER_PI * math.exp(-0.5 * z * z) / math.erfc(-z / _SQRT_2)
    # Both underflow further left. Laplace's continued fraction is exact to rounding here.
    x = -z
    return x + 1 / (x + 2 / (x + 3 / (x + 4 / (x + 5 / x))))


@_compiled
def _elasticity(log_bid: float, mu: float, sigma: float, alpha: float, beta: float) -> float:
    """d ln(F1 F2) / d ln b, the sum in the paper's Proposition 1. It falls as the bid rises."""
    total = 0.0
    if sigma > 0:
        total += _density_over_cdf((log_bid - mu) / sigma) / sigma
    if beta > 0:
        total += beta / (1 + math.exp(alpha + beta * log_bid))
    return total


@_compiled
def narrow(
    value: float, mu: float, sigma: float, alpha: float, beta: float, rounds: int
) -> tuple[float, float]:
    """An interval that holds the best bid, or a tick if the best bid is lower: Algorithm 2."""
    low, high = 0.0, value
    for _ in range(rounds):
        low = max(value / (1 + 1 / _elasticity(math.log(high), mu, sigma, alpha, beta)), 1 / TICKS)
        high = max(value / (1 + 1 / _elasticity(math.log(low), mu, sigma, alpha, beta)), low)
    return low, high


@_compiled
def smooth_bid(value: float, mu: float, sigma: float, alpha: float, beta: float) -> float:
    """The best bid under smooth layers, before floor and rounding."""
    low, high = narrow(value, mu, sigma, alpha, beta, NARROWINGS)
    # Halving the logarithm takes about as many steps at any scale of prices.
    log_low, log_high = math.log(low), math.log(high)
    while log_high - log_low > TOLERANCE:
        log_bid = 0.5 * (log_low + log_high)
        bid = math.exp(log_bid)
        if (value - bid) * _elasticity(log_bid, mu, sigma, alpha, beta) > bid:
            log_low = log_bid
        else:
            log_high = log_bid
    return min(math.exp(0.5 * (log_low + log_high)), value)


@_compiled
def _lognormal_cdf(bid: float, mu: float, sigma: float) -> float:
    return 0.5 * math.erfc((mu - math.log(bid)) / (sigma * _SQRT_2)) if sigma > 0 else 1.0


@_compiled
def _loglogistic_cdf(bid: float, alpha: float, beta: float) -> float:
    return 1 / (1 + math.exp(-alpha - beta * math.log(bid))) if beta > 0 else 1.0


@_compiled
def _points_up_to(grid: Floats, price: float) -> int:
    low, high = 0, len(grid)
    while low < high:
        middle = (low + high) // 2
        if grid[middle] <= price:
            low = middle + 1
        else:
            high = middle
    return low


@_compiled
def grid_bid(value: float, floor: float, grid: Floats, cdf: Floats, alpha: float, beta: float) -> float:
    """The best allowed bid when F1 is cdf[k] at a bid that reaches k of the grid's points.

    F1 never falls, so nothing under the maximiser of (value - b) F2(b) can be best. Above it that
    product falls, so only the prices at which F1 steps up can be.
    """
    best = on_tick(smooth_bid(value, 0.0, 0.0, alpha, beta) if beta > 0 else 0.0, value, floor)
    if best == 0:
        return 0.0
    first = _points_up_to(grid, best)
    header = _loglogistic_cdf(best, alpha, beta)
    most = (value - best) * header * cdf[first]
    ceiling = _loglogistic_cdf(value, alpha, beta)
    for point in range(first, _points_up_to(grid, value)):
        surplus = (value - grid[point]) * cdf[point + 1]
        if surplus * ceiling > most:
            surplus *= _loglogistic_cdf(grid[point], alpha, beta)
            if surplus > most:
                best, most = grid[point], surplus
    return best


@_compiled
def _shape(log_shape: float) -> float:
    return math.exp(min(max(np.float64(log_shape), -LOG_SHAPE_LIMIT), LOG_SHAPE_LIMIT))


@_compiled
def _read_row(
    kind: int, row: Outputs, log_scale: float, header: bool, cdf: Floats
) -> tuple[float, float, float, float]:
    """Turn one row of the network's outputs into mu, sigma, alpha and beta; a grid's F1 goes into cdf.

    The row holds the header layer's two outputs and then the family's, for prices divided by the scale.
    """
    mu = sigma = alpha = beta = 0.0
    if header or kind == LOGLOGISTIC:
        start = 2 if kind == LOGLOGISTIC else 0
        beta = _shape(row[start + 1])
        alpha = row[start] - beta * log_scale
    if kind == LOGNORMAL:
        mu, sigma = row[2] + log_scale, _shape(row[3])
    elif kind == GRID:
        top, total = row[2], 0.0
        for index in range(len(cdf)):
            top = max(top, row[2 + index])
        for index in range(len(cdf)):
            total += math.exp(row[2 + index] - top)
            cdf[index] = total
        for index in range(len(cdf)):
            cdf[index] /= total
    return mu, sigma, alpha, beta


@_compiled
def best_quotes(
    kind: int, grid: Floats, log_scale: float, header: bool, optimism: float, outputs: Outputs, prices: Floats
) -> Floats:
    """Bid, win probability and expected surplus for each row. prices holds the values, then the floors.

    optimism is taken off the log odds of F1 at the chosen bid. It does not move the bid.
    """
    quotes = np.zeros((len(outputs), 3))
    discount = math.exp(-optimism)
    cdf = np.empty(len(grid) + 2)
    for row in range(len(outputs)):
        value, floor = prices[0, row], prices[1, row]
        if not max(floor, 1 / TICKS) < value < math.inf:
            continue
        mu, sigma, alpha, beta = _read_row(kind, outputs[row], log_scale, header, cdf)
        if kind == GRID:
            bid = grid_bid(value, floor, grid, cdf, alpha, beta)
            exchange = cdf[_points_up_to(grid, bid)]
        else:
            bid = on_tick(smooth_bid(value, mu, sigma, alpha, beta), value, floor)
            exchange = _lognormal_cdf(bid, mu, sigma)
        exchange = discount * exchange / (discount * exchange + (1 - exchange))
        chance = exchange * _loglogistic_cdf(bid, alpha, beta)
        if bid > 0 and chance >= 0:
            quotes[row, 0], quotes[row, 1], quotes[row, 2] = bid, chance, (value - bid) * chance
    return quotes


@_compiled
def layer_chances(
    kind: int, grid: Floats, log_scale: float, header: bool, outputs: Outputs, bids: Floats
) -> tuple[Floats, Floats]:
    """F1 and F2 at each of a row's bids, floors aside. A lone loglogistic counts as F1."""
    first, second = np.ones(bids.shape), np.ones(bids.shape)
    cdf = np.empty(len(grid) + 2)
    for row in range(len(outputs)):
        mu, sigma, alpha, beta = _read_row(kind, outputs[row], log_scale, header, cdf)
        for column in range(bids.shape[1]):
            bid = bids[row, column]
            if kind == GRID:
                first[row, column] = cdf[_points_up_to(grid, bid)]
            elif kind == LOGNORMAL:
                first[row, column] = _lognormal_cdf(bid, mu, sigma)
            else:
                first[row, column] = _loglogistic_cdf(bid, alpha, beta)
            if header:
                second[row, column] = _loglogistic_cdf(bid, alpha, beta)
    return first, second


@_compiled
def price_inputs(
    prices: Floats, ranges: Floats, floor_edges: Floats, first_floor_code: int, codes: NDArray[np.int32]
) -> Outputs:
    """The network's view of value and floor. The floor's band goes into the last column of codes.

    Each is a logarithm held within the range seen in training, which maps to [-1, 1], so that a price far
    outside that range is treated as its nearest end. An empty range gives 0.
    """
    numbers = np.zeros((len(codes), 2), np.float32)
    for row in range(len(codes)):
        codes[row, -1] = first_floor_code + _points_up_to(floor_edges, prices[1, row])
        for column in range(2):
            low, high, price = ranges[column, 0], ranges[column, 1], prices[column, row]
            if low < high and price >= 0:
                share = math.log(min(max(price, low), high) / low) / math.log(high / low)
                numbers[row, column] = 2 * share - 1
    return numbers
