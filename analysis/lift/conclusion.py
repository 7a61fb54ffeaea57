"""A study's result in words, for someone who has not seen the table, and what its interval is worth."""

from collections.abc import Iterator

from analysis.interval import Interval
from analysis.lift.effect import MATCHING_METHODS
from analysis.lift.result import LiftResult
from analysis.lift.sample import TREATED
from bidlift.report import interval_text, money, number, percent

_MODEL_NAMES = {"linear": "linear models", "splines": "splines", "trees": "boosted trees"}
_MODEL_NOTES = {
    "linear": "AIPW fits a logistic model of who was treated and a linear model of the outcome. In large "
    "samples the interval holds if either model is right. Where ads were aimed by thresholds and neither "
    "is, it can be far off, so both models were tested for misfit. No propensity is clipped.",
    "splines": "AIPW fits a logistic model of who was treated and a linear model of the outcome, and both "
    "let each number bend, or give each of its few values a level. In large samples the interval holds if "
    "either model is right. Neither has interactions, or steps as sharp as a threshold's.",
    "trees": "AIPW fits boosted trees to who was treated and to the outcome, and predicts each row from "
    "other rows. The interval holds if the error of those predictions is small beside the noise in the "
    "outcome, as it is for customers' sales. For an outcome with hardly any noise it is too narrow.",
}


def conclusion(result: LiftResult) -> str:
    cause = f"{result.treatment} = {result.levels[TREATED]}"
    measure = f"the rate of {result.outcome}" if result.measure.is_rate else result.outcome
    if result.extrapolated:
        return (
            f"These data cannot tell the effect of {cause} on {measure}. The models extrapolate to "
            f"{_amount(result, result.estimate)} {_whom(result)}, which should not be used."
        )
    return " ".join([_finding(result, cause, measure), *_additions(result)])


def level_text(result: LiftResult) -> str:
    return f"{100 * result.confidence_level:g}% interval"


def notes(result: LiftResult) -> Iterator[str]:
    if result.split is not None:
        yield (
            "The arms were drawn by lot, so the interval allows for all that can differ between them, as "
            "long as both have hundreds of rows and nobody was dropped for what happened after the draw. "
            "Covariates only narrow it, and must date from before the draw."
        )
        if result.exposure is not None:
            yield "The effect of exposure assumes that being assigned changed nothing but who saw the ads."
        return
    yield (
        "The estimate is the treatment's effect only if the covariates hold everything that bears on both "
        "who was treated and the outcome. The data cannot confirm that, and the interval does not allow for "
        "it. Covariates must date from before the treatment."
    )
    if "aipw" in result.effects:
        yield _MODEL_NOTES[result.model]
    elif "ipw" in result.effects:
        yield "IPW's interval holds only if its logistic model of who was treated is right."


def _finding(result: LiftResult, cause: str, measure: str) -> str:
    effect = result.effect
    if effect.interval.contains(0):
        size = f"{_amount(result, effect.estimate)} {_whom(result)} ({_span(result, effect.interval)})"
        return f"There is no clear effect of {cause} on {measure}: {size}."
    verbs = ("raised", "lowered") if result.estimand == "att" else ("raises", "lowers")
    span = _span(result, Interval(*sorted(map(abs, effect.interval))))
    size = f"{_amount(result, abs(effect.estimate))} {_whom(result)} ({span})"
    total = effect.estimate * result.target_rows
    relative = "" if effect.relative is None else f"{percent(effect.relative, signed=True)}, or "
    if result.measure.is_rate:
        size += f", from {rate(effect.baseline)} to {rate(effect.baseline + effect.estimate)}"
        in_total = f"about {abs(total):,.0f} {'more' if total > 0 else 'fewer'}"
    else:
        in_total = _amount(result, total)
    opening = "If no confounder is hidden" if result.split is None else "Against a holdout drawn by lot"
    return f"{opening}, {cause} {verbs[total < 0]} {measure} by {size}: {relative}{in_total} in total."


def _additions(result: LiftResult) -> Iterator[str]:
    if (exposure := result.exposure) and exposure.estimate is not None and exposure.interval is not None:
        yield (
            f"For each {result.measure.unit or 'one'} who was exposed, that is "
            f"{_amount(result, exposure.estimate)} ({_span(result, exposure.interval)})."
        )
    if result.choice.reason:
        yield f"Linear models did not fit these data, so {_MODEL_NAMES[result.model]} were used."
    if result.choice.misfit:
        yield f"The {_MODEL_NAMES[result.model]} do not fit well, which can bias the estimate."
    if result.poor_overlap and not result.faults:
        yield "The arms overlap poorly, so treat this with caution."


def _whom(result: LiftResult) -> str:
    unit = result.measure.unit
    treated = result.estimand == "att"
    if result.measure.is_rate:
        everyone = f"all {unit}s" if unit else "everyone"
        return f"among {f'treated {unit}s' if unit else 'the treated'}" if treated else f"over {everyone}"
    if unit is None:
        return "on average among the treated" if treated else "on average over everyone"
    return f"per treated {unit}" if treated else f"per {unit}"


def rate(share: float) -> str:
    return f"{number(100 * share, 3)}%"


def _figure(result: LiftResult, value: float) -> str:
    return number(100 * value, 3) if result.measure.is_rate else money(value, result.measure.currency)


def _amount(result: LiftResult, value: float) -> str:
    return _figure(result, value) + (" percentage points" if result.measure.is_rate else "")


def _span(result: LiftResult, interval: Interval) -> str:
    span = f"{level_text(result)} {interval_text(*interval, show=lambda end: _figure(result, end))}"
    if result.effect.method in MATCHING_METHODS:
        return f"{span}, which is too narrow: matching has no valid standard error"
    return span
