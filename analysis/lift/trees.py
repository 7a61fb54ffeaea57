"""AIPW with boosted trees for both models, cross-fitted: no row is predicted by a model that saw it.

The method is the double machine learning of Chernozhukov and others (2018), with each arm's weights
scaled to sum to one. The outcome's trees start from its spline model, so that they have only thresholds
and interactions left to learn. Alone, they flatten a steep trend at its ends, where targeting aims.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.lift.ancova import summarise
from analysis.lift.effect import Effect, Method
from analysis.lift.influence import Influences
from analysis.lift.linear import regress, unit
from analysis.lift.overlap import Histogram
from analysis.lift.propensity import odds_against
from analysis.lift.sample import ARMS, CONTROL, OUTCOME, TREATED, Covariate, Floats, Mask, Sample
from analysis.lift.terms import Estimand, Terms, target_arms
from analysis.lift.weighting import weights_from

FEWEST_ROWS = 50
MOST_ROWS = 5_000_000
MOST_CELLS = 100_000_000
FOLDS = 5
MOST_TREES = 400
PATIENCE = 15
_SETTINGS = {
    "num_leaves": 8,
    "learning_rate": 0.1,
    "min_data_in_leaf": 20,
    "max_bin": 255,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
_ROWS_FOR_ONE_SPLIT = 20_000
_ROWS_FOR_THREADS = 200_000
# A propensity of 0.99, between arms of one size.
_LARGEST_ODDS = 99


def splits_for(rows: int) -> int:
    """On a small table the split into folds moves the estimate, so three splits' predictions are averaged."""
    return 1 if rows >= _ROWS_FOR_ONE_SPLIT else 3


def settings_for(rows: int) -> dict[str, Any]:
    """On a small table threads cost more than they save. Zero means one for each core."""
    return _SETTINGS | {"num_threads": 0 if rows >= _ROWS_FOR_THREADS else 1}


def tree_obstacle(sample: Sample, covariates: int) -> str | None:
    """Why trees cannot be grown for this study on this machine, if they cannot."""
    rows = sum(sample.size)
    if min(sample.size) < FEWEST_ROWS:
        return f"Trees need {FEWEST_ROWS} rows in each arm."
    if rows > MOST_ROWS or rows * covariates > MOST_CELLS:
        return f"Trees work in memory, on up to {MOST_ROWS:,} rows and {MOST_CELLS:,} cells: try a sample."
    try:
        import lightgbm  # noqa: F401
    except OSError:
        return "Trees need the system's OpenMP library: install libgomp1 on Debian, or libomp on macOS."
    return None


class Trees:
    """Both arms' rows in one run, the controls first. ``sample`` has its curves, and no counts."""

    def __init__(
        self,
        sample: Sample,
        terms: Terms,
        covariates: Sequence[Covariate],
        estimand: Estimand,
        rng: np.random.Generator,
    ) -> None:
        self._sample = sample
        self._terms = terms
        self._covariates = covariates
        self._rng = rng
        self._estimand = estimand
        self._arm = np.repeat(ARMS, sample.size)
        self._outcome = self._for_all_rows(unit(OUTCOME, sample.width))
        splits = [self._split() for _ in range(splits_for(len(self._arm)))]
        log_odds = np.mean([self._log_odds(folds) for folds in splits], axis=0)
        # An arm that needs no model predicts zero, which leaves its weighted mean.
        self._predictions = np.zeros((len(ARMS), len(self._arm)))
        for arm in (1 - target for target in target_arms(estimand)):
            self._predictions[arm] = np.mean([self._predict(arm, folds) for folds in splits], axis=0)
        self.histograms = (Histogram(), Histogram())
        self.capped = 0
        self._weights = [self._weigh(arm, log_odds[self._arm == arm]) for arm in ARMS]
        self.arms = tuple(summarise(sample, arm, self._weights[arm]) for arm in ARMS)

    def effect(self, method: Method, confidence_level: float) -> Effect:
        means, influence = zip(*map(self._mean, ARMS), strict=True)
        influences = Influences(self._sample)
        start = 0
        for arm in ARMS:
            for block, counts in self._sample.weighted_blocks(arm):
                rows = slice(start, start + len(counts))
                influences.add(arm, block, counts, np.stack([one[rows] for one in influence]))
                start = rows.stop
        return influences.effect(method, means, self.arms, confidence_level)

    def _mean(self, arm: int) -> tuple[float, Floats]:
        """The target rows' mean outcome in this arm, and each row's influence on it."""
        target = np.isin(self._arm, target_arms(self._estimand))
        own = self._arm == arm
        predictions = self._predictions[arm]
        predicted = predictions[target].mean()
        shares = self._weights[arm] / self.arms[arm].total
        residuals = (self._outcome - predictions)[own]
        influence = target * (predictions - predicted) / target.sum()
        influence[own] += shares * (residuals - shares @ residuals)
        return float(predicted + shares @ residuals), influence

    def _weigh(self, arm: int, log_odds: Floats) -> Floats:
        self.histograms[arm].add(log_odds)
        odds = odds_against(log_odds, arm)
        cap = _LARGEST_ODDS * max(1, self._sample.size[1 - arm] / self._sample.size[arm])
        if 1 - arm in target_arms(self._estimand):
            self.capped += int((odds > cap).sum())
        return weights_from(np.minimum(odds, cap), arm, self._estimand)[0]

    def _split(self) -> Floats:
        """Each row's fold. Every fold has the arms in the same proportion."""
        return np.concatenate([self._rng.permutation(size) % FOLDS for size in self._sample.size])

    def _log_odds(self, folds: Floats) -> Floats:
        size = self._sample.size
        log_odds = np.full(len(folds), math.log(size[TREATED] / size[CONTROL]))
        if (features := self._features(self._terms.propensity)) is not None:
            for fold in range(FOLDS):
                held_out = folds == fold
                log_odds[held_out] = features.boost("binary", self._arm, ~held_out, held_out, self._rng)
        return log_odds

    def _predict(self, arm: int, folds: Floats) -> Floats:
        own = self._arm == arm
        features = self._features(self._terms.outcome)
        predictions = np.empty(len(folds))
        for fold, start in enumerate(self._spline_predictions(arm, folds[own])):
            held_out = folds == fold
            training = own & ~held_out
            # A far-out row must not carry a slope beyond all the outcomes that were seen.
            start = start.clip(self._outcome[training].min(), self._outcome[training].max())
            predictions[held_out] = start[held_out]
            residuals = self._outcome - start
            # LightGBM keeps its targets in single precision.
            if features is not None and (scale := residuals[training].std()) > 0:
                boosted = features.boost("l2", residuals / scale, training, held_out, self._rng)
                predictions[held_out] += scale * boosted
        return predictions

    def _spline_predictions(self, arm: int, folds: Floats) -> Floats:
        """For each fold, what the spline model that was fitted without it predicts for every row."""
        grams = np.stack([self._terms.penalised(self._terms.grams[arm])] * FOLDS)
        for block, fold_of in self._sample.weighted_blocks(arm, folds):
            for fold in range(FOLDS):
                part = block[:, fold_of == fold]
                grams[fold] -= part @ part.T
        # The other folds may lack a rare level.
        slight = np.diag(0.01 * self._terms.spread() ** 2)
        return self._for_all_rows(
            np.stack([regress(gram + slight, self._terms.outcome)[0] for gram in grams])
        )

    def _for_all_rows(self, models: Floats) -> Floats:
        return np.hstack([models @ block for arm in ARMS for block in self._sample.blocks(arm)])

    def _features(self, model: list[int]) -> "_Features | None":
        own = [covariate for covariate in self._covariates if set(covariate.terms) & set(model)]
        return _Features(self._sample, own) if own else None


class _Features:
    def __init__(self, sample: Sample, covariates: Sequence[Covariate]) -> None:
        import lightgbm

        self._matrix = np.empty((sum(sample.size), len(covariates)))
        for at, covariate in enumerate(covariates):
            self._matrix[:, at] = np.concatenate([sample.values(arm, covariate.name) for arm in ARMS])
        self._settings = settings_for(len(self._matrix))
        categories = [at for at, covariate in enumerate(covariates) if covariate.levels is not None]
        # Cut into bins once, for all the folds. The bins depend on no outcome.
        self._binned = lightgbm.Dataset(self._matrix, categorical_feature=categories, params=self._settings)

    def boost(
        self, objective: str, target: Floats, training: Mask, wanted: Mask, rng: np.random.Generator
    ) -> Floats:
        """Grow trees on the training rows, until they stop gaining on a random fifth of them."""
        import lightgbm

        rows = np.flatnonzero(training)
        checks = rng.permutation(len(rows)) % 5 == 0
        growing, checking = (
            self._binned.subset(part.tolist()).construct().set_label(target[part])
            for part in (rows[~checks], rows[checks])
        )
        trees = lightgbm.train(
            self._settings | {"objective": objective},
            growing,
            MOST_TREES,
            valid_sets=[checking],
            callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
        )
        threads = self._settings["num_threads"]
        return np.asarray(trees.predict(self._matrix[wanted], raw_score=True, num_threads=threads))
