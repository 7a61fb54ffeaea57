"""Which terms enter each model, and whether the arms can be compared on them at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.lift.linear import gram_of, independent, regress, unit
from analysis.lift.sample import ARMS, CONSTANT, CONTROL, OUTCOME, TREATED, Covariate, Floats, Mask, Sample
from analysis.lift.table import Study
from bidlift.errors import InputError, listing
from bidlift.tables.names import fold

Estimand = Literal["att", "ate"]

FEWEST_ROWS = 5
ARM_NAMES = ("control", "treated")


@dataclass(frozen=True)
class Terms:
    grams: tuple[Floats, ...]
    """For each arm, the sums of products of all terms."""
    labels: dict[int, str]
    propensity: list[int]
    outcome: list[int]
    dropped: dict[str, str]
    """The covariates and levels that a model leaves out, and why."""
    ridge: Floats
    """The penalty on each term's squared coefficient. Only the terms of curves have one."""

    def penalised(self, gram: Floats) -> Floats:
        return gram + np.diag(self.ridge)

    def spread(self) -> Floats:
        """Each term's standard deviation: the root of the mean of the two arms' variances."""
        variances = [gram.diagonal() / gram[0, 0] - (gram[0] / gram[0, 0]) ** 2 for gram in self.grams]
        return np.asarray(np.sqrt(np.maximum(np.mean(variances, axis=0), 0)))


class SeparationError(InputError):
    """Some rows of an arm have no peers in the other: where ``direction @ block`` is beyond ±1."""

    def __init__(self, arm: int, reason: str, direction: Floats, hint: str = "") -> None:
        advice = "Remove those rows, merge or leave out the covariate, or add comparable controls."
        if arm == CONTROL:
            advice = "Ask for --estimand att, which does not need them, or remove those rows."
        super().__init__(f"Separation: {reason}, so they have nothing to be compared with. {hint}{advice}")
        self.arm = arm
        self.reason = reason
        self.hint = hint
        self._direction = direction

    def covers(self, block: Floats) -> Mask:
        return np.asarray(np.abs(self._direction @ block) > 1)


def target_arms(estimand: Estimand) -> tuple[int, ...]:
    """The arms whose rows the effect is averaged over. Each such row needs peers in the other arm."""
    return (TREATED,) if estimand == "att" else ARMS


def choose_terms(study: Study) -> Terms:
    sample, question = study.sample, study.question
    for arm in ARMS:
        if sample.size[arm] < FEWEST_ROWS:
            shortage = f"Too few {ARM_NAMES[arm]} rows: {sample.size[arm]}, and {FEWEST_ROWS} are needed."
            raise InputError(" ".join([shortage, *study.warnings]))
    grams = tuple(gram_of(sample, arm) for arm in ARMS)
    pooled = grams[CONTROL] + grams[TREATED]
    covariates = study.covariates()
    labels = {term: label for one in covariates.values() for term, label in _labels(one).items()}
    dropped: dict[str, str] = {}
    models = []
    for names in (question.covariates, question.outcome_covariates):
        kept, left_out = _model_terms(pooled, [covariates[name] for name in names], labels)
        models.append(kept)
        dropped |= left_out
    terms = Terms(grams, labels, models[0], models[1], dropped, np.zeros(sample.width))
    _check_outcome(pooled, terms, question.outcome)
    return terms


def require_peers(study: Study, terms: Terms, estimand: Estimand) -> None:
    """Refuse rows of the estimand that have a level, or vary in a way, that the other arm lacks."""
    for arm in target_arms(estimand):
        _check_levels(terms.grams, list(study.covariates().values()), arm)
        _check_peers(terms, study.sample, arm)


def _labels(covariate: Covariate) -> dict[int, str]:
    if covariate.levels is None:
        return {covariate.terms[0]: covariate.name}
    pairs = zip(covariate.terms, covariate.levels, strict=True)
    return {term: f"{covariate.name} = {level}" for term, level in pairs}


def _model_terms(
    pooled: Floats, covariates: Sequence[Covariate], labels: dict[int, str]
) -> tuple[list[int], dict[str, str]]:
    wanted = {}
    for covariate in covariates:
        # The commonest level is the baseline that the constant stands for.
        baseline = max(covariate.terms, key=lambda term: pooled[term, term]) if covariate.levels else None
        # A level has no rows if they were left out for want of peers.
        present = [term for term in covariate.terms if not covariate.levels or pooled[term, term] > 0]
        wanted[covariate.name] = [term for term in present if term != baseline]
    kept = independent(pooled, [CONSTANT, *(term for terms in wanted.values() for term in terms)])
    dropped = {}
    for name, terms in wanted.items():
        lost = [term for term in terms if term not in kept]
        if len(independent(pooled, [CONSTANT, *terms])) == 1:
            dropped[name] = "constant"
        elif lost == terms:
            dropped[name] = "collinear"
        else:
            dropped |= dict.fromkeys((labels[term] for term in lost), "collinear")
    return kept, dropped


def _check_outcome(pooled: Floats, terms: Terms, name: str) -> None:
    if OUTCOME not in independent(pooled, [CONSTANT, OUTCOME]):
        raise InputError(f"The outcome {name!r} is the same in every row, so there is no lift to measure.")
    if pooled[0, 0] > len(terms.outcome) and OUTCOME not in independent(pooled, [*terms.outcome, OUTCOME]):
        raise InputError(
            f"The outcome {name!r} follows exactly from the covariates. Use only covariates that were "
            "known before the treatment."
        )


def _check_levels(grams: Sequence[Floats], covariates: Sequence[Covariate], arm: int) -> None:
    for covariate in covariates:
        lone = {
            level: term
            for term, level in zip(covariate.terms, covariate.levels or (), strict=False)
            if grams[1 - arm][CONSTANT, term] == 0 < grams[arm][CONSTANT, term]
        }
        if lone:
            shared = [level for level in covariate.levels or () if level not in lone]
            alike = next((level for level in shared if fold(level) in set(map(fold, lone))), None)
            hint = f"If that is another spelling of {alike!r}, correct it. " if alike else ""
            direction = np.sum([unit(term, len(grams[arm])) for term in lone.values()], axis=0)
            rows = direction @ grams[arm][CONSTANT]
            reason = (
                f"{covariate.name!r} is {listing(map(repr, lone))} in {rows:,.0f} "
                f"of the {ARM_NAMES[arm]} rows but in no {ARM_NAMES[1 - arm]} row"
            )
            raise SeparationError(arm, reason, 2 * direction, hint)


def _check_peers(terms: Terms, sample: Sample, arm: int) -> None:
    """The other arm must vary in every way that this one does, or its model cannot speak for this one."""
    other = 1 - arm
    for model in (terms.propensity, terms.outcome):
        if sample.size[other] <= len(model) + 1:
            raise InputError(
                f"Too few {ARM_NAMES[other]} rows: {sample.size[other]:,} for a model with {len(model):,} "
                "terms. Use fewer covariates or levels."
            )
        varying = independent(terms.grams[other], model)
        if (fixed := next((term for term in model if term not in varying), None)) is not None:
            departure = unit(fixed, sample.width) - regress(terms.grams[other], varying, fixed)[0]
            reason = (
                f"among {ARM_NAMES[other]} rows, {terms.labels[fixed]!r} is constant or follows from the "
                f"other covariates, while some {ARM_NAMES[arm]} rows differ"
            )
            # A departure of under a thousandth of the term's own spread is rounding.
            raise SeparationError(arm, reason, departure * 1_000 / (terms.spread()[fixed] or 1))
