"""Trimmed Match straight from its definitions, in exact fractions where ties matter."""

import itertools
import math
from fractions import Fraction

import numpy as np


def roots(x, y, trim):
    """Every isolated root of the trimmed mean, by trying each subset of pairs as the one that is kept."""
    found = set()
    for kept in itertools.combinations(range(len(x)), len(x) - 2 * trim):
        if spend := sum(x[at] for at in kept):
            theta = Fraction(sum(y[at] for at in kept), spend)
            ordered = residuals(x, y, theta)
            if sorted(y[at] - theta * x[at] for at in kept) == ordered[trim : len(x) - trim]:
                found.add(theta)
    return found


def residuals(x, y, theta):
    return sorted(b - theta * a for a, b in zip(x, y, strict=True))


def asymmetry(x, y, trim, theta):
    ordered = residuals(x, y, theta)
    return sum(abs(ordered[at] + ordered[-1 - at]) for at in range(trim, len(x) - trim))


def standard_error(x, y, trim, theta):
    ordered = residuals(x, y, theta)
    low, high = ordered[trim], ordered[-1 - trim]
    spend = sum(a for a, b in zip(x, y, strict=True) if low <= b - theta * a <= high)
    squares = sum(min(max(one, low), high) ** 2 for one in ordered)
    return math.sqrt(squares / spend**2) if spend else math.inf


def studentized(values, trim):
    """(5.6) along the last axis."""
    ordered, pairs = np.sort(values), values.shape[-1]
    kept = ordered[..., trim : pairs - trim]
    winsorized = np.clip(ordered, kept[..., :1], kept[..., -1:])
    deviation = np.sqrt(winsorized.var(axis=-1) * pairs / (pairs - 2 * trim))
    return kept.mean(axis=-1) * math.sqrt(pairs - 2 * trim - 1) / deviation


def sign_flip_p_value(values, trims):
    """Over all flips, with the trim chosen for each."""
    pairs = len(values)
    flipped = np.sort(values * np.array(list(itertools.product([1, -1], repeat=pairs))))
    spreads = [
        (np.clip(flipped, flipped[:, [trim]], flipped[:, [-1 - trim]]) ** 2).sum(axis=1)
        / (pairs - 2 * trim) ** 2
        for trim in trims
    ]
    statistics = np.abs([studentized(flipped, trim) for trim in trims])
    chosen = statistics[np.argmin(spreads, axis=0), np.arange(len(flipped))]
    return np.mean(chosen >= chosen[0] * (1 - 1e-9))
