"""The change in cost per reward (CPX) under a shared or a split budget."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from analysis.budget.campaigns import TIE, Campaigns, Share, check_campaigns
from analysis.budget.regression import Intercept, fit_intercept
from analysis.budget.smoothing import kernel_propensity, rule_of_thumb
from analysis.interval import Interval, check_confidence_level
from bidlift.errors import InputError
from bidlift.report import Result
from bidlift.wording import names_keywords

Bandwidth = float | Literal["auto"]

FEWEST_INSIDE = 5
FEWEST_SPLIT = 3
# Under a split budget: how far one campaign's log spend ratio, and the mean of all, may be from balance.
LOPSIDED = 0.1
_MEAN_IMBALANCE = 0.02
_MUCH_DROPPED = 0.1
_COMPARED_BANDWIDTHS = (0.05, 0.1, 0.2)


@dataclass(frozen=True)
class LocalFit:
    """The local line at one bandwidth."""

    bandwidth: float
    inside: int
    outside: Share
    line: Intercept
    paper_interval: Interval
    """Equation (15) of Si et al. It covers too rarely when a few campaigns hold most of the spend."""


@dataclass(frozen=True)
class BudgetResult(Result):
    """The estimate is the spend-weighted log CPX ratio of test to control. Negative means cheaper."""

    _report = "analysis.budget.goal_report"

    estimate: float
    standard_error: float
    interval: Interval
    effective_campaigns: float
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
    campaigns: Campaigns
    confidence_level: float
    test_share: float


@dataclass(frozen=True)
class SharedBudgetResult(BudgetResult):
    chosen: LocalFit
    bandwidths: tuple[LocalFit, ...]
    """The chosen bandwidth and the usual others, as far as they hold enough campaigns (Table 5)."""
    rule_of_thumb: float | None
    naive: Intercept
    """The weighted mean over all campaigns. It is biased, because an arm that spends more pays more."""

    @property
    def bandwidth(self) -> float:
        return self.chosen.bandwidth

    @property
    def paper_interval(self) -> Interval:
        return self.chosen.paper_interval


@dataclass(frozen=True)
class SplitBudgetResult(BudgetResult):
    imbalance: float
    """The spend-weighted mean log spend ratio, per unit of traffic."""
    lopsided: Share
    balanced: bool


@names_keywords
def shared_budget_test(
    spend_test: ArrayLike,
    spend_control: ArrayLike,
    reward_test: ArrayLike,
    reward_control: ArrayLike,
    *,
    bandwidth: Bandwidth = 0.1,
    confidence_level: float = 0.95,
    propensity: bool = True,
    test_share: float = 0.5,
) -> SharedBudgetResult:
    """Estimate the log CPX ratio at equal spend, when both arms draw on each campaign's budget.

    This is Algorithm 3 of Si, Gultekin, Blanchet and Flores (2022), or Algorithm 4 with
    ``propensity=False``.

    Args:
        spend_test: Each campaign's spend in the test arm.
        spend_control: Its spend in the control arm.
        reward_test: Its clicks, actions or impressions in the test arm.
        reward_control: The same in the control arm.
        bandwidth: Use the campaigns whose log spend ratio is within this of 0, or "auto" for a rule of thumb.
        confidence_level: The level of the intervals, between 0 and 1.
        propensity: Weigh up campaigns of the sizes that seldom fall inside the bandwidth.
        test_share: The test arm's share of the traffic.

    >>> import bidlift
    >>> spend = [95, 98, 100, 103, 106]
    >>> result = bidlift.shared_budget_test(spend, [100] * 5, [s / 0.9 for s in spend], [100] * 5)
    >>> round(result.estimate, 4)  # log(0.9)
    -0.1054
    """
    check_confidence_level(confidence_level)
    check_bandwidth(bandwidth)
    campaigns = check_campaigns(spend_test, spend_control, reward_test, reward_control, test_share)
    suggested = rule_of_thumb(campaigns.log_spend_ratio, campaigns.log_cost_ratio)
    width = suggested if bandwidth == "auto" else bandwidth
    if width is None:
        raise InputError(
            "The spend ratios are too few or too alike for a rule-of-thumb bandwidth. Give a number, "
            "such as 0.1."
        )

    chosen = local_fit(campaigns, width, suggested, propensity, confidence_level)
    fits = [chosen]
    for other in {*_COMPARED_BANDWIDTHS, suggested or width} - {width}:
        with suppress(InputError):
            fits.append(local_fit(campaigns, other, suggested, propensity, confidence_level))
    return SharedBudgetResult(
        estimate=chosen.line.estimate,
        standard_error=chosen.line.standard_error,
        interval=chosen.line.interval,
        effective_campaigns=chosen.line.effective_campaigns,
        faults=(*_uneven_faults(campaigns, chosen, test_share), *_dropped_faults(campaigns)),
        warnings=(*_warnings(campaigns, chosen.line), *_window_warnings(campaigns, chosen)),
        campaigns=campaigns,
        confidence_level=confidence_level,
        test_share=test_share,
        chosen=chosen,
        bandwidths=tuple(sorted(fits, key=lambda fit: fit.bandwidth)),
        rule_of_thumb=suggested,
        naive=fit_intercept(campaigns.log_cost_ratio, campaigns.spend, confidence_level),
    )


@names_keywords
def split_budget_test(
    spend_test: ArrayLike,
    spend_control: ArrayLike,
    reward_test: ArrayLike,
    reward_control: ArrayLike,
    *,
    confidence_level: float = 0.95,
    test_share: float = 0.5,
) -> SplitBudgetResult:
    """Estimate the log CPX ratio when each campaign runs as two copies with their own budgets.

    The design is that of Liu, Mao and Kang (2020). The spend-weighted mean needs no correction as long as
    both copies spend alike.

    Args:
        spend_test: Each campaign's spend in the test arm.
        spend_control: Its spend in the control arm.
        reward_test: Its clicks, actions or impressions in the test arm.
        reward_control: The same in the control arm.
        confidence_level: The level of the intervals, between 0 and 1.
        test_share: The test copy's share of the budget and of the traffic.

    >>> import bidlift
    >>> result = bidlift.split_budget_test([90, 180, 45], [90, 180, 45], [100, 200, 50], [90, 180, 45])
    >>> round(result.estimate, 4)  # log(0.9)
    -0.1054
    """
    check_confidence_level(confidence_level)
    campaigns = check_campaigns(spend_test, spend_control, reward_test, reward_control, test_share)
    if len(campaigns) < FEWEST_SPLIT:
        raise InputError(
            f"Too few campaigns: {len(campaigns)} with spend and reward in both arms, and an interval "
            f"needs {FEWEST_SPLIT}. Add campaigns or run for longer."
        )
    mean = fit_intercept(campaigns.log_cost_ratio, campaigns.spend, confidence_level)
    imbalance = float(np.average(campaigns.log_spend_ratio, weights=campaigns.spend))
    lopsided = campaigns.share(np.abs(campaigns.log_spend_ratio) > LOPSIDED)
    balanced = abs(imbalance) <= _MEAN_IMBALANCE and lopsided.spend_share <= 0.1
    faults = [] if balanced else [_unbalanced(imbalance, lopsided, test_share)]
    return SplitBudgetResult(
        estimate=mean.estimate,
        standard_error=mean.standard_error,
        interval=mean.interval,
        effective_campaigns=mean.effective_campaigns,
        faults=(*faults, *_dropped_faults(campaigns)),
        warnings=tuple(_warnings(campaigns, mean)),
        campaigns=campaigns,
        confidence_level=confidence_level,
        test_share=test_share,
        imbalance=imbalance,
        lopsided=lopsided,
        balanced=balanced,
    )


def check_bandwidth(bandwidth: object) -> None:
    if bandwidth != "auto" and not (isinstance(bandwidth, int | float) and 0 < bandwidth <= 100):
        raise InputError(
            f"The bandwidth must be auto, or a number above 0 and up to 100 such as 0.1, not {bandwidth!r}."
        )


def local_fit(
    campaigns: Campaigns, width: float, suggested: float | None, propensity: bool, confidence_level: float
) -> LocalFit:
    inside = np.abs(campaigns.log_spend_ratio) <= width
    z = campaigns.log_spend_ratio[inside]
    if len(z) < FEWEST_INSIDE:
        median = np.median(campaigns.log_spend_ratio)
        # A wider band would read the line far from the data, and hide a wrong share.
        advice = (
            "If traffic was split unevenly, give --test-share. Else widen" if abs(median) > 0.2 else "Widen"
        )
        raise InputError(
            f"Too few campaigns inside the bandwidth: {len(z)} of {len(campaigns):,} have a log spend ratio "
            f"within {width:.3g} of balance (the median is {median:+.2f}), and {FEWEST_INSIDE} are needed. "
            f"{advice} --bandwidth, add campaigns, or run a split design."
        )
    # Arms that spent exactly alike leave no slope to fit, and need none.
    level = np.abs(z).max() <= 1e-9
    if not level and np.ptp(z) <= 1e-9:
        raise InputError(
            f"Every campaign inside the bandwidth has the same log spend ratio, {z[0]:+.3g}, so the cost at "
            "equal spend cannot be told. Widen --bandwidth, or check --test-share."
        )
    weights = campaigns.spend[inside]
    if propensity:
        weights = weights / kernel_propensity(campaigns.spend, inside)[inside]
    line = fit_intercept(campaigns.log_cost_ratio[inside], weights, confidence_level, None if level else z)
    bias_allowance = 0.0 if suggested is None else 0.5 * (width / suggested) ** 2.5
    margin = (float(ndtri((1 + confidence_level) / 2)) + bias_allowance) * line.paper_standard_error
    paper_interval = Interval(line.estimate - margin, line.estimate + margin)
    return LocalFit(width, len(z), campaigns.share(~inside), line, paper_interval)


def _share_advice(log_spend_ratio: float, test_share: float) -> str:
    odds = math.exp(log_spend_ratio) * test_share / (1 - test_share)
    return f"If traffic was split unevenly, say so, such as with --test-share {odds / (1 + odds):.2f}."


def _unbalanced(imbalance: float, lopsided: Share, test_share: float) -> str:
    other_share = f" {_share_advice(imbalance, test_share)}" if abs(imbalance) > LOPSIDED else ""
    return (
        f"Spends are unbalanced: for its {test_share:.0%} share, the test arm spent "
        f"{math.expm1(imbalance):+.1%} against control on average, and the arms are over {LOPSIDED:.0%} "
        f"apart in campaigns with {lopsided.spend_share:.0%} of the spend. An arm that spends less looks "
        f"cheaper than it is.{other_share} If the budgets were not split, or a copy could not spend its own, "
        "analyse with --design shared."
    )


def _uneven_faults(campaigns: Campaigns, fit: LocalFit, test_share: float) -> list[str]:
    """The few campaigns near equal spend are then those in which something else went on."""
    median = float(np.median(campaigns.log_spend_ratio))
    if fit.outside.spend_share <= 0.75 or abs(median) <= max(0.2, fit.bandwidth):
        return []
    return [
        f"The test arm spent {math.expm1(median):+.0%} against control in the median campaign, so equal "
        f"spend is far from the data. {_share_advice(median, test_share)} Otherwise run a split design."
    ]


def _dropped_faults(campaigns: Campaigns) -> list[str]:
    """An arm that won nothing did worst of all, so much dropped spend can turn the finding round."""
    dropped = campaigns.dropped
    if dropped.spend_share <= _MUCH_DROPPED:
        return []
    return [
        f"The estimate may be biased: it leaves out {dropped.campaigns:,} of "
        f"{dropped.campaigns + len(campaigns):,} campaigns, with {dropped.spend_share:.0%} of the spend, in "
        "which an arm had no spend or reward. Give a campaign the same name in both arms, and run until "
        "each arm has rewards, or count a commoner one."
    ]


def _warnings(campaigns: Campaigns, fit: Intercept) -> list[str]:
    warnings = []
    if campaigns.dropped.campaigns:
        warnings.append(
            f"Dropped {campaigns.dropped.campaigns:,} of {campaigns.dropped.campaigns + len(campaigns):,} "
            f"campaigns, with {campaigns.dropped.spend_share:.1%} of the spend, for zero spend or reward in "
            "an arm."
        )
    if fit.effective_campaigns < 5:
        ending = "unbounded" if math.isinf(fit.interval.high) else "wide"
        warnings.append(
            f"The estimate rests on the equivalent of {fit.effective_campaigns:.1f} campaigns of equal "
            f"weight, so its interval is {ending}."
        )
    if abs(campaigns.small_count_bias) > max(0.3 * fit.standard_error, 1e-4):
        warnings.append(
            "Rewards are few and the arms unequal in size, which makes the smaller arm look dearer. Expect a "
            f"bias of about {campaigns.small_count_bias:+.2g} in the estimate. Run for longer, or at 50:50."
        )
    return warnings


def _window_warnings(campaigns: Campaigns, fit: LocalFit) -> list[str]:
    warnings = []
    z = campaigns.log_spend_ratio[np.abs(campaigns.log_spend_ratio) <= fit.bandwidth]
    if z.min() > TIE or z.max() < -TIE:
        warnings.append(
            f"The test arm spent {'more' if z[0] > 0 else 'less'} in every campaign inside the bandwidth, so "
            "the cost at equal spend is an extrapolation."
        )
    if fit.outside.spend_share > 0.75:
        warnings.append(
            f"{fit.outside.spend_share:.0%} of the spend lies outside the bandwidth, so a small part speaks "
            "for the whole. Check the test share, and consider a split design."
        )
    return warnings
