"""The Trimmed Match estimator on arrays. Equation numbers are those of Chen and Au (arXiv:1908.02922)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from analysis.geo.arrays import Floats, Seed
from analysis.geo.limits import MAX_AMOUNT, MAX_PAIRS
from analysis.geo.paired import sweep
from analysis.geo.paired.signflip import SignFlipTest
from analysis.interval import Interval, check_confidence_level
from bidlift.errors import InputError, listing
from bidlift.report import Result

MAX_TRIM_RATE = 0.25


@dataclass(frozen=True)
class TrimCandidate:
    """The result at one trim. The estimate is NaN if the trimmed mean has no root."""

    trimmed_per_tail: int
    estimate: float
    standard_error: float
    interval: Interval


@dataclass(frozen=True, eq=False)
class TrimmedMatch(Result):
    """An iROAS with its t interval. Arrays and positions follow the order of the input."""

    _report = "analysis.geo.paired.fit_report"

    estimate: float
    standard_error: float
    interval: Interval
    confidence_level: float
    trimmed_per_tail: int
    trimmed_pairs: tuple[int, ...]
    data_driven: bool
    candidates: tuple[TrimCandidate, ...]
    spend_differences: Floats
    response_differences: Floats

    @property
    def pairs(self) -> int:
        return len(self.spend_differences)

    @property
    def trim_rate(self) -> float:
        return self.trimmed_per_tail / self.pairs

    @property
    def residuals(self) -> Floats:
        return self.response_differences - self.estimate * self.spend_differences

    def exact_interval(self, rng: Seed = 0) -> Interval:
        """The interval from a sign-flip test, which keeps its coverage after a data-driven trim."""
        half_width = (self.interval.high - self.interval.low) / 2
        spread = float(np.abs(self.residuals).sum() / np.abs(self.spend_differences).sum())
        scales = (half_width, 2 * self.standard_error, spread, abs(self.estimate) * 1e-9, 1e-9)
        scale = next(scale for scale in scales if 0 < scale < math.inf)
        return self._sign_flips(rng).interval(self.estimate, scale)

    def p_value(self, iroas: float = 0.0, rng: Seed = 0) -> float:
        """The two-sided p-value of that sign-flip test, for the hypothesis that this is the true iROAS."""
        if math.isnan(iroas):
            raise InputError("The iROAS to test must be a number, not NaN.")
        return self._sign_flips(rng).p_value(iroas)

    def _sign_flips(self, rng: Seed) -> SignFlipTest:
        fixed = range(self.trimmed_per_tail, self.trimmed_per_tail + 1)
        trims = range(len(self.candidates)) if self.data_driven else fixed
        differences = self.spend_differences, self.response_differences
        return SignFlipTest(*differences, trims, self.confidence_level, rng)


def trimmed_match(
    spend_differences: ArrayLike,
    response_differences: ArrayLike,
    trim_rate: float | None = None,
    confidence_level: float = 0.9,
    *,
    max_trim_rate: float = MAX_TRIM_RATE,
) -> TrimmedMatch:
    """Estimate the incremental return on ad spend from each pair's treatment minus control.

    The estimate makes the trimmed mean of the residuals zero (Chen and Au, 5.2 and 5.4). The interval
    inverts the studentized trimmed mean (5.7).

    Args:
        spend_differences: Each pair's spend in treatment less that in control.
        response_differences: The same for the response.
        trim_rate: The share cut from each tail (lambda), rounded up to whole pairs. None takes the trim with
            the least variance (8.2).
        confidence_level: The level of the intervals, between 0 and 1.
        max_trim_rate: The most that the data may choose to trim.

    >>> import bidlift
    >>> result = bidlift.trimmed_match([1, 2, 3, 4, 5, 6], [3.1, 5.8, 9.2, 11.9, 15.0, 60.0])
    >>> round(result.estimate, 2), result.trimmed_pairs
    (3.02, (1, 5))
    """
    spend, response = _checked(spend_differences, response_differences)
    check_confidence_level(confidence_level)
    pairs = len(spend)
    fixed = None if trim_rate is None else _trim_count(trim_rate, pairs)
    max_trim = max(largest_trim(max_trim_rate, pairs), fixed or 0)

    # A canonical order makes even the rounding the same for any order of the rows.
    order = np.lexsort((response, spend))
    x = spend[order]
    y = response[order]
    (estimates,), (variances,) = sweep.solve(x[None], y[None], max_trim)
    trim = int(sweep.least_variance(variances)) if fixed is None else fixed
    if math.isnan(estimates[trim]):
        raise InputError(
            "The spend differences of the untrimmed pairs add up to zero, so there is no iROAS to estimate. "
            "Check the spend and the assignment, or try another trim rate."
        )
    candidates = _candidates(x, y, estimates, variances, estimates[trim], confidence_level)
    by_residual = order[np.argsort(y - estimates[trim] * x, kind="stable")].tolist()
    return TrimmedMatch(
        estimate=candidates[trim].estimate,
        standard_error=candidates[trim].standard_error,
        interval=candidates[trim].interval,
        confidence_level=confidence_level,
        trimmed_per_tail=trim,
        trimmed_pairs=tuple(sorted(by_residual[:trim] + by_residual[pairs - trim :])),
        data_driven=fixed is None,
        candidates=candidates,
        spend_differences=spend,
        response_differences=response,
    )


def largest_trim(max_trim_rate: float, pairs: int) -> int:
    """The most pairs that the data-driven choice may cut from each tail. At least two always stay."""
    if not 0 <= max_trim_rate < 0.5:
        raise InputError(f"The largest trim rate must be at least 0 and under 0.5, not {max_trim_rate}.")
    return min(math.floor(max_trim_rate * pairs + 1e-9), (pairs - 2) // 2)


def _trim_count(trim_rate: float, pairs: int) -> int:
    if not 0 <= trim_rate < 0.5:
        raise InputError(f"The trim rate must be at least 0 and under 0.5, such as 0.1, not {trim_rate}.")
    # In floating point 7/50 * 50 is a little over 7.
    trim = math.ceil(trim_rate * pairs - 1e-9)
    if pairs - 2 * trim < 2:
        raise InputError(f"A trim rate of {trim_rate} leaves fewer than 2 of the {pairs} pairs. Lower it.")
    return trim


def _candidates(
    x: Floats, y: Floats, estimates: Floats, variances: Floats, centre: float, level: float
) -> tuple[TrimCandidate, ...]:
    freedom = len(x) - 2.0 * np.arange(len(estimates)) - 1
    thresholds = np.asarray(stdtrit(freedom, (1 + level) / 2), dtype=np.float64)
    lows, highs = sweep.t_intervals(x, y, thresholds, centre).T
    # A root belongs to its interval even in a perfect fit, where the statistic there is 0 / 0.
    lows, highs = np.fmin(lows, estimates), np.fmax(highs, estimates)
    lows, highs = np.where(lows > highs, -np.inf, lows), np.where(lows > highs, np.inf, highs)
    rows = np.column_stack([estimates, np.sqrt(variances), lows, highs]).tolist()
    return tuple(
        TrimCandidate(trim, estimate, error, Interval(low, high))
        for trim, (estimate, error, low, high) in enumerate(rows)
    )


def _checked(spend_differences: ArrayLike, response_differences: ArrayLike) -> tuple[Floats, Floats]:
    spend, response = _numbers("spend", spend_differences), _numbers("response", response_differences)
    if len(spend) != len(response):
        raise InputError(
            f"There are {len(spend)} spend differences and {len(response)} response differences. "
            "Give one of each for every pair."
        )
    if not 3 <= len(spend) <= MAX_PAIRS:
        raise InputError(f"Trimmed Match takes 3 to {MAX_PAIRS:,} pairs, not {len(spend):,}.")
    if not spend.any():
        raise InputError("Every spend difference is zero, so there is no iROAS to estimate.")
    return spend, response


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} differences must be numbers: {error}.") from error
    if values.ndim != 1:
        raise InputError(f"The {name} differences must be a flat list, with one number for each pair.")
    if (bad := np.flatnonzero(~(np.abs(values) <= MAX_AMOUNT))).size:
        raise InputError(
            f"The {name} differences must be finite and under {MAX_AMOUNT:g} in size. "
            f"See position {listing(bad)}, counting from 0."
        )
    values.flags.writeable = False
    return values
