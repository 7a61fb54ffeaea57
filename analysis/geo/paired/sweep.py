"""One sweep over the iROAS that solves Trimmed Match for every trim at once.

With x the spend differences and y the response differences, the residuals y - theta x are lines in theta.
Between two crossings their order is fixed, so the trimmed mean (5.1 of Chen and Au) is linear there and
the interval's condition (5.7) is quadratic. The sweep keeps the pairs in residual order and only ever swaps
neighbours, taking the next crossing from a tree of minima. So tied crossings need no jitter, and memory is
linear in the number of pairs.

The kernels allocate nothing and use no slices, which keeps their first compilation short.
"""

import math

import numpy as np

from analysis.geo.arrays import Floats, Integers
from analysis.geo.paired.compiled import inner_kernel, kernel

# Columns of `sums`, whose row m adds up the pairs that are left after trimming m from each tail.
_X, _Y, _XX, _XY, _YY = range(5)
# Rows of `found`, which has a column for each trim.
_ROOT, _VARIANCE, _ASYMMETRY = range(3)
_ROUNDING = 1e-12
_FAR = 1e100


def solve(spend: Floats, response: Floats, max_trim: int) -> tuple[Floats, Floats]:
    """The estimate (5.4) and its squared standard error, for each row and each trim up to ``max_trim``.

    A row is one experiment. A trim with no root has the estimate NaN and an infinite variance.
    """
    rows, pairs = spend.shape
    # Changing the sign of both differences changes no root, and makes a go-dark test a hold-back test.
    sign = np.where(spend.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)
    x, y = np.ascontiguousarray(spend * sign), np.ascontiguousarray(response * sign)
    least_kept = np.sort(x, axis=1)[:, : pairs - 2 * max_trim].sum(axis=1)
    monotone = least_kept > 1e-9 * np.abs(x).sum(axis=1)
    guesses = y.sum(axis=1) / np.where(monotone, x.sum(axis=1), np.nan)
    found = np.full((rows, 3, max_trim + 1), np.inf)
    found[:, _ROOT] = np.nan
    _solve_rows(x, y, guesses, *_workspace(pairs, max_trim), np.empty((2, pairs)), found)
    return found[:, _ROOT], found[:, _VARIANCE]


def least_variance(variances: Floats) -> Integers:
    """The data-driven trim (8.1) along the last axis. Ties go to the smaller trim."""
    near_best = variances <= variances.min(axis=-1, keepdims=True) * (1 + 1e-9)
    return np.asarray(near_best.argmax(axis=-1))


def t_intervals(spend: Floats, response: Floats, thresholds: Floats, centre: float) -> Floats:
    """For each trim m, the ends of the smallest interval that holds all theta with |T| <= thresholds[m].

    The quadratics are taken about ``centre``, an estimate, so that a close fit loses no digits.
    """
    ends: Floats = np.tile([np.inf, -np.inf], (len(thresholds), 1))
    workspace = _workspace(len(spend), len(thresholds) - 1)
    _sweep_intervals(spend.copy(), response - centre * spend, thresholds, *workspace, ends)
    return ends + centre


def _workspace(pairs: int, max_trim: int) -> tuple[Floats, Floats, Floats]:
    """The sums, the tree of crossings, and where each trim's current stretch began."""
    return np.zeros((pairs // 2 + 2, 5)), np.full(2 << pairs.bit_length(), np.inf), np.empty(max_trim + 1)


@inner_kernel
def _add_up(x: Floats, y: Floats, sums: Floats, trim: int) -> None:
    """Build one row from the row inside it. Never subtracting, it keeps no trace of an outlier that left."""
    top = len(x) - 1 - trim
    if top < trim:
        return
    x1 = x[trim]
    y1 = y[trim]
    x2, y2 = (x[top], y[top]) if top > trim else (0.0, 0.0)
    sums[trim, _X] = sums[trim + 1, _X] + x1 + x2
    sums[trim, _Y] = sums[trim + 1, _Y] + y1 + y2
    sums[trim, _XX] = sums[trim + 1, _XX] + x1 * x1 + x2 * x2
    sums[trim, _XY] = sums[trim + 1, _XY] + x1 * y1 + x2 * y2
    sums[trim, _YY] = sums[trim + 1, _YY] + y1 * y1 + y2 * y2


@inner_kernel
def _sort(x: Floats, y: Floats, theta: float) -> None:
    """Put the pairs in the order of their residuals at theta, by insertion: they are often nearly there."""
    weight, slope = (0.0, -1.0) if theta == -math.inf else (1.0, theta)
    for unsorted in range(1, len(x)):
        new_x = x[unsorted]
        new_y = y[unsorted]
        place = unsorted
        key = weight * new_y - slope * new_x
        while place > 0:
            before = weight * y[place - 1] - slope * x[place - 1]
            if before < key or (before == key and y[place - 1] <= new_y):
                break
            x[place] = x[place - 1]
            y[place] = y[place - 1]
            place -= 1
        x[place] = new_x
        y[place] = new_y


@inner_kernel
def _arrange(x: Floats, y: Floats, sums: Floats, theta: float) -> None:
    _sort(x, y, theta)
    for trim in range(len(x) // 2, -1, -1):
        _add_up(x, y, sums, trim)


@inner_kernel
def _schedule(x: Floats, y: Floats, tree: Floats, first: int, last: int) -> None:
    """Work out when each pair from first to last crosses the one above. tree[1] is the soonest."""
    first = first if first > 0 else 0
    last = last if last < len(x) - 2 else len(x) - 2
    leaves = len(tree) // 2
    for place in range(first, last + 1):
        gap = x[place + 1] - x[place]
        tree[leaves + place] = (y[place + 1] - y[place]) / gap if gap > 0 else math.inf
    low, high = leaves + first, leaves + last
    while low > 1:
        low, high = low >> 1, high >> 1
        for node in range(low, high + 1):
            left, right = tree[2 * node], tree[2 * node + 1]
            tree[node] = left if left < right else right


@inner_kernel
def _next_place(tree: Floats) -> int:
    node = 1
    while 2 * node < len(tree):
        node = 2 * node + (tree[2 * node] > tree[node])
    return node - len(tree) // 2


@inner_kernel
def _depth(place: int, last: int) -> int:
    """How far a place is from the nearer end of 0 to last."""
    return place if place < last - place else last - place


@inner_kernel
def _swap(x: Floats, y: Floats, sums: Floats, tree: Floats, place: int) -> None:
    x[place], x[place + 1] = x[place + 1], x[place]
    y[place], y[place + 1] = y[place + 1], y[place]
    _add_up(x, y, sums, _depth(place + 1, len(x)))
    _schedule(x, y, tree, place - 1, place + 1)


@inner_kernel
def _outermost_root(x: Floats, y: Floats, sums: Floats, trims: int, theta: float, side: float) -> float:
    """A theta with no root beyond it on this side, when all trimmed means fall as theta rises."""
    while True:
        _arrange(x, y, sums, theta)
        reached = theta
        for trim in range(trims):
            root = sums[trim, _Y] / sums[trim, _X]
            if side * root > side * reached:
                reached = root
        if reached == theta:
            return theta
        theta = reached


@inner_kernel
def _try_root(
    x: Floats, y: Floats, sums: Floats, trim: int, start: float, end: float, spare: Floats, found: Floats
) -> None:
    """Keep the root of the stretch from start to end, if it has one and it is the most symmetric (5.3)."""
    spend = abs(sums[trim, _X])
    spend_size = math.sqrt(sums[trim, _XX])
    if spend <= _ROUNDING * spend_size:
        return
    root = sums[trim, _Y] / sums[trim, _X]
    noise = _ROUNDING * (math.sqrt(sums[trim, _YY]) + abs(root) * spend_size)
    if not start - noise / spend <= root <= end + noise / spend:
        return
    # The kept pairs may have changed places among themselves since the sweep passed the root.
    spends, residuals = spare[0], spare[1]
    for place in range(len(x)):
        spends[place] = x[place]
        residuals[place] = y[place] - root * x[place]
    _sort(spends, residuals, 0.0)
    asymmetry = 0.0
    for place in range(trim, len(x) - trim):
        asymmetry += abs(residuals[place] + residuals[-1 - place])
    if asymmetry < found[_ASYMMETRY, trim] - len(x) * noise:
        found[_ROOT, trim] = root
        found[_ASYMMETRY, trim] = asymmetry
        found[_VARIANCE, trim] = _variance(spends, residuals, trim, noise)


@inner_kernel
def _variance(spends: Floats, residuals: Floats, trim: int, noise: float) -> float:
    """(8.2) over n. Residuals that tie with the last one kept, to within ``noise``, count as kept."""
    lowest, highest = residuals[trim], residuals[-1 - trim]
    squares, spend = 0.0, 0.0
    for place in range(len(spends)):
        residual = residuals[place]
        if lowest - noise <= residual <= highest + noise:
            spend += spends[place]
        winsorized = lowest if residual < lowest else highest if residual > highest else residual
        squares += winsorized * winsorized
    if spend == 0:
        return math.inf
    return squares / (spend * spend) if squares > noise * noise else 0.0


@kernel
def _solve_rows(
    xs: Floats,
    ys: Floats,
    guesses: Floats,
    sums: Floats,
    tree: Floats,
    began: Floats,
    spare: Floats,
    results: Floats,
) -> None:
    """Fill ``results``. A row's guess is NaN unless all its trimmed means fall as theta rises."""
    pairs = xs.shape[1]
    trims = len(began)
    for row in range(len(xs)):
        x = xs[row]
        y = ys[row]
        found = results[row]
        now = -math.inf
        stop = math.inf
        if not math.isnan(guesses[row]):
            # Each trim has one root, so only the few crossings between the outermost two matter.
            stop = _outermost_root(x, y, sums, trims, guesses[row], 1.0)
            now = _outermost_root(x, y, sums, trims, stop, -1.0)
        else:
            _arrange(x, y, sums, now)
        _schedule(x, y, tree, -pairs, pairs)
        for trim in range(trims):
            began[trim] = now
        while tree[1] < stop:
            now, place = tree[1] if tree[1] > now else now, _next_place(tree)
            trim = _depth(place + 1, pairs)
            if trim < trims:
                _try_root(x, y, sums, trim, began[trim], now, spare, found)
                began[trim] = now
            _swap(x, y, sums, tree, place)
        for trim in range(trims):
            _try_root(x, y, sums, trim, began[trim], math.inf, spare, found)


@inner_kernel
def _widen(
    x: Floats, y: Floats, sums: Floats, trim: int, threshold: float, start: float, end: float, ends: Floats
) -> None:
    """Widen the trim's interval to hold whatever satisfies a t^2 - 2 b t + c <= 0 from start to end."""
    pairs = len(x)
    kept = len(x) - 2 * trim
    x1 = x[trim]
    y1 = y[trim]
    x2 = x[-1 - trim]
    y2 = y[-1 - trim]
    sum_x, sum_y = sums[trim, _X], sums[trim, _Y]
    all_x, all_y = sum_x + trim * (x1 + x2), sum_y + trim * (y1 + y2)
    weight = threshold * threshold * kept / (kept - 1)
    a = sum_x * sum_x - weight * (sums[trim, _XX] + trim * (x1 * x1 + x2 * x2) - all_x * all_x / pairs)
    b = sum_x * sum_y - weight * (sums[trim, _XY] + trim * (x1 * y1 + x2 * y2) - all_x * all_y / pairs)
    c = sum_y * sum_y - weight * (sums[trim, _YY] + trim * (y1 * y1 + y2 * y2) - all_y * all_y / pairs)
    # The two roots, in the form that does not cancel. They are NaN when there are none.
    larger = b + math.copysign(math.sqrt(b * b - a * c), b) if b * b >= a * c else math.nan
    for theta, is_root in ((start, False), (end, False), (larger / a, True), (c / larger, True)):
        near = _FAR if theta > _FAR else -_FAR if theta < -_FAR else theta
        inside = start < theta < end if is_root else (a * near - 2 * b) * near + c <= 0
        if inside and theta < ends[trim, 0]:
            ends[trim, 0] = theta
        if inside and theta > ends[trim, 1]:
            ends[trim, 1] = theta


@kernel
def _sweep_intervals(
    x: Floats, y: Floats, thresholds: Floats, sums: Floats, tree: Floats, began: Floats, ends: Floats
) -> None:
    pairs = len(x)
    trims = len(began)
    now = -math.inf
    _arrange(x, y, sums, now)
    _schedule(x, y, tree, -pairs, pairs)
    for trim in range(trims):
        began[trim] = now
    while tree[1] < math.inf:
        now, place = tree[1] if tree[1] > now else now, _next_place(tree)
        for trim in (_depth(place, pairs - 1), _depth(place + 1, pairs - 1)):
            if trim < trims:
                _widen(x, y, sums, trim, thresholds[trim], began[trim], now, ends)
                began[trim] = now
        _swap(x, y, sums, tree, place)
    for trim in range(trims):
        _widen(x, y, sums, trim, thresholds[trim], began[trim], math.inf, ends)
