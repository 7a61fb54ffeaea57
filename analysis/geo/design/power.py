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
from analysis.geo.design.pairing import pairings
from analysis.geo.design.pretest import Pretest
from analysis.geo.design.simulation import PlannedExperiment
from analysis.geo.design.stored import Settings
from analysis.geo.paired.estimator import MAX_TRIM_RATE, largest_trim
from analysis.geo.paired.signflip import draw_flips, p_values
from analysis.looks.schedule import look_count, look_level

REHEARSALS = 8
_DRAWS = 256
"""For each rehearsal. About an eighth pass the balance checks."""
_DOUBLINGS = 30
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

    def finds(self, iroas: float, budget: float, alpha: float) -> Flags:
        """Under which assignments the exact interval is bounded and above zero."""
        spend, response = replace(self.planned, budget=budget).differences(self.draws, iroas)
        trim = largest_trim(MAX_TRIM_RATE, spend.shape[1])
        direction = -1 if self.planned.kind == "go-dark" else 1
        found = direction * np.sort(response)[:, trim : spend.shape[1] - trim].sum(axis=1) >= 0
        # Unless spend differs beyond chance too, the interval is unbounded.
        for differences in (response, spend):
            found[found] = p_values(differences[found], self.flips, range(trim + 1)) <= alpha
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

    def at(self, iroas: float, budget: float | None = None) -> float:
        budget = budget or self._settings.budget
        return float(np.mean([one.finds(iroas, budget, self._alpha).mean() for one in self._rehearsals]))

    def detectable_iroas(self, guess: float) -> float | None:
        """The least iROAS that is found with the wanted power. None if none is."""
        return self._least(self.at, guess)

    def budget_needed(self, iroas: float, guess: float) -> float | None:
        return self._least(lambda budget: self.at(iroas, budget), guess)

    def _least(self, power: Callable[[float], float], guess: float) -> float | None:
        def is_enough(value: float) -> bool:
            return power(value) >= self._settings.power

        from_above = is_enough(guess)
        step = 0.5 if from_above else 2.0
        for _ in range(_DOUBLINGS):
            guess *= step
            if is_enough(guess) != from_above:
                break
        else:
            return 0.0 if from_above else None
        low, high = sorted((guess, guess / step))
        while high > _PRECISION * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return high


def _starts(pretest: Pretest) -> list[int]:
    """Where the rehearsed tests begin: spread over the panel, but clear of its gaps."""
    length = pretest.evaluation.stop - pretest.evaluation.start
    active = pretest.observed & pretest.series.any(axis=0)
    filled = np.convolve(active, np.ones(length), "valid") / length
    starts = np.arange(len(filled))
    history = np.maximum(starts, starts[::-1])
    usable = starts[(filled >= 0.85 * active.mean()) & (history >= pretest.block_size)]
    if not usable.size:
        usable = np.array([pretest.evaluation.start])
    return [int(usable[round(at)]) for at in np.linspace(0, len(usable) - 1, REHEARSALS)]


def _plan(pretest: Pretest, start: int, count: int, settings: Settings) -> list[PlannedExperiment]:
    """A rehearsal's pairs in its test, and in the far and the near end of its history."""
    series, size = pretest.series, pretest.block_size
    length = pretest.evaluation.stop - pretest.evaluation.start
    before, after = series[:, :start], series[:, start + length :]
    # Pairs drift apart backward in time as they do forward, so an early test can take its history from after.
    history = before if before.shape[1] >= after.shape[1] else after[:, ::-1]
    blocks = np.add.reduceat(history, np.arange(history.shape[1] % size, history.shape[1], size), axis=1)
    (pairs,) = pairings(blocks, settings.pairing, [count])
    periods: list[Floats] = [series[:, start : start + length], history[:, :length], history[:, -length:]]
    return [replace(pretest.planned(pairs, settings), response=one.sum(axis=1)[pairs]) for one in periods]
