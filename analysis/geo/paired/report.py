"""The page and the JSON of `geo analyze`."""

import math
from dataclasses import asdict, replace
from functools import partial

from analysis.geo.paired import fit_report, plots
from analysis.geo.paired.experiment import GeoAnalysis
from analysis.interval import Interval
from analysis.looks import report as looks
from analysis.looks.look import Look
from bidlift.report import Page, Plot, Table, interval_text, number, percent

_METHODS = {"empirical": "Empirical ratio", "sign": "Binomial sign", "rank": "Wilcoxon rank"}
_NOTES = (
    "The iROAS (incremental return on ad spend) is the extra response that one extra unit of spend caused. "
    "If the response is revenue, the ads paid for themselves when the iROAS times the margin is over 1.",
    "Trimmed Match (Chen and Au) sets aside the pairs that turned out to be worst matched, and divides the "
    "response difference of the rest by their spend difference. It assumes that a coin toss chose the "
    "treated geo of each pair, that the iROAS is much the same in all geos, and that ads in one geo do not "
    "sell in another.",
    "The exact interval comes from a sign-flip test, and allows for the trim having been chosen from the "
    "data. The t interval is the paper's, and is somewhat too narrow after such a choice. Incremental "
    "response and lift apply the iROAS and its exact interval to the spend difference of all pairs.",
)


def data(result: GeoAnalysis) -> dict[str, object]:
    fit, totals, window = result.fit, result.totals, result.window
    return {
        "pairs": fit.pairs,
        "estimate": fit.estimate,
        "standard_error": fit.standard_error,
        "interval": fit.interval,
        "exact_interval": result.exact_interval,
        "p_value": result.p_value,
        "confidence": fit.confidence_level,
        "trimmed_per_tail": fit.trimmed_per_tail,
        "trim_rate": fit.trim_rate,
        "trimmed_pairs": [result.pairs[at].name for at in fit.trimmed_pairs],
        "incremental_spend": totals.incremental_spend,
        "incremental_response": asdict(totals.incremental_response),
        "lift": asdict(totals.lift),
        "alternatives": {name: asdict(other) for name, other in result.alternatives.items()},
        "checks": asdict(result.checks),
        "trims": [asdict(candidate) for candidate in fit.candidates],
        "test_start": window.test_start,
        "test_end": window.test_end,
        "cooldown_end": window.cooldown_end,
        "method": "trimmed-match",
        **({} if result.look is None else {"look": looks.data(result.look, has_faults=bool(result.faults))}),
    }


def page(result: GeoAnalysis) -> Page:
    once = Page(
        title="Geo experiment",
        conclusion=_conclusion(result),
        warnings=result.warnings,
        plots=_plots(result),
        tables=[_results(result), _alternatives(result), _checks(result), _pairs(result)],
        notes=_NOTES,
    )
    if (look := result.look) is None:
        return once
    return replace(
        once,
        conclusion=_look_conclusion(result, look),
        plots=[*looks.plots(look, "The looks so far", "iROAS"), *once.plots],
        tables=[looks.table({"iROAS, exact interval": look}, "Estimate", number), *once.tables],
    )


def _level(result: GeoAnalysis) -> str:
    return fit_report.level(result.fit)


def _ends(interval: Interval) -> str:
    return interval_text(*interval, partial(number, digits=3))


def _with_currency(name: str, currency: str | None) -> str:
    return f"{name} ({currency})" if currency else name


def _p(p_value: float) -> str:
    return f"{p_value:.3f}" if p_value >= 0.001 else number(p_value, 1)


def _conclusion(result: GeoAnalysis) -> str:
    exact, totals, units = result.exact_interval, result.totals, result.units
    if not all(map(math.isfinite, exact)):
        return (
            f"This test cannot measure the iROAS: its {_level(result)} exact interval is unbounded, "
            f"so the estimate of {number(result.estimate, 3)} should not be used."
        )
    figure = f"{units.iroas(result.estimate)} ({_level(result)} exact interval {_ends(exact)})"
    if exact.contains(0):
        return f"The test found no clear effect of the ads. The iROAS is estimated at {figure}."
    spend = totals.incremental_spend
    response = totals.incremental_response.estimate
    lift = f", or {percent(abs(totals.lift.estimate), 2)}" if math.isfinite(totals.lift.estimate) else ""
    return (
        f"The ads {'raised' if exact.low > 0 else 'lowered'} {units.name}: the iROAS is {figure}. "
        f"Spending {units.spend(abs(spend))} {'more' if spend > 0 else 'less'} in the treatment geos "
        f"{'gained' if response > 0 else 'lost'} about {units.response(abs(response))}{lift}."
    )


def _look_conclusion(result: GeoAnalysis, look: Look) -> str:
    if not look.number:
        return looks.heading(look)
    if not look.is_bounded:
        verdict = "This test cannot measure the iROAS" if look.is_last else "It is too early to tell"
        finding = f"{verdict}: the {looks.level(look)} exact interval is unbounded."
        if 2.0 ** (1 - result.fit.pairs) > 1 - look.confidence:
            finding += f" {result.fit.pairs} pairs are too few for that level, whatever the effect."
    else:
        interval = f"{looks.level(look)} exact interval {_ends(look.interval)}"
        figure = f"{result.units.iroas(look.estimate)} ({interval})"
        if look.is_clear:
            change = "raised" if look.interval.low > 0 else "lowered"
            finding = f"The ads {change} {result.units.name}: the iROAS is {figure}."
        else:
            when = "" if look.is_last else " so far"
            finding = f"The test found no clear effect of the ads{when}. The iROAS is estimated at {figure}."
    advice = looks.advice(look, is_clear=look.is_clear, has_faults=bool(result.faults))
    return f"{looks.heading(look)} {finding} {advice}".rstrip()


def _plots(result: GeoAnalysis) -> list[Plot]:
    return [
        *fit_report.fit_plots(result.fit),
        Plot(
            "Treatment against control over time",
            partial(plots.arms_over_time, result=result),
            f"{result.units.label} in all the untrimmed pairs.",
        ),
        Plot(
            "The gap between the arms",
            partial(plots.gap_over_time, result=result),
            "The same, as a difference. An effect shows as a step during the test.",
        ),
    ]


def _results(result: GeoAnalysis) -> Table:
    fit, totals, window, units = result.fit, result.totals, result.window, result.units
    response = totals.incremental_response
    share = partial(percent, decimals=2, signed=True)
    cooldown = f", with cooldown to {window.cooldown_end}" if window.cooldown_end else ""
    return Table(
        "Results",
        ["", "Estimate", f"{_level(result)} interval"],
        [
            ["iROAS, exact interval", fit.estimate, interval_text(*result.exact_interval)],
            ["iROAS, t interval", fit.estimate, interval_text(*fit.interval)],
            ["Standard error", fit.standard_error, ""],
            ["p-value for no effect", f"{result.p_value:.4f}", ""],
            [_with_currency("Incremental spend", units.spend_currency), totals.incremental_spend, ""],
            [
                _with_currency(f"Incremental {units.noun}", units.currency),
                response.estimate,
                interval_text(*response.interval),
            ],
            ["Lift", share(totals.lift.estimate), interval_text(*totals.lift.interval, share)],
        ],
        f"{fit.pairs:,} pairs, {window.test_start} to {window.test_end}{cooldown}. "
        f"{fit.trimmed_per_tail:,} trimmed from each tail, "
        f"{'chosen from the data' if fit.data_driven else 'as asked'}.",
    )


def _alternatives(result: GeoAnalysis) -> Table:
    rows = [
        [_METHODS[name], other.estimate, interval_text(*other.interval)]
        for name, other in result.alternatives.items()
    ]
    return Table("Other estimators", ["Method", "iROAS", f"{_level(result)} interval"], rows)


def _checks(result: GeoAnalysis) -> Table:
    checks = result.checks
    aa = result.checks.aa
    rows: list[list[object]] = [
        ["Residuals are symmetric (Wilcoxon), p", _p(checks.symmetry_p_value)],
        ["Arms are alike but for the ads (Kolmogorov-Smirnov), p", _p(checks.ks_p_value)],
        ["No effect before the test (A/A), p", _p(aa.p_value) if aa else None],
        ["Kurtosis of spend differences", number(checks.spend_kurtosis, 3)],
        ["Kurtosis of response differences", number(checks.response_kurtosis, 3)],
        ["Kurtosis of residuals", number(checks.residual_kurtosis, 3)],
    ]
    placebo = (
        f"The A/A run on {aa.start} to {aa.end} gives an iROAS of {number(aa.estimate, 3)} "
        f"({_ends(aa.exact_interval)})."
        if aa
        else "There is no A/A run: it needs response from before the test."
    )
    note = f"A p under 0.05 is a failed check. Kurtosis well over 3 means heavy tails. {placebo}"
    return Table("Checks", ["Check", "Value"], rows, note)


def _pairs(result: GeoAnalysis) -> Table:
    fit = result.fit
    trimmed = set(result.fit.trimmed_pairs)
    figures = zip(fit.spend_differences, fit.response_differences, fit.residuals, strict=True)
    rows = [
        [pair.name, pair.treatment, pair.control, *figure, "trimmed" if at in trimmed else ""]
        for at, (pair, figure) in enumerate(zip(result.pairs, figures, strict=True))
    ]
    headings = [
        "Pair",
        "Treatment",
        "Control",
        "Spend difference",
        f"{result.units.label} difference",
        "Residual",
        "",
    ]
    return Table("Pairs", headings, rows, page_only=True)
