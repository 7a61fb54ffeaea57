"""The compiled search for the bid b that maximises the surplus (value - b) F1(b) F2(b).

F1 is the exchange's auction: a lognormal (mu, sigma) or a step function on a grid of prices. F2 is the
header auction, sigmoid(alpha + beta ln b). A sigma or a beta of 0 leaves that layer out.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bidder.compiled import compiled, compiled_allocating

Floats = NDArray[np.float64]
Outputs = NDArray[np.float32]
Codes = NDArray[np.int32]

LOGNORMAL, GRID, LOGLOGISTIC = range(3)
TICKS = 1e6
"""Bids are whole millionths of the CPM unit."""
TOLERANCE = 1e-6
"""The bisection ends when the ends of its interval are this close, relative to the bid."""
NARROWINGS = 2
LOG_SHAPE_LIMIT = 5.0
"""The network gives ln sigma and ln beta, which are held within this distance of 0."""
MAX_RECENT = 48
"""The most recent prices that a placement may bring to a grid."""
PRIOR_ROWS = 20.0
"""Beside those prices, the network's distribution counts as this many rows."""
_STRIDE = 8
_ROUGH = 0.25
_SQRT_2 = math.sqrt(2)
_SQRT_2_OVER_PI = math.sqrt(2 / math.pi)


@compiled
def tick_above(price: float) -> float:
    """The lowest bid that is at least this price."""
    if price > 1e9:  # A float this large has no millionths to round.
        return price
    ticks = np.rint(price * TICKS)
    return float((ticks if ticks / TICKS >= price else ticks + 1) / TICKS)


@compiled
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


@compiled
def _density_over_cdf(z: float) -> float:
    if z > -25:
        return _SQRT_2_OVER_PI * math.exp(-0.5 * z * z) / math.erfc(-z / _SQRT_2)
    # Both underflow further left. Laplace's continued fraction is exact to rounding here.
    x = -z
    return x + 1 / (x + 2 / (x + 3 / (x + 4 / (x + 5 / x))))


@compiled
def _elasticity(log_bid: float, mu: float, sigma: float, alpha: float, beta: float) -> float:
    """d ln(F1 F2) / d ln b, the sum in the paper's Proposition 1. It falls as the bid rises."""
    total = 0.0
    if sigma > 0:
        total += _density_over_cdf((log_bid - mu) / sigma) / sigma
    if beta > 0:
        total += beta / (1 + math.exp(alpha + beta * log_bid))
    return total


@compiled
def narrow(
    value: float, mu: float, sigma: float, alpha: float, beta: float, rounds: int
) -> tuple[float, float]:
    """An interval that holds the best bid, or a tick if the best bid is lower: Algorithm 2."""
    low, high = 0.0, value
    for _ in range(rounds):
        low = max(value / (1 + 1 / _elasticity(math.log(high), mu, sigma, alpha, beta)), 1 / TICKS)
        high = max(value / (1 + 1 / _elasticity(math.log(low), mu, sigma, alpha, beta)), low)
    return low, high


@compiled
def _bisect(
    value: float, mu: float, sigma: float, alpha: float, beta: float, tolerance: float
) -> tuple[float, float]:
    """The logarithms of two bids on either side of the best one."""
    low, high = narrow(value, mu, sigma, alpha, beta, NARROWINGS)
    # Halving the logarithm takes about as many steps at any scale of prices.
    log_low, log_high = math.log(low), math.log(high)
    while log_high - log_low > tolerance:
        log_bid = 0.5 * (log_low + log_high)
        bid = math.exp(log_bid)
        if (value - bid) * _elasticity(log_bid, mu, sigma, alpha, beta) > bid:
            log_low = log_bid
        else:
            log_high = log_bid
    return log_low, log_high


@compiled
def smooth_bid(value: float, mu: float, sigma: float, alpha: float, beta: float) -> float:
    """The best bid under smooth layers, before floor and rounding."""
    log_low, log_high = _bisect(value, mu, sigma, alpha, beta, TOLERANCE)
    return min(math.exp(0.5 * (log_low + log_high)), value)


@compiled
def _lognormal_cdf(bid: float, mu: float, sigma: float) -> float:
    return 0.5 * math.erfc((mu - math.log(bid)) / (sigma * _SQRT_2)) if sigma > 0 else 1.0


@compiled
def _loglogistic_cdf(bid: float, alpha: float, beta: float) -> float:
    return 1 / (1 + math.exp(-alpha - beta * math.log(bid))) if beta > 0 else 1.0


@compiled
def _points_up_to(grid: Floats, price: float) -> int:
    low, high = 0, len(grid)
    while low < high:
        middle = (low + high) // 2
        if grid[middle] <= price:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def _best_point(
    value: float, low: float, grid: Floats, cdf: Floats, alpha: float, beta: float
) -> tuple[float, float]:
    """The grid's best point above low and its surplus, or zeros if none has any."""
    best = most = 0.0
    first, last = _points_up_to(grid, low), _points_up_to(grid, value)
    # F2 is dear. A coarse pass sets a high bar, and then F2 at a higher point rules out most of the rest.
    for stride in (_STRIDE, 1):
        ceiling = 1.0
        for point in range(last - 1, first - 1, -stride):
            surplus = (value - grid[point]) * cdf[point + 1]
            if surplus * ceiling > most:
                ceiling = _loglogistic_cdf(grid[point], alpha, beta)
                if surplus * ceiling > most:
                    best = grid[point]
                    most = surplus * ceiling
    return best, most


@compiled
def grid_bid(value: float, floor: float, grid: Floats, cdf: Floats, alpha: float, beta: float) -> float:
    """The best allowed bid when F1 is cdf[k] at a bid that reaches k of the grid's points.

    F1 never falls, so nothing under the maximiser of (value - b) F2(b) can be best. Above it that
    product falls, so only the prices at which F1 steps up can be.
    """
    log_low, log_high = _bisect(value, 0.0, 0.0, alpha, beta, _ROUGH) if beta > 0 else (-math.inf, -math.inf)
    low, high = on_tick(math.exp(log_low), value, floor), on_tick(math.exp(log_high), value, floor)
    if low == 0:
        return 0.0
    best, most = _best_point(value, low, grid, cdf, alpha, beta)
    # The maximiser lies between low and high. A point often beats all of that, and spares finding it.
    if (value - low) * _loglogistic_cdf(high, alpha, beta) * cdf[_points_up_to(grid, high)] >= most:
        bid = on_tick(smooth_bid(value, 0.0, 0.0, alpha, beta), value, floor) if beta > 0 else low
        if (value - bid) * _loglogistic_cdf(bid, alpha, beta) * cdf[_points_up_to(grid, bid)] >= most:
            return bid
    return best


@compiled
def _shape(log_shape: float) -> float:
    return math.exp(min(max(np.float64(log_shape), -LOG_SHAPE_LIMIT), LOG_SHAPE_LIMIT))


@compiled
def _cumulative_softmax(logits: Outputs, cdf: Floats) -> None:
    # Two maxima side by side, since each comparison must wait for the last.
    top = logits[0]
    other = logits[-1]
    total = 0.0
    for index in range(len(logits) // 2):
        top, other = max(top, logits[2 * index]), max(other, logits[2 * index + 1])
    top = max(top, other)
    # exp(x) as a series in x / 256, squared eight times: unlike math.exp, it runs on many numbers at once.
    for index in range(len(cdf)):
        x = max(np.float64(logits[index] - top), -100.0) * (1 / 256)
        power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
        for _ in range(8):
            power *= power
        cdf[index] = power
    for index in range(len(cdf)):
        total += cdf[index]
        cdf[index] = total
    scale = 1 / total
    for index in range(len(cdf)):
        cdf[index] = min(cdf[index] * scale, 1.0)


@compiled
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
        mu = row[2] + log_scale
        sigma = _shape(row[3])
    elif kind == GRID:
        _cumulative_softmax(row[2:], cdf)
    return mu, sigma, alpha, beta


@compiled
def _levels_of(levels: Floats, codes: Codes) -> tuple[float, float, int, int]:
    """The logarithms of an auction's two price levels, and where its recent prices start and stop."""
    level = header_level = 0.0
    start = stop = 0
    for code in codes:
        level += levels[code, 0]
        header_level += levels[code, 1]
        if levels[code, 3] > levels[code, 2]:
            start, stop = int(levels[code, 2]), int(levels[code, 3])
    return level, header_level, start, stop


@compiled
def _move_grid(grid: Floats, scale: float, floor: float, recent: Floats, points: Floats, cdf: Floats) -> None:
    """Scale the grid and merge the recent prices into it. The result goes into points, and replaces cdf."""
    # No log shows how far under its floor a price was, so what lay under the floor stays there.
    under_floor = cdf[_points_up_to(grid, floor)] if scale > 1 else 0.0
    reached = 0.0
    for index in range(len(recent)):
        reached += recent[index, 1]
    whole = PRIOR_ROWS + reached
    old, new = len(grid), len(recent)
    # From the top down, so that no entry of cdf is overwritten before it is read.
    for index in range(old + new, -1, -1):
        cdf[index] = min((PRIOR_ROWS * max(cdf[old], under_floor) + max(reached, 0.0)) / whole, 1.0)
        point = tick_above(grid[old - 1] * scale) if old else -1.0
        if new and recent[new - 1, 0] >= point:
            new -= 1
            points[index - 1] = recent[new, 0]
            reached -= recent[new, 1]
        elif old:
            old -= 1
            points[index - 1] = point


@compiled
def _moved_row(
    kind: int,
    grid: Floats,
    log_scale: float,
    header: bool,
    levels: Floats,
    recent: Floats,
    row: Outputs,
    codes: Codes,
    floor: float,
    points: Floats,
    cdf: Floats,
) -> tuple[float, float, float, float, int]:
    """`_read_row` at today's price levels. The last number is how many of the points the grid now has."""
    mu, sigma, alpha, beta = _read_row(kind, row, log_scale, header, cdf[: len(grid) + 2])
    if not len(levels):
        return mu, sigma, alpha, beta, len(grid)
    level, header_level, start, stop = _levels_of(levels, codes)
    if kind == GRID:
        _move_grid(grid, math.exp(level), floor, recent[start:stop], points, cdf)
    alpha -= beta * (level if kind == LOGLOGISTIC else header_level)
    return mu + level, sigma, alpha, beta, len(grid) + stop - start


@compiled
def _with_margin(bid: float, margin: float, value: float, floor: float) -> float:
    """A bid at the floor needs none, since it aims at no rival. It never takes over half of the surplus."""
    if not margin or bid <= on_tick(0.0, value, floor):
        return bid
    return on_tick(min(bid * (1 + margin), 0.5 * (bid + value)), value, floor)


@compiled_allocating
def best_quotes(
    kind: int,
    grid: Floats,
    log_scale: float,
    header: bool,
    levels: Floats,
    recent: Floats,
    optimism: float,
    margin: float,
    logged_factor: float,
    pull: float,
    outputs: Outputs,
    prices: Floats,
    codes: Codes,
) -> Floats:
    """Bid, win probability and expected surplus for each row. prices holds the values, then the floors.

    optimism is taken off the log odds of F1 at the chosen bid. It does not move the bid. `Adjustments`
    explains the three numbers after it, and `level_tables` the two tables before it.
    """
    quotes = np.zeros((len(outputs), 3))
    discount = math.exp(-optimism)
    points = np.empty(len(grid) + MAX_RECENT) if len(levels) else grid
    cdf = np.empty(len(points) + 2)
    for row in range(len(outputs)):
        value, floor = prices[0, row], prices[1, row]
        if not max(floor, 1 / TICKS) < value < math.inf:
            continue
        mu, sigma, alpha, beta, count = _moved_row(
            kind, grid, log_scale, header, levels, recent, outputs[row], codes[row], floor, points, cdf
        )
        if kind == GRID:
            bid = _with_margin(grid_bid(value, floor, points[:count], cdf, alpha, beta), margin, value, floor)
        else:
            bid = on_tick(smooth_bid(value, mu, sigma, alpha, beta), value, floor)
        if pull:
            bid = on_tick(bid ** (1 - pull) * (logged_factor * value) ** pull, value, floor)
        exchange = cdf[_points_up_to(points[:count], bid)] if kind == GRID else _lognormal_cdf(bid, mu, sigma)
        exchange = discount * exchange / (discount * exchange + (1 - exchange))
        chance = exchange * _loglogistic_cdf(bid, alpha, beta)
        if bid > 0 and chance >= 0:
            quotes[row, 0] = bid
            quotes[row, 1] = chance
            quotes[row, 2] = (value - bid) * chance
    return quotes


@compiled_allocating
def layer_chances(
    kind: int,
    grid: Floats,
    log_scale: float,
    header: bool,
    levels: Floats,
    recent: Floats,
    outputs: Outputs,
    floors: Floats,
    codes: Codes,
    bids: Floats,
) -> tuple[Floats, Floats]:
    """F1 and F2 at each of a row's bids, as if each were allowed. A lone loglogistic counts as F1."""
    first, second = np.ones(bids.shape), np.ones(bids.shape)
    points = np.empty(len(grid) + MAX_RECENT) if len(levels) else grid
    cdf = np.empty(len(points) + 2)
    for row in range(len(outputs)):
        mu, sigma, alpha, beta, count = _moved_row(
            kind, grid, log_scale, header, levels, recent, outputs[row], codes[row], floors[row], points, cdf
        )
        steps = points[:count]
        for column in range(bids.shape[1]):
            bid = bids[row, column]
            if kind == GRID:
                first[row, column] = cdf[_points_up_to(steps, bid)]
            elif kind == LOGNORMAL:
                first[row, column] = _lognormal_cdf(bid, mu, sigma)
            else:
                first[row, column] = _loglogistic_cdf(bid, alpha, beta)
            if header:
                second[row, column] = _loglogistic_cdf(bid, alpha, beta)
    return first, second


@compiled_allocating
def price_inputs(
    prices: Floats, ranges: Floats, floor_edges: Floats, first_floor_code: int, codes: Codes
) -> Outputs:
    """The network's view of value and floor. The floor's band goes into the last column of codes.

    Each is a logarithm held within the range seen in training, which maps to [-1, 1], so that a price far
    outside that range is treated as its nearest end. An empty range gives 0.
    """
    numbers = np.zeros((len(codes), 2), np.float32)
    for row in range(len(codes)):
        codes[row, -1] = first_floor_code + _points_up_to(floor_edges, prices[1, row])
        for column in range(2):
            low = ranges[column, 0]
            high = ranges[column, 1]
            price = prices[column, row]
            if low < high and price >= 0:
                share = math.log(min(max(price, low), high) / low) / math.log(high / low)
                numbers[row, column] = 2 * share - 1
    return numbers
