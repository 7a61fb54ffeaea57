"""Whether the data fit the method's assumptions: the checks of Chen and Au's section 10, and an A/A run."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from analysis.geo.arrays import Floats
from analysis.geo.paired.alternatives import signed_rank_p_value
from analysis.interval import Interval


@dataclass(frozen=True)
class Placebo:
    """The analysis run on the response before the test, against the test's spend. It should find nothing."""

    start: date
    end: date
    estimate: float
    exact_interval: Interval
    p_value: float


@dataclass(frozen=True)
class Checks:
    symmetry_p_value: float
    """Wilcoxon's signed-rank test of the residuals."""
    ks_p_value: float
    """Kolmogorov-Smirnov: whether response less the spend's effect is alike in the two arms."""
    spend_kurtosis: float
    response_kurtosis: float
    residual_kurtosis: float
    aa: Placebo | None


def run_checks(spend: Floats, response: Floats, iroas: float, placebo: Placebo | None) -> Checks:
    """``spend`` and ``response`` have a column for each pair: its treatment geo above its control."""
    background = response - iroas * spend
    residuals = background[0] - background[1]
    # What rounding leaves of a perfect fit has no sign worth testing.
    residuals[np.abs(residuals) <= 1e-12 * np.abs(response).max(axis=0)] = 0
    return Checks(
        symmetry_p_value=signed_rank_p_value(residuals),
        ks_p_value=ks_p_value(background[0], background[1]),
        spend_kurtosis=kurtosis(spend[0] - spend[1]),
        response_kurtosis=kurtosis(response[0] - response[1]),
        residual_kurtosis=kurtosis(residuals),
        aa=placebo,
    )


def kurtosis(values: Floats) -> float:
    """Pearson's: 3 for a normal distribution. NaN if the values do not vary."""
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        return math.nan
    return float(np.mean(((values - values.mean()) / values.std()) ** 4))


def ks_p_value(first: Floats, second: Floats) -> float:
    """The exact two-sided test for two samples of one size, by Gnedenko and Korolyuk's formula.

    Importing scipy.stats for it would take longer than the whole analysis.
    """
    size = len(first)
    pooled = np.concatenate([first, second])
    below = [np.searchsorted(np.sort(sample), pooled, "right") for sample in (first, second)]
    gap = int(np.abs(below[0] - below[1]).max())
    if gap <= 1:
        return 1.0
    # C(2n, n - k) / C(2n, n) for k = 1 to n.
    ratios = np.cumprod(np.arange(size, 0, -1) / np.arange(size + 1, 2 * size + 1))[gap - 1 :: gap]
    return float(np.clip(2 * (ratios[::2].sum() - ratios[1::2].sum()), 0, 1))
