"""A sales-lift study as a page and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from analysis.lift.analyze import LiftResult
from analysis.lift.effect import MATCHING_METHODS, Effect
from analysis.lift.overlap import BALANCED
from analysis.lift.plots import MOST_BALANCE_ROWS, draw_balance, draw_methods, draw_overlap
from analysis.lift.sample import ARMS, CONTROL, TREATED
from analysis.lift.terms import ARM_NAMES
from bidlift.report import Page, Plot, Table, interval_text, number, percent

_NOTES = (
    "The estimate is the treatment's effect only if the covariates hold everything that bears on both who "
    "was treated and the outcome. The data cannot confirm that, and the interval does not allow for it. "
    "Covariates must date from before the treatment.",
    "AIPW fits a logistic model of who was treated and a linear model of the outcome, and is right in large "
    "samples if either model is. No propensity is clipped.",
)
_INTERVAL_KINDS = {"aipw": "valid", "ipw": "valid", "ancova": "valid if the effect is constant"}


def page(result: LiftResult) -> Page:
    return Page(
        title=f"Sales lift: {result.outcome}",
        conclusion=_conclusion(result),
        warnings=result.warnings,
        plots=list(_plots(result)),
        tables=list(_tables(result)),
        notes=_NOTES,
    )


def data(result: LiftResult) -> dict[str, object]:
    arms = {
        ARM_NAMES[arm]: {"level": result.levels[arm], "mean_outcome": result.means[arm]}
        | asdict(result.overlap[arm])
        for arm in (TREATED, CONTROL)
    }
    return {
        **_effect_data(result.effect),
        "estimand": result.estimand,
        "rows": result.rows,
        "confidence": result.confidence_level,
        "total_lift": result.estimate * result.target_rows,
        "total_lift_interval": [end * result.target_rows for end in result.interval],
        "methods": [_effect_data(effect) for effect in result.effects.values()],
        "skipped_methods": [{"method": name, "reason": reason} for name, reason in result.skipped.items()],
        "arms": arms,
        "poor_overlap": result.poor_overlap,
        "extrapolated": result.extrapolated,
        "balance": [asdict(one) for one in result.balance],
        "sensitivity": asdict(result.sensitivity),
        "missing": result.missing,
        "dropped_covariates": result.dropped_covariates,
    }


def _effect_data(effect: Effect) -> dict[str, object]:
    return {
        "method": effect.method,
        "estimate": effect.estimate,
        "standard_error": effect.standard_error,
        "interval": effect.interval,
        "standard_error_valid": effect.method not in MATCHING_METHODS,
        "baseline": effect.baseline,
        "relative_lift": effect.relative,
        "relative_lift_interval": effect.relative_interval,
        "unmatched": effect.unmatched,
        "settings": effect.settings,
    }


def _level(result: LiftResult) -> str:
    return f"{100 * result.confidence_level:g}% interval"


def _signed(share: float | None) -> str:
    return percent(share, signed=True)


def _conclusion(result: LiftResult) -> str:
    effect = result.effect
    whom = "treated row" if result.estimand == "att" else "row"
    cause = f"{result.treatment} = {result.levels[TREATED]}"
    if result.extrapolated:
        return (
            f"The arms hardly overlap, so these data cannot tell the effect of {cause} on {result.outcome}. "
            f"The models extrapolate to {number(effect.estimate)} per {whom}, which should not be used."
        )
    caveat = " The arms overlap poorly, so treat this with caution." if result.poor_overlap else ""
    if effect.interval.contains(0):
        size = f"{number(effect.estimate)} per {whom} ({_span(result, *effect.interval)})"
        return f"There is no clear effect of {cause} on {result.outcome}: {size}.{caveat}"
    verbs = ("raised", "lowered") if result.estimand == "att" else ("raises", "lowers")
    size = f"{number(abs(effect.estimate))} per {whom} ({_span(result, *sorted(map(abs, effect.interval)))})"
    total = number(effect.estimate * result.target_rows)
    relative = "" if effect.relative is None else f"{_signed(effect.relative)}, or "
    return (
        f"If no confounder is hidden, {cause} {verbs[effect.estimate < 0]} {result.outcome} by {size}: "
        f"{relative}{total} in total.{caveat}"
    )


def _span(result: LiftResult, low: float, high: float) -> str:
    span = f"{_level(result)} {interval_text(low, high)}"
    if result.effect.method in MATCHING_METHODS:
        return f"{span}, which is too narrow: matching has no valid standard error"
    return span


def _plots(result: LiftResult) -> Iterator[Plot]:
    if len(result.effects) > 1:
        draw = partial(draw_methods, list(result.effects.values()), result.outcome)
        yield Plot("The methods compared", draw, "The intervals in grey cannot be relied on.")
    if not result.balance:
        return
    yield Plot(
        "Overlap",
        partial(draw_overlap, result.histograms),
        "Rows can be compared only where both arms are present.",
    )
    some = (
        f" These are the {MOST_BALANCE_ROWS} that differ most."
        if len(result.balance) > MOST_BALANCE_ROWS
        else ""
    )
    yield Plot(
        "Covariate balance, before and after weighting",
        partial(draw_balance, result.balance),
        f"Treated less control, in standard deviations. Within {BALANCED} counts as balanced.{some}",
        height=max(3.3, 1.1 + 0.2 * min(len(result.balance), MOST_BALANCE_ROWS)),
    )


def _tables(result: LiftResult) -> Iterator[Table]:
    yield _lift_table(result)
    if len(result.effects) > 1:
        yield _methods_table(result)
    yield _arms_table(result)
    yield _sensitivity_table(result)
    if result.balance:
        rows = [[one.covariate, f"{one.before:+z.3f}", f"{one.after:+z.3f}"] for one in result.balance]
        yield Table("Standardised differences", ["Covariate", "Before", "After"], rows, page_only=True)


def _lift_table(result: LiftResult) -> Table:
    effect, count = result.effect, result.target_rows
    relative_span = effect.relative_interval and interval_text(*effect.relative_interval, show=_signed)
    total_span = interval_text(effect.interval.low * count, effect.interval.high * count)
    rows: list[list[object]] = [
        ["Per row", effect.estimate, interval_text(*effect.interval), effect.standard_error],
        ["Relative", _signed(effect.relative), relative_span, None],
        ["Total", effect.estimate * count, total_span, effect.standard_error * count],
    ]
    note = f"Untreated, these {count:,} rows would have a mean of {number(effect.baseline)}."
    if effect.relative is None:
        note += " That is not clearly above zero, so a lift in per cent has no meaning."
    if effect.method in MATCHING_METHODS:
        note += " Matching has no valid standard error."
    whom = "the treated" if result.estimand == "att" else "everyone"
    title = f"Effect on {whom} ({result.estimand.upper()}), by {effect.method}"
    return Table(title, ["Lift", "Estimate", _level(result), "Standard error"], rows, note)


def _methods_table(result: LiftResult) -> Table:
    rows: list[list[object]] = [
        [
            name,
            one.estimate,
            _signed(one.relative),
            interval_text(*one.interval),
            one.standard_error,
            _INTERVAL_KINDS.get(name, "not valid"),
            ", ".join(f"{setting} {value}" for setting, value in one.settings.items()),
        ]
        for name, one in result.effects.items()
    ]
    raw = result.means[TREATED] - result.means[CONTROL]
    return Table(
        "The methods compared",
        ["Method", "Estimate", "In per cent", _level(result), "Standard error", "The error is", "Settings"],
        rows,
        f"The raw difference of means, adjusted for nothing, is {number(raw)}.",
    )


def _arms_table(result: LiftResult) -> Table:
    rows: list[list[object]] = []
    for arm in reversed(ARMS):
        overlap, weighted = result.overlap[arm], result.effect.arms[arm]
        rows.append(
            [
                f"{ARM_NAMES[arm]} ({result.levels[arm]})",
                overlap.rows,
                round(weighted.effective_rows),
                percent(weighted.largest / weighted.total, 2),
                interval_text(*overlap.propensity_range, show=lambda chance: f"{chance:.4f}"),
                result.means[arm],
            ]
        )
    headings = ["Arm", "Rows", "Effective sample size", "Largest weight", "Propensity", "Raw mean outcome"]
    return Table("Overlap and weights", headings, rows)


def _sensitivity_table(result: LiftResult) -> Table:
    found = result.sensitivity
    needed = {
        "A hidden one that erases the estimate": found.robustness_value,
        "A hidden one that takes the interval to zero": found.interval_robustness_value,
    }
    rows = [[name, percent(share, 2), percent(share, 2)] for name, share in needed.items()]
    rows += [
        [f"Observed: {one.covariate}", percent(one.treatment, 2), percent(one.outcome, 2)]
        for one in found.observed[:3]
    ]
    return Table(
        "How strong a hidden confounder would have to be",
        ["Confounder", "Explains of treatment", "Explains of outcome"],
        rows,
        "Shares of the variance that the other covariates leave. The strongest observed ones give the scale.",
    )
