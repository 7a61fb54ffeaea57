"""Propensity-score matching, coarsened exact matching, and estimation within strata.

A match is a weight. A row that the estimand covers counts once, and shares another unit of weight among
its matches in the other arm, which can be used again. The standard errors take these weights as given,
so none of them is valid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from analysis.lift.ancova import ancova, summarise, untreated_mean
from analysis.lift.cells import Cells, Population, choose_cells
from analysis.lift.effect import Effect, Method, make_effect
from analysis.lift.linear import unit
from analysis.lift.propensity import Propensity
from analysis.lift.sample import ARMS, CONTROL, OUTCOME, TREATED, Covariate, Floats, Sample
from analysis.lift.terms import ARM_NAMES, FEWEST_ROWS, Estimand, Terms, target_arms
from bidlift.errors import InputError

MOST_ROWS = 5_000_000
MOST_RATIO = MOST_COARSENING_LEVELS = 100


@dataclass(frozen=True)
class MatchingOptions:
    ratio: int | None = None
    levels: int | None = None
    quantiles: Population = "treated"
    rng: int | np.random.Generator | None = 0

    def __post_init__(self) -> None:
        if self.ratio is not None and not 1 <= self.ratio <= MOST_RATIO:
            raise InputError(f"The ratio must be from 1 to {MOST_RATIO}, not {self.ratio}.")
        if self.levels is not None and not 2 <= self.levels <= MOST_COARSENING_LEVELS:
            raise InputError(f"The levels must be from 2 to {MOST_COARSENING_LEVELS}, not {self.levels}.")
        if self.quantiles not in ("treated", "all"):
            raise InputError(f"The quantiles must be of treated or all, not {self.quantiles!r}.")


def rows_to_match(sample: Sample) -> Sample:
    if sum(sample.size) > MOST_ROWS:
        raise InputError(
            f"Matching works in memory, on up to {MOST_ROWS:,} rows, not {sum(sample.size):,}. "
            "Use aipw or ipw, which have no limit."
        )
    return sample.drawn()


@dataclass(frozen=True)
class Matching:
    sample: Sample
    """From `rows_to_match`."""
    terms: Terms
    covariates: list[Covariate]
    estimand: Estimand
    options: MatchingOptions
    confidence_level: float

    def by_propensity(self, propensity: Propensity) -> Effect:
        ratio = self.options.ratio or 3
        # Rounded, so that rows with the same covariates tie whatever their place in a block.
        scores = [expit(self.sample.predict(arm, propensity.model).round(10)) for arm in ARMS]
        weights = [np.zeros(size) for size in self.sample.size]
        for arm in target_arms(self.estimand):
            if ratio > self.sample.size[1 - arm]:
                raise InputError(f"There are fewer than {ratio} {ARM_NAMES[1 - arm]} rows. Lower --ratio.")
            weights[arm] += 1
            weights[1 - arm] += nearest_uses(scores[arm], scores[1 - arm], ratio) / ratio
        return replace(self._ancova("psm", weights), settings={"ratio": ratio})

    def by_cells(self) -> Effect:
        ratio = self.options.ratio or 1
        cells = self._cells(ratio)
        rng = np.random.default_rng(self.options.rng)
        weights, unmatched = self._weights(
            cells, ratio, lambda arm: _drawn_uses(cells, arm, ratio, rng) / ratio
        )
        settings = self._settings(cells) | {"ratio": ratio}
        return replace(self._ancova("cem", weights), unmatched=unmatched, settings=settings)

    def within_strata(self) -> Effect:
        """The difference of the arms' means in each cell, averaged over the rows of the estimand."""
        cells = self._cells(1)

        def even_uses(arm: int) -> Floats:
            return (cells.sizes[arm] / np.maximum(cells.sizes[1 - arm], 1))[cells.of_row[1 - arm]]

        weights, unmatched = self._weights(cells, 1, even_uses)
        arms = tuple(summarise(self.sample, arm, weights[arm]) for arm in ARMS)
        estimate = float(arms[TREATED].means[OUTCOME] - arms[CONTROL].means[OUTCOME])
        variance = self._strata_variance(cells, weights, estimate)
        baseline = untreated_mean(self.sample, arms, estimate, self.estimand)
        effect = make_effect("strata", estimate, variance, baseline, arms, self.confidence_level)
        return replace(effect, unmatched=unmatched, settings=self._settings(cells))

    def _strata_variance(self, cells: Cells, weights: list[Floats], estimate: float) -> float:
        outcomes = [self.sample.predict(arm, unit(OUTCOME, self.sample.width)) for arm in ARMS]
        means = [
            np.bincount(cells.of_row[arm], outcomes[arm], len(size)) / np.maximum(size, 1)
            for arm, size in zip(ARMS, cells.sizes, strict=True)
        ]
        squares = 0.0
        for arm, cell in zip(ARMS, cells.of_row, strict=True):
            influence = (1 if arm == TREATED else -1) * weights[arm] * (outcomes[arm] - means[arm][cell])
            if arm in target_arms(self.estimand):
                influence += cells.matched(arm, 1) * (means[TREATED] - means[CONTROL] - estimate)[cell]
            squares += float(influence @ influence)
        return squares / float(weights[TREATED].sum()) ** 2

    def _cells(self, ratio: int) -> Cells:
        levels, population = self.options.levels, self.options.quantiles
        return choose_cells(self.sample, self.covariates, levels, population, ratio, self.estimand)

    def _settings(self, cells: Cells) -> dict[str, object]:
        return {"levels": cells.levels, "quantiles": self.options.quantiles}

    def _weights(self, cells: Cells, ratio: int, uses: Callable[[int], Floats]) -> tuple[list[Floats], int]:
        """``uses(arm)`` is the weight that the arm's matched rows give to each row of the other arm."""
        weights = [np.zeros(size) for size in self.sample.size]
        unmatched = 0
        for arm in target_arms(self.estimand):
            matched = cells.matched(arm, ratio)
            if matched.sum() < FEWEST_ROWS:
                raise InputError(
                    f"Only {matched.sum()} of {len(matched):,} {ARM_NAMES[arm]} rows found a match at "
                    f"{cells.levels} levels for each covariate. Use fewer covariates or levels, or use aipw."
                )
            weights[arm] += matched
            weights[1 - arm] += uses(arm)
            unmatched += int((~matched).sum())
        return weights, unmatched

    def _ancova(self, method: Method, weights: list[Floats]) -> Effect:
        return ancova(method, self.sample, self.terms, weights, self.estimand, self.confidence_level)


def nearest_uses(seekers: Floats, pool: Floats, ratio: int) -> Floats:
    """How often each row of the pool is among a seeker's ``ratio`` nearest. Tied rows share their uses."""
    scores, score_of_row, counts = np.unique(pool, return_inverse=True, return_counts=True)
    scores, counts = np.r_[-np.inf, scores, np.inf], np.r_[1, counts, 1]
    above = np.searchsorted(scores, seekers)
    below = above - 1
    wanted = np.full(len(seekers), ratio)
    uses = np.zeros(len(scores))
    while wanted.any():
        upward = scores[above] - seekers < seekers - scores[below]
        nearest = np.where(upward, above, below)
        taken = np.minimum(wanted, counts[nearest])
        uses += np.bincount(nearest, taken, len(scores))
        wanted -= taken
        above += upward & (wanted > 0)
        below -= ~upward & (wanted > 0)
    return np.asarray((uses / counts)[score_of_row + 1], dtype=np.float64)


def _drawn_uses(cells: Cells, arm: int, ratio: int, rng: np.random.Generator) -> Floats:
    """Give each matched row ``ratio`` distinct rows of its cell: a run in a shuffled ring of them."""
    pool = cells.of_row[1 - arm]
    sizes = cells.sizes[1 - arm]
    shuffled = rng.permutation(len(pool))
    by_cell = shuffled[np.argsort(pool[shuffled], kind="stable")]
    cell = cells.of_row[arm][cells.matched(arm, ratio)]
    first = (np.cumsum(sizes) - sizes)[cell]
    offset = rng.integers(sizes[cell])
    uses = np.zeros(len(pool))
    for step in range(ratio):
        uses += np.bincount(by_cell[first + (offset + step) % sizes[cell]], minlength=len(pool))
    return uses
