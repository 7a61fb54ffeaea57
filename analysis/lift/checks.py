"""What a finished study has to tell of itself: faults, which void the estimate, and warnings."""

from analysis.lift.effect import MATCHING_METHODS, Effect
from analysis.lift.sample import ARMS, OUTCOME
from analysis.lift.table import Study
from analysis.lift.terms import ARM_NAMES, Terms
from bidlift.errors import listing

_SMALL_ARM = 50
_FEW_INFLUENTIAL = 8
# One row then holds over nine tenths of the variance.
_ONE_INFLUENTIAL = 1.2


def influence_faults(effect: Effect) -> list[str]:
    return _few_rows(effect) if effect.influential_rows < _ONE_INFLUENTIAL else []


def influence_warnings(effect: Effect) -> list[str]:
    return _few_rows(effect) if _ONE_INFLUENTIAL <= effect.influential_rows < _FEW_INFLUENTIAL else []


def _few_rows(effect: Effect) -> list[str]:
    return [
        f"A few rows decide the result: its standard error rests on about {effect.influential_rows:.0f} of "
        "them, so the interval is unreliable. Look for extreme values, such as 99999 for unknown, or for "
        "an outcome that is too rare."
    ]


def constant_outcome_faults(study: Study, terms: Terms) -> list[str]:
    return [
        f"The outcome is the same in every {ARM_NAMES[arm]} row. Check that it was recorded for both arms, "
        "and not only for sales that were attributed to an ad."
        for arm, gram, size in zip(ARMS, terms.grams, study.sample.size, strict=True)
        if size >= _SMALL_ARM
        and gram[OUTCOME, OUTCOME] - gram[0, OUTCOME] ** 2 / size <= 1e-12 * gram[OUTCOME, OUTCOME]
    ]


def method_warnings(effects: dict[str, Effect], target_rows: int) -> list[str]:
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


def sample_warnings(study: Study, terms: Terms) -> list[str]:
    warnings = list(study.warnings)
    for reason, why in (("constant", "as constant"), ("collinear", "as collinear with those before")):
        if names := [repr(name) for name, cause in terms.dropped.items() if cause == reason]:
            warnings.append(f"Dropped covariates {why}: {listing(names, most=10)}.")
    if len(terms.propensity) == len(terms.outcome) == 1 and study.question.randomised is None:
        warnings.append(
            "With no covariates this is a plain difference, which needs a treatment drawn by lot. If it was, "
            "give the planned share with --randomised."
        )
    return warnings + [
        f"With only {size} {ARM_NAMES[arm]} rows, the interval is likely too narrow."
        for arm, size in zip(ARMS, study.sample.size, strict=True)
        if size < _SMALL_ARM
    ]
