"""Spends and rewards as the log ratios that the estimators use, and the plain totals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidlift.errors import InputError

Floats = NDArray[np.float64]

AMOUNTS = ("spend_test", "spend_control", "reward_test", "reward_control")
LARGEST_AMOUNT = 1e30
# Log ratios nearer to zero than this are rounding, not a difference between the arms.
TIE = 1e-12


@dataclass(frozen=True)
class ArmTotals:
    """Sums over every campaign, dropped ones included (Table 2 of Si et al.)."""

    spend_test: float
    spend_control: float
    reward_test: float
    reward_control: float


@dataclass(frozen=True)
class Share:
    """Some of the campaigns: how many, and their share of the spend."""

    campaigns: int
    spend_share: float


@dataclass(frozen=True)
class Campaigns:
    """The campaigns that have spend and reward in both arms."""

    log_cost_ratio: Floats
    """Y in the paper: log CPX of the test arm, less that of the control arm."""
    log_spend_ratio: Floats
    """Z in the paper, taken per unit of traffic, so that 0 is balance at any test share."""
    spend: Floats
    """W in the paper: both arms together."""
    totals: ArmTotals
    dropped: Share
    small_count_bias: float
    """What taking logs of small Poisson counts adds to Y, to first order. It cancels at equal shares."""

    def __len__(self) -> int:
        return len(self.spend)

    def share(self, chosen: NDArray[np.bool_]) -> Share:
        """The chosen campaigns, with their share of all spend, dropped campaigns included."""
        everything = self.totals.spend_test + self.totals.spend_control
        return Share(int(chosen.sum()), float(self.spend[chosen].sum()) / everything)

    def better(self) -> NDArray[np.bool_]:
        """Where the test arm got more for less, or was cheaper although it spent more (Table 3)."""
        return _dominates(self.log_cost_ratio, self.log_spend_ratio)

    def worse(self) -> NDArray[np.bool_]:
        return _dominates(-self.log_cost_ratio, -self.log_spend_ratio)


def check_campaigns(
    spend_test: ArrayLike,
    spend_control: ArrayLike,
    reward_test: ArrayLike,
    reward_control: ArrayLike,
    test_share: float,
) -> Campaigns:
    """Check the four arrays, and drop the campaigns whose log ratio a zero leaves undefined."""
    check_test_share(test_share)
    given = (spend_test, spend_control, reward_test, reward_control)
    arrays = [_amounts(name, values) for name, values in zip(AMOUNTS, given, strict=True)]
    if len({len(array) for array in arrays}) > 1:
        lengths = ", ".join(f"{name} {len(array):,}" for name, array in zip(AMOUNTS, arrays, strict=True))
        raise InputError(f"Give one value for each campaign in every array. The lengths are {lengths}.")
    amounts = np.stack(arrays)
    usable = (amounts > 0).all(axis=0)
    if not usable.any():
        raise InputError("No campaign has both spend and reward in both arms, so no costs can be compared.")
    spend = amounts[0] + amounts[1]
    logs = np.log(amounts[:, usable])
    log_cost_ratio = (logs[0] - logs[2]) - (logs[1] - logs[3])
    return Campaigns(
        log_cost_ratio=np.where(np.abs(log_cost_ratio) > TIE, log_cost_ratio, 0.0),
        log_spend_ratio=logs[0] - logs[1] - math.log(test_share / (1 - test_share)),
        spend=spend[usable],
        totals=ArmTotals(*amounts.sum(axis=1).tolist()),
        dropped=Share(int((~usable).sum()), float(spend[~usable].sum() / spend.sum())),
        small_count_bias=_small_count_bias(amounts[2:, usable], spend[usable], test_share),
    )


def check_test_share(test_share: float) -> None:
    if not 0 < test_share < 1:
        raise InputError(f"The test share must be between 0 and 1, such as 0.5, not {test_share}.")


def _amounts(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from error
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list with one number for each campaign.")
    valid = (array >= 0) & (array <= LARGEST_AMOUNT)
    if not valid.all():
        at = int(valid.argmin())
        fault = "negative" if array[at] < 0 else f"not a number from 0 to {LARGEST_AMOUNT:g}"
        raise InputError(f"{name}[{at}] is {array[at]:g}, which is {fault}. Correct it or leave it out.")
    return array


def _dominates(cost: Floats, spend: Floats) -> NDArray[np.bool_]:
    more_reward = spend - cost > TIE
    return (more_reward & (spend < -TIE)) | ((cost < -TIE) & (spend > TIE))


def _small_count_bias(rewards: Floats, spend: Floats, test_share: float) -> float:
    """The log of a count with mean m is too low by 1 / (2 m), which is more in the smaller arm."""
    if (rewards != np.round(rewards)).any():
        return 0.0
    gap = (1 / test_share - 1 / (1 - test_share)) / (2 * rewards.sum(axis=0))
    return float(np.average(gap, weights=spend))
