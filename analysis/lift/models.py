"""The choice among linear models, splines and trees: the simplest that fits, unless one is named."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.lift.curves import Curve, find_curves, with_curves
from analysis.lift.effect import MethodOrAll, Model, ModelOrAuto
from analysis.lift.misfit import Misfit, draw_for_tests, find_misfits, steps
from analysis.lift.overlap import measure_overlap, weights_rest_on_few
from analysis.lift.propensity import Propensity, solve_logistic
from analysis.lift.table import Study
from analysis.lift.terms import Estimand, Terms
from analysis.lift.trees import Trees, tree_obstacle
from analysis.lift.weighting import Weighting
from bidlift.errors import InputError, listing

_ROWS_FOR_A_TERM = 10
_MOST_CURVE_TERMS = 300


@dataclass(frozen=True)
class Choice:
    model: Model
    reason: str
    """Why ``auto`` did not keep the linear models."""
    misfit: str
    """What the chosen models still fail to follow, and what to do."""


class Models:
    def __init__(
        self,
        study: Study,
        terms: Terms,
        propensity: Propensity,
        estimand: Estimand,
        rng: int | np.random.Generator | None,
    ) -> None:
        self._sample = study.sample
        self._terms = terms
        self._propensity = propensity
        self._estimand = estimand
        self._rng = rng
        self._randomised = study.question.randomised is not None
        self._has_copies = study.has_copies
        self._covariates = list(study.covariates().values())
        self._drawn = draw_for_tests(study.sample)
        self._curves = find_curves(self._drawn, terms, self._covariates)
        self._misfits = find_misfits(self._drawn, terms, estimand, self._curves, Curve.terms)
        self._fitted: dict[Model, Weighting | Trees] = {}
        self.warnings: list[str] = []

    def choose(self, asked: ModelOrAuto, method: MethodOrAll) -> Choice:
        # After a draw by lot, a misfit biases nothing. Among copies of rows, every model seems to misfit.
        if self._randomised or self._has_copies:
            return Choice("linear" if asked == "auto" else asked, "", "")
        linear = _describe(self._misfits)
        if asked == "trees":
            return Choice("trees", "", "")
        if method not in ("aipw", "ipw", "all"):
            return Choice("linear", "", linear and f"Linear models misfit: {linear}. Use --method aipw.")
        if asked == "auto" and not linear and self._rests_on_few():
            linear = "their weights rest on a few rows"
        if asked == "linear" or (asked == "auto" and not linear):
            return Choice("linear", "", linear and f"Linear models misfit: {linear}. Use --model auto.")
        return self._beyond_linear(
            asked, method, f"Linear models misfit: {linear}." if asked == "auto" else ""
        )

    def fitted(self, model: Model) -> Weighting | Trees:
        if model not in self._fitted:
            self._fitted[model] = self._fit(model)
        return self._fitted[model]

    def _rests_on_few(self) -> bool:
        """No test can tell one far-out row from noise, but its weight gives it away."""
        linear = self.fitted("linear")
        return weights_rest_on_few(measure_overlap(linear.histograms, linear.arms))

    def _beyond_linear(self, asked: ModelOrAuto, method: MethodOrAll, reason: str) -> Choice:
        drawn, terms = with_curves(self._drawn, self._terms, self._affordable_curves())
        splines = _describe(find_misfits(drawn, terms, self._estimand, self._curves, steps))
        if not splines:
            return Choice("splines", reason, "")
        if method == "ipw":
            return Choice("splines", reason, f"Splines misfit: {splines}. Use --method aipw.")
        if obstacle := tree_obstacle(self._sample, len(self._covariates)):
            return Choice("splines", reason, f"Splines misfit: {splines}. {obstacle}")
        if asked == "splines":
            return Choice("splines", reason, f"Splines misfit: {splines}. Use --model trees.")
        return Choice("trees", f"{reason} So do splines.", "")

    def _fit(self, model: Model) -> Weighting | Trees:
        sample, terms, estimand = self._sample, self._terms, self._estimand
        if model == "linear":
            return Weighting(sample, terms, self._propensity, estimand, cautious=self._randomised)
        if model == "splines":
            sample, terms = with_curves(sample, terms, self._affordable_curves())
            propensity = Propensity(*solve_logistic(sample, terms)[:2], warnings=[])
            return Weighting(sample, terms, propensity, estimand, cautious=True)
        if obstacle := tree_obstacle(sample, len(self._covariates)):
            raise InputError(f"{obstacle} Use --model splines.")
        sample, terms = with_curves(sample.drawn(), terms, self._affordable_curves())
        trees = Trees(sample, terms, self._covariates, estimand, np.random.default_rng(self._rng))
        if trees.capped:
            self.warnings.append(f"The weights of {trees.capped:,} of the rows were capped.")
        return trees

    def _affordable_curves(self) -> list[Curve]:
        """Those that are plainly needed, then the likeliest others, while the smaller arm can bear them."""
        by_name = {curve.name: curve for curve in self._curves}
        room = min(min(self._sample.size) / _ROWS_FOR_A_TERM, _MOST_CURVE_TERMS)
        chosen: list[Curve] = []
        for misfit in self._misfits:
            curve = by_name.pop(misfit.labels[0], None) if len(misfit.labels) == 1 else None
            if curve and (misfit.clear or curve.width <= room or not chosen):
                chosen.append(curve)
                room -= curve.width
        return chosen


def _describe(misfits: Sequence[Misfit]) -> str:
    parts = []
    for in_propensity, subject in ((True, "who was treated"), (False, "the outcome")):
        clear = [one for one in misfits if one.clear and one.in_propensity == in_propensity]
        # A curve that is left out also shows as interactions, so those are named only by themselves.
        clear = [one for one in clear if len(one.labels) == 1] or clear
        if names := dict.fromkeys(" with ".join(map(repr, one.labels)) for one in clear):
            parts.append(f"{subject} on {listing(names, most=3)}")
    return f"they miss the dependence of {', and of '.join(parts)}" if parts else ""
