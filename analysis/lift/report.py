"""A sales-lift study as a page and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from analysis.interval import Interval
from analysis.lift.conclusion import conclusion, level_text, notes, rate
from analysis.lift.effect import MATCHING_METHODS, Effect
from analysis.lift.overlap import BALANCED
from analysis.lift.plots import MOST_BALANCE_ROWS, draw_balance, draw_methods, draw_overlap
from analysis.lift.randomised import Split
from analysis.lift.result import LiftResult
from analysis.lift.sample import ARMS, CONTROL, TREATED
from analysis.lift.terms import ARM_NAMES
from bidlift.report import Page, Plot, Table, interval_text, number, percent

_INTERVAL_KINDS = {"aipw": "valid", "ipw": "valid", "ancova": "valid if the effect is constant"}


def page(result: LiftResult) -> Page:
    return Page(
        title=f"Sales lift: {result.outcome}",
        conclusion=conclusion(result),
        warnings=result.warnings,
        plots=list(_plots(result)),
        tables=list(_tables(result)),
        notes=list(notes(result)),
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
        "model_reason": result.choice.reason or None,
        "split": result.split and asdict(result.split),
        "exposure": result.exposure and asdict(result.exposure),
        "dropped_covariates": result.dropped_covariates,
    }


def _effect_data(effect: Effect) -> dict[str, object]:
    return {
        "method": effect.method,
        "model": effect.model,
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


def _signed(share: float | None) -> str:
    return percent(share, signed=True)


def _plots(result: LiftResult) -> Iterator[Plot]:
    if len(result.effects) > 1:
        draw = partial(draw_methods, list(result.effects.values()), result.outcome)
        yield Plot("The methods compared", draw, "The intervals in grey cannot be relied on.")
    if not result.balance:
        return
    if result.split is None:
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
        "Covariate balance, before and after weighting" if result.split is None else "Covariate balance",
        partial(draw_balance, result.balance, weighted=result.split is None),
        f"Treated less control, in standard deviations. Within {BALANCED} counts as balanced.{some}",
        height=max(3.3, 1.1 + 0.2 * min(len(result.balance), MOST_BALANCE_ROWS)),
    )


def _tables(result: LiftResult) -> Iterator[Table]:
    yield _lift_table(result)
    if len(result.effects) > 1:
        yield _methods_table(result)
    if result.split is not None:
        yield _split_table(result, result.split)
        return
    yield _arms_table(result)
    yield _sensitivity_table(result)
    if result.balance:
        rows = [[one.covariate, f"{one.before:+z.3f}", f"{one.after:+z.3f}"] for one in result.balance]
        yield Table("Standardised differences", ["Covariate", "Before", "After"], rows, page_only=True)


def _lift_table(result: LiftResult) -> Table:
    effect = result.effect
    count = result.target_rows
    unit = result.measure.unit

    def row(label: str, estimate: float, interval: Interval, error: float | None, times: int) -> list[object]:
        span = interval_text(interval.low * times, interval.high * times)
        return [label, estimate * times, span, error and error * times]

    each, points = (100, ", in percentage points") if result.measure.is_rate else (1, "")
    figures = effect.estimate, effect.interval, effect.standard_error
    relative_span = effect.relative_interval and interval_text(*effect.relative_interval, show=_signed)
    rows: list[list[object]] = [
        row((f"Per {unit}" if unit else "Average") + points, *figures, each),
        ["Relative", _signed(effect.relative), relative_span, None],
        row("Total", *figures, count),
    ]
    if (exposure := result.exposure) and exposure.estimate is not None and exposure.interval:
        label = f"Per exposed {unit or 'person'}{points}"
        rows.append(row(label, exposure.estimate, exposure.interval, None, each))
    baseline = f"a rate of {rate(effect.baseline)}" if points else f"a mean of {number(effect.baseline)}"
    note = f"Untreated, these {count:,} {unit or 'row'}s would have {baseline}."
    if effect.relative is None:
        note += " That is not clearly above zero, so a lift in per cent has no meaning."
    if effect.method in MATCHING_METHODS:
        note += " Matching has no valid standard error."
    whom = "the treated" if result.estimand == "att" else "everyone"
    title = f"Effect on {result.outcome} for {whom} ({result.estimand.upper()})"
    if result.split is None:
        title += f", by {effect.method}" + ("" if effect.model == "linear" else f" with {effect.model}")
    note = f"{note} {result.choice.reason}".strip()
    return Table(title, ["Lift", "Estimate", level_text(result), "Standard error"], rows, note)


def _methods_table(result: LiftResult) -> Table:
    rows: list[list[object]] = [
        [
            name,
            one.estimate,
            _signed(one.relative),
            interval_text(*one.interval),
            one.standard_error,
            _INTERVAL_KINDS.get(name, "not valid"),
            ", ".join(f"{setting} {value}" for setting, value in one.settings.items()) or one.model,
        ]
        for name, one in result.effects.items()
    ]
    raw = result.means[TREATED] - result.means[CONTROL]
    return Table(
        "The methods compared",
        [
            "Method",
            "Estimate",
            "In per cent",
            level_text(result),
            "Standard error",
            "The error is",
            "Settings",
        ],
        rows,
        f"The raw difference of means, adjusted for nothing, is {number(raw)}.",
    )


def _split_table(result: LiftResult, split: Split) -> Table:
    headings = ["Arm", "Size", "Share", "Planned", "Raw mean outcome"]
    rows: list[list[object]] = [
        [
            f"{ARM_NAMES[arm]} ({result.levels[arm]})",
            result.overlap[arm].rows,
            *(
                percent(share if arm == TREATED else 1 - share, 2)
                for share in (split.observed_share, split.planned_share)
            ),
            result.means[arm],
        ]
        for arm in (TREATED, CONTROL)
    ]
    if result.exposure is not None:
        headings.append("Exposed")
        rows[0].append(percent(result.exposure.treated_rate))
        rows[1].append(percent(result.exposure.control_rate))
    note = f"A fair draw is this far from the plan, or further, {percent(split.p_value)} of the time."
    if result.balance and (plain := result.effect.unadjusted_error):
        gain = 1 - result.standard_error / plain
        note += (
            f" The covariates narrowed the interval by {percent(gain)}."
            if gain
            else " The covariates would not narrow the interval, and were not used."
        )
    return Table("The split, against the plan", headings, rows, note)


def _arms_table(result: LiftResult) -> Table:
    rows: list[list[object]] = []
    for arm in reversed(ARMS):
        overlap = result.overlap[arm]
        weighted = result.effect.arms[arm]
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
