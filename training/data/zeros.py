"""Whether a min_to_win of 0 means that nobody else bid, or that the exchange withheld the price."""

from typing import NamedTuple

import numpy as np

from training.data.residuals import centred, t_statistic
from training.data.rows import UNKNOWN, Rows

_LEAST_SHARE = 0.01
_LEAST_ROWS = 5


class Zeros(NamedTuple):
    withheld: bool
    warning: str


def read_zeros(rows: Rows, name: str) -> Zeros | None:
    """Judge rows as they stand in the log. None if too few prices are 0 to matter."""
    zero = rows["price"] == 0
    if zero.sum() < max(_LEAST_ROWS, _LEAST_SHARE * len(rows)):
        return None
    opening = f"{name}: min_to_win is 0 in {zero.mean():.0%} of the rows"
    if reason := _sign_of_withholding(rows[rows["bid"] >= rows["floor"]]):
        return Zeros(True, f"{opening}, and {reason}. So 0 is read as a withheld price, like an empty cell.")
    return Zeros(
        False,
        f"{opening}, which is read as no rival bid. If 0 stands for a withheld price, the bids will be too "
        "low: leave those cells empty.",
    )


def _sign_of_withholding(rows: Rows) -> str:
    zero = rows["price"] == 0
    if (rows["exchange"][zero] == 0).sum() >= _LEAST_ROWS:
        return "bids lost in the exchange at that price"
    decided = rows["won"] != UNKNOWN
    reached = decided & (rows["price"] > 0) & (rows["bid"] >= rows["price"])
    zero &= decided
    if zero.sum() < _LEAST_ROWS:
        return ""
    if not reached.any():
        return "no bid reached any other price" if zero.sum() >= 30 else ""
    # A bid with no rival in the exchange can still lose in the header, but only about as often as others do.
    compared = zero | reached
    lost = rows["won"][compared] == 0
    losing = np.array([lost[zero[compared]].mean(), lost[reached[compared]].mean()])
    if (
        losing[0] > losing[1] + 0.15 * (1 - losing[1])
        and t_statistic(centred(zero[compared]), centred(lost)) > 3
    ):
        return f"{losing[0]:.0%} of those bids lost, against {losing[1]:.0%} of the others that met the price"
    return ""
