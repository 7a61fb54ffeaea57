"""How much more the treated geos spent than they would have, and the return on that."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.geo.arrays import Floats, Integers
from analysis.geo.unpaired.placebos import margin
from analysis.geo.unpaired.series import Series
from analysis.interval import Estimate, Interval

Basis = Literal["known", "earlier spend", "response", "own past"]
"""What says how much the treated geos would have spent anyway. In a hold-back test it is known: nothing."""


@dataclass(frozen=True)
class ExtraSpend:
    actual: float
    counterfactual: float
    margin: float
    basis: Basis

    @property
    def amount(self) -> float:
        """Negative in a go-dark test."""
        return self.actual - self.counterfactual

    @property
    def is_clear(self) -> bool:
        return abs(self.amount) > max(self.margin, 1e-9 * self.actual)

    def iroas(self, response: Estimate) -> Estimate:
        """Fieller's interval for the ratio, which leaves out zero just when the response's interval does."""
        gain = response.estimate
        spend = self.amount
        half_width = response.interval.high - response.estimate
        if math.isinf(half_width):
            return Estimate(gain / spend, response.interval)
        sure = spend**2 - self.margin**2
        reach = math.sqrt(sure * half_width**2 + (self.margin * gain) ** 2)
        return Estimate(gain / spend, Interval((gain * spend - reach) / sure, (gain * spend + reach) / sure))


def extra_spend(
    spend: Floats, start: int, series: Series, treated: Integers, groups: Integers, confidence_level: float
) -> ExtraSpend:
    """``spend`` has the series' geos, and the test's periods from ``start``. ``groups`` are the placebos."""
    is_treated = np.isin(np.arange(len(series)), treated)
    during = spend[:, start:].sum(axis=1)
    look_back = max(series.test_periods, round(series.half_life * 4 / 3))
    lately = spend[:, max(0, start - look_back) : start]
    actual = float(during[is_treated].sum())
    usual = lately.sum(axis=1)
    if during[~is_treated].any():
        # Spend in a few periods only, such as the day before the test, is no guide to the usual.
        is_steady = np.mean(lately[~is_treated].any(axis=0)) >= 0.25
        sizes = usual if is_steady else series.means
        counterfactual = during[~is_treated].sum() * sizes[is_treated].sum() / sizes[~is_treated].sum()
        errors = _placebo_errors(during[~is_treated], sizes[~is_treated], groups) * sizes[is_treated].sum()
        half_width = min(float(margin(errors, confidence_level)), float(np.abs(errors).max(initial=0)))
        return ExtraSpend(
            actual, float(counterfactual), half_width, "earlier spend" if is_steady else "response"
        )
    # The median, so that ads which began a few days early do not pass for the usual spend.
    own = float(np.median(lately[is_treated].sum(axis=0))) * (spend.shape[1] - start)
    if own and not usual[~is_treated].any():
        return ExtraSpend(actual, own, 0.0, "own past")
    return ExtraSpend(actual, 0.0, 0.0, "known")


def _placebo_errors(spend: Floats, sizes: Floats, groups: Integers) -> Floats:
    """How far each group's spend for its size is from that of the other controls."""
    own_spend, own_size = spend[groups].sum(axis=1), sizes[groups].sum(axis=1)
    usable = (own_size > 0) & (own_size < sizes.sum() * (1 - 1e-9))
    own_spend, own_size = own_spend[usable], own_size[usable]
    return np.asarray(own_spend / own_size - (spend.sum() - own_spend) / (sizes.sum() - own_size))
