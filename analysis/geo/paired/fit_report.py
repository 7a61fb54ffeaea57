"""What `trimmed_match` alone can show. `geo analyze` adds the exact interval and the checks."""

import math
from dataclasses import asdict
from functools import partial

from analysis.geo.paired import plots
from analysis.geo.paired.estimator import TrimmedMatch
from bidlift.report import Page, Plot, interval_text, number


def data(fit: TrimmedMatch) -> dict[str, object]:
    return {
        "pairs": fit.pairs,
        "estimate": fit.estimate,
        "standard_error": fit.standard_error,
        "interval": fit.interval,
        "confidence": fit.confidence_level,
        "trimmed_per_tail": fit.trimmed_per_tail,
        "trim_rate": fit.trim_rate,
        "trimmed_pairs": fit.trimmed_pairs,
        "trims": [asdict(candidate) for candidate in fit.candidates],
    }


def page(fit: TrimmedMatch) -> Page:
    conclusion = (
        f"The iROAS is estimated at {number(fit.estimate)} ({level(fit)} t interval "
        f"{interval_text(*fit.interval)}), from {fit.pairs:,} pairs with {fit.trimmed_per_tail:,} trimmed "
        "from each tail."
    )
    if not all(map(math.isfinite, fit.interval)):
        conclusion += " The interval is unbounded, so the estimate should not be used."
    elif fit.data_driven:
        conclusion += " The data chose the trim, so this is somewhat too narrow: prefer exact_interval()."
    return Page("Trimmed Match", conclusion, plots=fit_plots(fit))


def level(fit: TrimmedMatch) -> str:
    return f"{100 * fit.confidence_level:g}%"


def fit_plots(fit: TrimmedMatch) -> list[Plot]:
    return [
        Plot(
            "Estimate against trim rate",
            partial(plots.trims, fit=fit),
            f"The band is the {level(fit)} t interval. A sound result changes little near the trim used.",
        ),
        Plot(
            "The pairs",
            partial(plots.pairs, fit=fit),
            "Treatment less control in each pair. The line's slope is the iROAS.",
        ),
    ]
