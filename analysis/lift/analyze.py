"""A table of treated and untreated rows to the lift, with the checks that say how far to trust it."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import get_args

import numpy as np

from analysis.interval import Interval, check_confidence_level
from analysis.lift.ancova import ancova
from analysis.lift.arms import Level
from analysis.lift.cells import Population
from analysis.lift.effect import MATCHING_METHODS, Effect, Method, MethodOrAll
from analysis.lift.matching import Matching, MatchingOptions
from analysis.lift.overlap import (
    ArmOverlap,
    CovariateBalance,
    Histogram,
    balance_warnings,
    hardly_overlap,
    measure_balance,
    measure_overlap,
    overlap_warnings,
)
from analysis.lift.propensity import fit_propensity
from analysis.lift.sample import ARMS, OUTCOME, level_name
from analysis.lift.sensitivity import Sensitivity, measure_sensitivity
from analysis.lift.table import Question, Study, open_study, read_study
from analysis.lift.terms import ARM_NAMES, Estimand, Terms, choose_terms, target_arms
from analysis.lift.weighting import Weighting
from bidlift.errors import InputError, listing
from bidlift.report import Result
from bidlift.tables import ReadOptions, TableLike
from bidlift.wording import names_keywords

METHODS: tuple[Method, ...] = get_args(Method)
_SMALL_ARM = 50
_FEW_INFLUENTIAL = 8


@dataclass(frozen=True)
class LiftResult(Result):
    _report = "analysis.lift.report"

    method: MethodOrAll
    estimand: Estimand
    confidence_level: float
    outcome: str
    treatment: str
    levels: tuple[str, str]
    """Control, then treated, as in every pair here."""
    effects: dict[str, Effect]
    """By method. The first is the one that the result stands on: with "all", AIPW."""
    skipped: dict[str, str]
    """With "all", the methods that could not run, and why."""
    means: tuple[float, ...]
    overlap: tuple[ArmOverlap, ...]
    histograms: tuple[Histogram, ...]
    balance: tuple[CovariateBalance, ...]
    sensitivity: Sensitivity
    missing: dict[str, int]
    dropped_covariates: dict[str, str]
    poor_overlap: bool
    extrapolated: bool
    """Most rows of an arm have hardly any peers, so the estimate is the models' guess."""
    warnings: tuple[str, ...]

    @property
    def effect(self) -> Effect:
        return next(iter(self.effects.values()))

    @property
    def estimate(self) -> float:
        return self.effect.estimate

    @property
    def standard_error(self) -> float:
        return self.effect.standard_error

    @property
    def interval(self) -> Interval:
        return self.effect.interval

    @property
    def rows(self) -> int:
        return sum(arm.rows for arm in self.overlap)

    @property
    def target_rows(self) -> int:
        """How many rows the estimate is a mean over. Times the estimate, that gives the total lift."""
        return sum(self.overlap[arm].rows for arm in target_arms(self.estimand)) - self.effect.unmatched


@names_keywords
def sales_lift(
    table: TableLike,
    *,
    outcome: str,
    treatment: str,
    covariates: Sequence[str],
    treated: Level | None = None,
    control: Level | None = None,
    outcome_covariates: Sequence[str] | None = None,
    categorical: Sequence[str] = (),
    estimand: Estimand = "att",
    method: MethodOrAll = "aipw",
    ratio: int | None = None,
    levels: int | None = None,
    quantiles: Population = "treated",
    confidence_level: float = 0.95,
    rng: int | np.random.Generator | None = 0,
    reading: ReadOptions | None = None,
) -> LiftResult:
    """Estimate what a treatment did to an outcome, given the covariates, as ``bidlift lift``.

    The methods are those that Hankin, Chan and Perry (2020) compare.

    Args:
        table: One row for each household or user. A path, a pandas or polars DataFrame, or a mapping of
            columns.
        outcome: The column of sales, or of yes and no.
        treatment: The column that says who was treated.
        covariates: The columns that were known before the treatment, for the models and the matching.
        treated: The level that means treated, if that is not plain.
        control: The level to compare it with.
        outcome_covariates: Other covariates for the outcome model.
        categorical: Covariates whose numbers are codes, not amounts.
        estimand: The effect on the treated ("att"), or on everyone ("ate").
        method: "aipw", "ipw", "psm", "cem", "strata" or "ancova". "all" shows the others beside aipw.
        ratio: Matches for each row. By default 3 for psm, and 1 for cem.
        levels: Bins for each number in matching. By default the finest that match.
        quantiles: Whose quantiles cut those bins: "treated" or "all".
        confidence_level: The level of the intervals, between 0 and 1.
        rng: A seed, or a NumPy generator.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> table = {"sales": [1, 2, 3, 4, 5, 3, 4, 5, 6, 7], "saw_ad": [0] * 5 + [1] * 5}
    >>> result = bidlift.sales_lift(table, outcome="sales", treatment="saw_ad", covariates=[])
    >>> round(result.estimate, 6)
    2.0
    """
    check_confidence_level(confidence_level)
    if estimand not in get_args(Estimand):
        raise InputError(f"The estimand must be att or ate, not {estimand!r}.")
    if method not in (*METHODS, "all"):
        raise InputError(f"The method must be {', '.join(METHODS)} or all, not {method!r}.")
    options = MatchingOptions(ratio, levels, quantiles, rng)
    in_outcome_model = covariates if outcome_covariates is None else outcome_covariates
    question = Question(outcome, treatment, treated, control, covariates, in_outcome_model, categorical)
    with ExitStack() as files:
        study = read_study(open_study(table, reading), question, files)
        return _Analysis(study, estimand, options, confidence_level).result(method)


class _Analysis:
    """Every method starts from the propensity model, because none is safe without overlap."""

    def __init__(self, study: Study, estimand: Estimand, options: MatchingOptions, level: float) -> None:
        self._study, self._estimand, self._options, self._level = study, estimand, options, level
        self._terms = choose_terms(study, estimand)
        self._propensity = fit_propensity(study.sample, self._terms, estimand)
        self._weighting = Weighting(study.sample, self._terms, self._propensity, estimand)

    def result(self, method: MethodOrAll) -> LiftResult:
        study, terms, weighting = self._study, self._terms, self._weighting
        effects, skipped = self._compare() if method == "all" else ({str(method): self._effect(method)}, {})
        effect = next(iter(effects.values()))
        overlap = measure_overlap(weighting.histograms, weighting.arms)
        balance = measure_balance(terms, effect.arms)
        poor_overlap = overlap_warnings(overlap, self._estimand)
        target_rows = sum(study.sample.size[arm] for arm in target_arms(self._estimand))
        warnings = (
            *poor_overlap,
            *balance_warnings(balance),
            *([] if poor_overlap else _influence_warnings(effect)),
            *_method_warnings(effects, target_rows),
            *(f"{name} was not run. {reason}" for name, reason in skipped.items()),
            *self._propensity.warnings,
            *_sample_warnings(study, terms),
        )
        covariates = list(study.sample.covariates().values())
        return LiftResult(
            method=method,
            estimand=self._estimand,
            confidence_level=self._level,
            outcome=study.question.outcome,
            treatment=study.question.treatment,
            levels=(level_name(study.arms.control[0]), level_name(study.arms.treated[0])),
            effects=effects,
            skipped=skipped,
            means=tuple(float(g[0, OUTCOME] / g[0, 0] + study.sample.shift[OUTCOME]) for g in terms.grams),
            overlap=overlap,
            histograms=weighting.histograms,
            balance=balance,
            sensitivity=measure_sensitivity(effect, terms, weighting.arms, covariates),
            missing=study.missing,
            dropped_covariates=terms.dropped,
            poor_overlap=bool(poor_overlap),
            extrapolated=hardly_overlap(overlap, self._estimand),
            warnings=warnings,
        )

    def _compare(self) -> tuple[dict[str, Effect], dict[str, str]]:
        effects: dict[str, Effect] = {}
        skipped: dict[str, str] = {}
        for method in METHODS:
            try:
                effects[method] = self._effect(method)
            except InputError as error:
                skipped[method] = str(error)
        return effects, skipped

    def _effect(self, method: Method) -> Effect:
        sample = self._study.sample
        if method == "aipw" or method == "ipw":
            return self._weighting.effect(method, self._level)
        if method == "ancova":
            return ancova(method, sample, self._terms, None, self._estimand, self._level)
        covariates = [sample.covariates()[name] for name in self._study.question.covariates]
        matching = Matching(sample, self._terms, covariates, self._estimand, self._options, self._level)
        if method == "psm":
            return matching.by_propensity(self._propensity)
        return matching.by_cells() if method == "cem" else matching.within_strata()


def _influence_warnings(effect: Effect) -> list[str]:
    if effect.influential_rows >= _FEW_INFLUENTIAL:
        return []
    return [
        f"A few rows decide the result: its standard error rests on about {effect.influential_rows:.0f} of "
        "them, so the interval is unreliable. Look for extreme values, such as 99999 for unknown, or for "
        "an outcome that is too rare."
    ]


def _method_warnings(effects: dict[str, Effect], target_rows: int) -> list[str]:
    warnings = []
    if matched := [name for name in effects if name in MATCHING_METHODS]:
        warnings.append(
            f"Matching ({', '.join(matched)}) has no valid standard error: it ignores the matching step, so "
            "the interval is too narrow. Rely on that of aipw."
        )
    if list(effects) == ["ancova"]:
        warnings.append("ANCOVA is biased if those likelier to be treated also respond more. Prefer aipw.")
    warnings += [
        f"{name} left out {effect.unmatched:,} of {target_rows:,} rows for want of a match, so its estimate "
        "is for the others only."
        for name, effect in effects.items()
        if effect.unmatched
    ]
    return warnings


def _sample_warnings(study: Study, terms: Terms) -> list[str]:
    warnings = list(study.warnings)
    for reason, why in (("constant", "as constant"), ("collinear", "as collinear with those before")):
        if names := [repr(name) for name, cause in terms.dropped.items() if cause == reason]:
            warnings.append(f"Dropped covariates {why}: {listing(names, most=10)}.")
    if len(terms.propensity) == len(terms.outcome) == 1:
        warnings.append("With no covariates this is a plain difference, which needs a randomised treatment.")
    for arm in ARMS:
        gram, size = terms.grams[arm], study.sample.size[arm]
        if size < _SMALL_ARM:
            warnings.append(f"With only {size} {ARM_NAMES[arm]} rows, the interval is likely too narrow.")
        elif gram[OUTCOME, OUTCOME] - gram[0, OUTCOME] ** 2 / size <= 1e-12 * gram[OUTCOME, OUTCOME]:
            warnings.append(
                f"The outcome is the same in every {ARM_NAMES[arm]} row. Check that it was recorded."
            )
    return warnings
