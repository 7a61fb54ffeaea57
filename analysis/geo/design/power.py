"""What `geo analyze` will detect, found by rehearsing the whole experiment on the past.

The paper's figure takes the RMSE as known, and from one period. The analysis must tell the error from the
pairs themselves, and pairs drift apart once they are made. So a rehearsal sets some dates aside, pairs and
balances the geos on the history to one side of them, and runs the analysis's sign-flip test on those dates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from analysis.geo.arrays import Flags, Floats
from analysis.geo.design.balance import balanced
from analysis.geo.design.pairing import quick_pairs
from analysis.geo.design.pretest import Pretest
from analysis.geo.design.simulation import PlannedExperiment
from analysis.geo.design.stored import Settings
from analysis.geo.paired.estimator import MAX_TRIM_RATE, largest_trim
from analysis.geo.paired.signflip import draw_flips, p_values
from analysis.looks.schedule import look_count, look_level

_REHEARSALS = 8
_DRAWS = 256
"""For each rehearsal. About an eighth pass the balance checks."""
_STEPS = 50
_PRECISION = 1.012


def final_level(settings: Settings) -> float:
    """The confidence level of the interval that ends the test."""
    looks = look_count(settings.test_days) if settings.weekly_looks else 1
    return look_level(settings.confidence, looks, looks)


@dataclass(frozen=True, eq=False)
class Rehearsal:
    planned: PlannedExperiment
    draws: Flags
    flips: Flags

    def finds(self, iroas: float, budget: float, alpha: float, among: Flags | None = None) -> Flags:
        """Under which assignments, of all or of those ``among``, the exact interval is above zero."""
        spend, response = replace(self.planned, budget=budget).differences(self.draws, iroas)
        trim = largest_trim(MAX_TRIM_RATE, spend.shape[1])
        direction = -1 if self.planned.kind == "go-dark" else 1
        found = direction * np.sort(response)[:, trim : spend.shape[1] - trim].sum(axis=1) >= 0
        if among is not None:
            found &= among
        found[found] = p_values(response[found], self.flips, range(trim + 1)) <= alpha
        # Unless spend differs beyond chance too, the interval is unbounded.
        doubtful = found & (direction * spend <= 0).any(axis=1)
        found[doubtful] = p_values(spend[doubtful], self.flips, range(trim + 1)) <= alpha
        return np.asarray(found)


class Power:
    """The chance that a design with this many pairs finds an effect."""

    def __init__(self, pretest: Pretest, pairs: int, settings: Settings) -> None:
        self._settings = settings
        self._alpha = round(1 - final_level(settings), 12)
        rng = np.random.default_rng([settings.seed, pairs, 2])
        flips = round(min(max(20 / max(self._alpha, 1e-12), 200), 20_000))
        starts = _starts(pretest)
        plans = {start: _plan(pretest, start, pairs, settings) for start in set(starts)}
        self._rehearsals = []
        for test, furthest, nearest in (plans[start] for start in starts):
            draws = test.draw(_DRAWS, rng)
            passed = balanced(draws, furthest, nearest)
            kept = draws[passed] if passed.any() else draws
            self._rehearsals.append(Rehearsal(test, kept, draw_flips(pairs, flips, rng)))

    def at(self, iroas: float) -> float:
        return _power([one.finds(iroas, self._settings.budget, self._alpha) for one in self._rehearsals])

    def detectable_iroas(self, guess: float) -> float | None:
        """The least iROAS that is found with the wanted power. None if none is."""
        return self._least(lambda iroas: (iroas, self._settings.budget), guess)

    def budget_needed(self, iroas: float, guess: float) -> float | None:
        return self._least(lambda budget: (iroas, budget), guess)

    def _least(self, iroas_and_budget: Callable[[float], tuple[float, float]], value: float) -> float | None:
        """Bisection. An assignment that found a smaller effect, or missed a larger, is not tested again."""
        low, high = 0.0, math.inf
        below = [np.zeros(len(one.draws), np.bool_) for one in self._rehearsals]
        above = [~found for found in below]
        for _ in range(_STEPS):
            found = [
                sure | one.finds(*iroas_and_budget(value), self._alpha, possible & ~sure)
                for one, sure, possible in zip(self._rehearsals, below, above, strict=True)
            ]
            if _power(found) >= self._settings.power:
                high = value
                above = found
            else:
                low = value
                below = found
            if high <= _PRECISION * low:
                return high
            value = 2 * low if math.isinf(high) else math.sqrt(low * high) or high / 2
        return None if math.isinf(high) else high


def _power(found: list[Flags]) -> float:
    """The share found, with the misses raised by one part in eight.

    A new period can be harder than all of a few rehearsed ones, so their plain share promises too much.
    """
    missed = np.mean([1 - one.mean() for one in found])
    return max(0.0, float(1 - missed * (1 + 1 / _REHEARSALS)))


def _starts(pretest: Pretest) -> list[int]:
    """Where the rehearsed tests begin: spread over the panel, but clear of its gaps."""
    length = pretest.evaluation.stop - pretest.evaluation.start
    active = pretest.observed & pretest.series.any(axis=0)
    filled = np.convolve(active, np.ones(length), "valid") / length
    starts = np.arange(len(filled))
    history = np.maximum(starts, starts[::-1])
    usable = starts[(filled >= 0.85 * active.mean()) & (history >= pretest.block_size)]
    # The pair count was chosen for doing well in the evaluation period, so a test there would flatter it.
    usable = usable[2 * np.abs(usable - pretest.evaluation.start) > length]
    if not usable.size:
        usable = np.array([pretest.evaluation.start])
    return [int(usable[round(at)]) for at in np.linspace(0, len(usable) - 1, _REHEARSALS)]


def _plan(pretest: Pretest, start: int, count: int, settings: Settings) -> list[PlannedExperiment]:
    """A rehearsal's pairs in its test, and in the far and the near end of its history."""
    series, size = pretest.series, pretest.block_size
    length = pretest.evaluation.stop - pretest.evaluation.start
    before, after = series[:, :start], series[:, start + length :]
    # Pairs drift apart backward in time as they do forward, so an early test can take its history from after.
    history = before if before.shape[1] >= after.shape[1] else after[:, ::-1]
    blocks = np.add.reduceat(history, np.arange(history.shape[1] % size, history.shape[1], size), axis=1)
    pairs = quick_pairs(blocks, settings.pairing, count)
    test = series[:, start : start + length] * _growth_since(pretest, slice(start, start + length))
    periods: list[Floats] = [test, history[:, :length], history[:, -length:]]
    return [replace(pretest.planned(pairs, settings), response=one.sum(axis=1)[pairs]) for one in periods]


def _growth_since(pretest: Pretest, test: slice) -> float:
    """Errors grow with the business, so an old test is scaled up by the trend from then to the panel's end.

    A trend may be a mere season. So it never scales down, nor above the latest dates' own volume.
    """
    totals = np.abs(pretest.series).sum(axis=0)
    then, now = totals[test].sum(), totals[test.start - test.stop :].sum()
    halves = [half[half > 0] for half in np.array_split(totals, 2)]
    if not (0 < then < now and all(map(len, halves))):
        return 1.0
    per_half = max(1.0, np.median(halves[1]) / np.median(halves[0]))
    return float(min(per_half ** (2 * (len(totals) - test.stop) / len(totals)), now / then))
