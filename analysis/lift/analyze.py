"""A table of treated and untreated rows to the lift, with the checks that say how far to trust it."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import get_args

import numpy as np

from analysis.interval import check_confidence_level
from analysis.lift import checks, overlap
from analysis.lift import randomised as by_lot
from analysis.lift.ancova import ancova
from analysis.lift.arms import Level
from analysis.lift.cells import Population
from analysis.lift.effect import Effect, Method, MethodOrAll, ModelOrAuto
from analysis.lift.matching import Matching, MatchingOptions, rows_to_match
from analysis.lift.models import Models
from analysis.lift.peers import fit_comparable
from analysis.lift.propensity import fit_propensity
from analysis.lift.question import Question
from analysis.lift.result import LiftResult
from analysis.lift.sample import CONSTANT, OUTCOME, level_name
from analysis.lift.sensitivity import measure_sensitivity
from analysis.lift.table import Study, open_study, read_study
from analysis.lift.terms import Estimand, choose_terms, target_arms
from analysis.lift.weighting import Weighting
from bidlift.errors import InputError
from bidlift.tables import ReadOptions, TableLike
from bidlift.wording import names_keywords

METHODS: tuple[Method, ...] = get_args(Method)


@names_keywords
def sales_lift(
    table: TableLike,
    *,
    outcome: str,
    treatment: str,
    covariates: Sequence[str] | None = None,
    treated: Level | None = None,
    control: Level | None = None,
    outcome_covariates: Sequence[str] | None = None,
    categorical: Sequence[str] = (),
    estimand: Estimand = "att",
    method: MethodOrAll = "aipw",
    model: ModelOrAuto = "auto",
    weight: str | None = None,
    randomised: float | None = None,
    exposure: str | None = None,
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
            Only a randomised study may leave them out.
        treated: The level that means treated, if that is not plain.
        control: The level to compare it with.
        outcome_covariates: Other covariates for the outcome model.
        categorical: Covariates whose numbers are codes, not amounts.
        estimand: The effect on the treated ("att"), or on everyone ("ate").
        method: "aipw", "ipw", "psm", "cem", "strata" or "ancova". "all" shows the others beside aipw.
        model: "linear", "splines" or "trees", for aipw's two models. "auto" takes the first that fits.
        weight: The column that says how many people each row stands for, all with the row's values.
        randomised: For a holdout that was drawn by lot, the share that was to be treated, such as 0.9.
        exposure: In such a study, the column that says who saw the ads, for the effect on each of them.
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
    _check_model(model, method)
    _check_design(randomised, exposure, covariates, method)
    options = MatchingOptions(ratio, levels, quantiles, rng)
    covariates = [] if covariates is None else covariates
    question = Question(
        outcome=outcome,
        treatment=treatment,
        treated=treated,
        control=control,
        covariates=covariates,
        outcome_covariates=covariates if outcome_covariates is None else outcome_covariates,
        categorical=categorical,
        weight=weight,
        exposure=exposure,
        randomised=randomised,
    )
    with ExitStack() as files:
        study = read_study(open_study(table, reading), question, files)
        return _Analysis(study, estimand, method, model, options, confidence_level).result()


def _check_model(model: ModelOrAuto, method: MethodOrAll) -> None:
    if model not in get_args(ModelOrAuto):
        raise InputError(f"The model must be auto, linear, splines or trees, not {model!r}.")
    allowed = {"splines": ("aipw", "ipw", "all"), "trees": ("aipw", "all")}
    if method not in allowed.get(model, (method,)):
        raise InputError(f"--method {method} cannot use {model}. Leave out --model or --method.")


def _check_design(
    randomised: float | None, exposure: str | None, covariates: Sequence[str] | None, method: MethodOrAll
) -> None:
    if randomised is None:
        if covariates is None:
            raise InputError(
                "Name what was known before the treatment with --covariates. Or, if the holdout was drawn by "
                "lot, give the share that was to be treated with --randomised."
            )
        if exposure is not None:
            raise InputError("--exposure is for a holdout drawn by lot. Give --randomised too.")
    elif not 0 < randomised < 1:
        raise InputError(f"--randomised takes the treated share, such as 0.9 for 90%, not {randomised:g}.")
    elif method != "aipw":
        raise InputError("A holdout drawn by lot needs no matching or weighting. Leave out --method.")


class _Analysis:
    """Every method starts from the propensity model, because none is safe without overlap."""

    def __init__(
        self,
        study: Study,
        estimand: Estimand,
        method: MethodOrAll,
        model: ModelOrAuto,
        options: MatchingOptions,
        level: float,
    ) -> None:
        self._study = study
        self._estimand = estimand
        self._method = method
        self._options = options
        self._level = level
        self._randomised = study.question.randomised is not None
        self._faults = list(study.faults)
        self._warnings: list[str] = []
        if self._randomised:
            self._terms = by_lot.adjusting_terms(study, choose_terms(study))
            self._propensity = fit_propensity(study.sample, self._terms, estimand)
        else:
            self._terms, self._propensity, self._warnings = fit_comparable(study, estimand)
        self._models = Models(study, self._terms, self._propensity, estimand, options.rng)
        self._choice = self._models.choose(model, method)

    def result(self) -> LiftResult:
        study, terms, method = self._study, self._terms, self._method
        effects, skipped = self._compare() if method == "all" else ({str(method): self._effect(method)}, {})
        effect = next(iter(effects.values()))
        weighting = self._models.fitted(self._choice.model)
        arms = overlap.measure_overlap(weighting.histograms, weighting.arms)
        balance = overlap.measure_balance(terms, effect.arms)
        exposure = by_lot.measure_exposure(study, terms, effect, self._level)
        split = self._check_split()
        poor_overlap = self._check_weights(arms, effect)
        target_rows = sum(study.sample.size[arm] for arm in target_arms(self._estimand))
        warnings = (
            *self._warnings,
            *filter(None, [self._choice.misfit]),
            *self._models.warnings,
            *([] if self._randomised else overlap.balance_warnings(balance, effect.model)),
            *by_lot.exposure_warnings(exposure),
            *checks.method_warnings(effects, target_rows),
            *(f"{name} was not run. {reason}" for name, reason in skipped.items()),
            *self._propensity.warnings,
            *checks.sample_warnings(study, terms),
        )
        means = (gram[CONSTANT, OUTCOME] / gram[CONSTANT, CONSTANT] for gram in terms.grams)
        return LiftResult(
            method=method,
            estimand=self._estimand,
            confidence_level=self._level,
            outcome=study.question.outcome,
            treatment=study.question.treatment,
            levels=(level_name(study.arms.control[0]), level_name(study.arms.treated[0])),
            effects=effects,
            skipped=skipped,
            means=tuple(float(mean + study.sample.shift[OUTCOME]) for mean in means),
            overlap=arms,
            histograms=weighting.histograms,
            balance=balance,
            sensitivity=measure_sensitivity(effect, terms, weighting.arms, list(study.covariates().values())),
            missing=study.missing,
            dropped_covariates=terms.dropped,
            poor_overlap=poor_overlap,
            extrapolated=overlap.hardly_overlap(arms, self._estimand),
            choice=self._choice,
            measure=study.measure,
            columns=study.question.columns(),
            split=split,
            exposure=exposure,
            faults=(*self._faults, *checks.constant_outcome_faults(study, terms)),
            warnings=warnings,
        )

    def _check_split(self) -> by_lot.Split | None:
        if self._study.question.randomised is None:
            return None
        split, faults = by_lot.check_split(self._study, self._study.question.randomised)
        self._faults += [*faults, *by_lot.unlike_arms(self._terms)]
        return split

    def _check_weights(self, arms: Sequence[overlap.ArmOverlap], effect: Effect) -> bool:
        """Note what the weights show, and say whether the overlap is poor."""
        poor = overlap.overlap_warnings(arms, self._estimand)
        self._warnings += poor or checks.influence_warnings(effect)
        faults = overlap.overlap_faults(arms, self._estimand, effect.model)
        self._faults += faults or checks.influence_faults(effect)
        return bool(poor or faults)

    def _compare(self) -> tuple[dict[str, Effect], dict[str, str]]:
        # The result stands on AIPW, so its refusal is the study's.
        effects = {"aipw": self._effect("aipw")}
        skipped: dict[str, str] = {}
        for method in METHODS[1:]:
            try:
                effects[method] = self._effect(method)
            except InputError as error:
                skipped[method] = str(error)
        return effects, skipped

    def _effect(self, method: Method) -> Effect:
        if method == "aipw" or method == "ipw":
            # Weights from trees have no valid standard error without an outcome model.
            model = "splines" if (method, self._choice.model) == ("ipw", "trees") else self._choice.model
            effect = replace(self._models.fitted(model).effect(method, self._level), model=model)
            return self._no_wider(effect) if self._randomised else effect
        sample = self._study.sample
        if method == "ancova":
            return ancova(method, sample, self._terms, None, self._estimand, self._level)
        covariates = [sample.covariates()[name] for name in self._study.question.covariates]
        rows = rows_to_match(sample)
        matching = Matching(rows, self._terms, covariates, self._estimand, self._options, self._level)
        if method == "psm":
            return matching.by_propensity(self._propensity)
        return matching.by_cells() if method == "cem" else matching.within_strata()

    def _no_wider(self, adjusted: Effect) -> Effect:
        """In a randomised study, covariates are used only if they narrow the interval."""
        terms = replace(self._terms, outcome=[CONSTANT])
        weighting = Weighting(self._study.sample, terms, self._propensity, self._estimand, cautious=True)
        plain = weighting.effect("aipw", self._level)
        narrower = min(plain, adjusted, key=lambda effect: effect.standard_error)
        return replace(narrower, model=adjusted.model, unadjusted_error=plain.standard_error)
