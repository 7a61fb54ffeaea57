"""Which terms enter each model, and whether the arms can be compared on them at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.lift.linear import independent
from analysis.lift.sample import ARMS, CONSTANT, CONTROL, OUTCOME, TREATED, Covariate, Floats, Sample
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

    def spread(self) -> Floats:
        """Each term's standard deviation: the root of the mean of the two arms' variances."""
        variances = [gram.diagonal() / gram[0, 0] - (gram[0] / gram[0, 0]) ** 2 for gram in self.grams]
        return np.asarray(np.sqrt(np.maximum(np.mean(variances, axis=0), 0)))


def target_arms(estimand: Estimand) -> tuple[int, ...]:
    """The arms whose rows the effect is averaged over. Each such row needs peers in the other arm."""
    return (TREATED,) if estimand == "att" else ARMS


def choose_terms(study: Study, estimand: Estimand) -> Terms:
    sample, question = study.sample, study.question
    for arm in ARMS:
        if sample.size[arm] < FEWEST_ROWS:
            shortage = f"Too few {ARM_NAMES[arm]} rows: {sample.size[arm]}, and {FEWEST_ROWS} are needed."
            raise InputError(" ".join([shortage, *study.warnings]))
    grams = tuple(_gram(sample, arm) for arm in ARMS)
    pooled = grams[CONTROL] + grams[TREATED]
    covariates = sample.covariates()
    labels = {term: label for one in covariates.values() for term, label in _labels(one).items()}
    dropped: dict[str, str] = {}
    models = []
    for names in (question.covariates, question.outcome_covariates):
        kept, left_out = _model_terms(pooled, [covariates[name] for name in names], labels)
        models.append(kept)
        dropped |= left_out
    terms = Terms(grams, labels, models[0], models[1], dropped)
    _check_outcome(pooled, terms, question.outcome)
    for arm in target_arms(estimand):
        _check_levels(grams, list(covariates.values()), arm)
        _check_peers(terms, sample, arm)
    return terms


def no_peers_advice(arm: int) -> str:
    if arm == CONTROL:
        return "Ask for --estimand att, which does not need them, or remove those rows."
    return "Remove those rows, merge or leave out the covariate, or add comparable controls."


def _gram(sample: Sample, arm: int) -> Floats:
    total = np.zeros((sample.width, sample.width))
    for block in sample.blocks(arm):
        total += block @ block.T
    return total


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
        wanted[covariate.name] = [term for term in covariate.terms if term != baseline]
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
            level: round(grams[arm][CONSTANT, term])
            for term, level in zip(covariate.terms, covariate.levels or (), strict=False)
            if grams[1 - arm][CONSTANT, term] == 0
        }
        if lone:
            shared = [level for level in covariate.levels or () if level not in lone]
            alike = next((level for level in shared if fold(level) in set(map(fold, lone))), None)
            hint = f"If that is another spelling of {alike!r}, correct it. " if alike else ""
            raise InputError(
                f"Separation: {covariate.name!r} is {listing(map(repr, lone))} in {sum(lone.values()):,} of "
                f"the {ARM_NAMES[arm]} rows but in no {ARM_NAMES[1 - arm]} row, so they have nothing to be "
                f"compared with. {hint}{no_peers_advice(arm)}"
            )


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
        if fixed := [repr(terms.labels[term]) for term in model if term not in varying]:
            raise InputError(
                f"Separation: among {ARM_NAMES[other]} rows, {listing(fixed)} is constant or follows from "
                f"the other covariates, so {ARM_NAMES[arm]} rows that differ have nothing to be compared "
                f"with. {no_peers_advice(arm)}"
            )
