"""What a sample of the log can teach, and where it would mislead."""

import math
from dataclasses import dataclass

import numpy as np

from bidlift.errors import InputError
from training.data.residuals import centred, powers, residuals, t_statistic, within_features
from training.data.rows import (
    UNKNOWN,
    Floats,
    Rows,
    final_outcomes,
    header_losses,
    priced,
    unexplained_losses,
)

MIN_BID_VARIATION = 0.015
_SIGNIFICANT, _SUSPECTED = 3.0, 2.0
_ADD_COLUMN = "Add a won_exchange column to be sure."


@dataclass(frozen=True)
class Signals:
    prices: bool
    """Enough rows have a min_to_win for it to show how widely rival bids spread."""
    low_prices: bool
    """It is given for bids that won too, so the log shows what lies under our bids."""
    all_priced: bool
    """Nearly all do, so scores on those rows are not skewed by which are reported."""
    outcomes: bool
    """There are both wins and losses."""
    header: bool
    losses_reached: int
    """The exchange's outcome to assume for a loss that does not give it, or UNKNOWN."""
    warnings: list[str]


def read_signals(sample: Rows, name: str) -> Signals:
    has_price = priced(sample)
    wins = final_outcomes(sample) == 1
    losses = final_outcomes(sample) == 0
    outcomes = bool(wins.any() and losses.any())
    if not has_price.any() and not outcomes:
        raise InputError(
            f"Every bid in {name} {'lost' if losses.any() else 'won'} and no row has a min_to_win, so "
            "nothing shows where the rival bids lie. Log both wins and losses."
        )
    reached, warnings = _missing_prices(sample)
    # Where prices come with wins alone, no loss can be traced to the header, yet some may be its doing.
    hidden = unexplained_losses(sample).any() and has_price.any() and not (has_price & losses).any()
    header = bool(header_losses(sample).any() or reached == 1 or hidden)
    if header and not (sample["won"] == 1).any():
        header = False
        warnings.append("No bid won, so the header auction cannot be fitted. The model ignores it.")
    if wins.any() and not losses.any():
        warnings.append(
            "Every bid in the log won. If lost auctions were left out, the model sees only the cheap ones "
            "and overstates its chance of winning."
        )
    prices = bool(has_price.mean() >= 0.05 or not outcomes)
    not_lost = sample["exchange"] != 0
    low_prices = prices and bool(has_price[not_lost].sum() >= 0.05 * not_lost.sum())
    return Signals(prices, low_prices, nearly_all_priced(sample), outcomes, header, reached, warnings)


def nearly_all_priced(rows: Rows) -> bool:
    return bool(priced(rows).mean() >= 0.98)


def _missing_prices(sample: Rows) -> tuple[int, list[str]]:
    """Judge whether a loss with no price can be treated as a loss in either auction."""
    known = sample[sample["won"] != UNKNOWN]
    has_price = priced(known)
    won = known["won"] == 1
    if unexplained_losses(known).sum() <= 0.005 * len(known) or has_price.sum() < 10:
        return UNKNOWN, []
    problem = "min_to_win is not missing at random"
    reached = known["exchange"][has_price].mean()
    if reached < 0.01 < won.mean():
        return 1, [
            f"{problem}: it is given only for losses in the exchange. A loss without it is taken as a loss "
            f"in the header auction. {_ADD_COLUMN}"
        ]
    if reached > 0.99 and header_losses(known[has_price]).any():
        return 0, [
            f"{problem}: it is given only for wins in the exchange. A loss without it is taken as a loss "
            f"in the exchange. {_ADD_COLUMN}"
        ]
    if won.any() and abs(t_statistic(centred(has_price), centred(won))) > 4:
        return UNKNOWN, [
            f"{problem}: {has_price[won].mean():.0%} of wins have it and {has_price[~won].mean():.0%} of "
            f"losses. The header auction may be misjudged. {_ADD_COLUMN}"
        ]
    return UNKNOWN, []


def value_matters(sample: Rows) -> bool:
    """Whether rival bids move with our value, once the features and our bid are allowed for.

    Where they do not, the value is better left out of the network: bids follow it closely, so the network
    would have to tell the effect of a bid from that of a value by the exploration jitter alone.
    """
    sample = sample[sample["value"] > 0]
    with_price, decided = sample[priced(sample)], sample[final_outcomes(sample) != UNKNOWN]
    if len(with_price) >= 0.5 * len(sample):
        decided = decided[decided["exchange"] == 1]
    price_ranks = np.searchsorted(np.sort(with_price["price"]), with_price["price"])
    floors = np.searchsorted(np.sort(with_price["floor"]), with_price["floor"])
    by_price = _value_effects(with_price, price_ranks.astype(float), floors.astype(float))
    by_outcome = _value_effects(decided, final_outcomes(decided).astype(float), np.log(decided["bid"]))
    # Outcomes show an effect only faintly, and missing one costs far more than allowing for one in vain.
    return max(*by_price, *by_outcome) > _SIGNIFICANT or by_outcome[0] > _SUSPECTED


def bid_variation(sample: Rows) -> float:
    """The spread of ln bid that features and value do not explain. Exploration is what supplies it."""
    sample = sample[sample["bid"] > 1.000001 * sample["floor"]]
    if len(sample) < 50:
        return math.inf
    log_bids, log_values = np.log(sample["bid"]), np.log(np.fmax(sample["value"], 1e-9))
    left = within_features(sample, np.column_stack([log_bids, powers(log_values)]))
    additive = float(residuals(left[:, :1], left[:, 1:]).std())
    # A bidder that is no sum of effects still puts like rows on one curve of bid against value.
    order = np.lexsort([log_values, *sample["codes"].T])
    codes = sample["codes"][order]
    x = log_values[order]
    y = log_bids[order]
    alike = (codes[:-2] == codes[2:]).all(axis=1)
    if alike.sum() < 50:
        return additive
    along = (x[1:-1] - x[:-2]) / np.maximum(x[2:] - x[:-2], 1e-12)
    off_curve = y[1:-1] - (y[:-2] + along * (y[2:] - y[:-2]))
    return min(additive, float(np.sqrt(np.mean(off_curve[alike] ** 2) / 1.5)))


def slope_error(sample: Rows, rows: int) -> float:
    """The standard error of the win curve's steepness, were it measured from that spread in ``rows`` rows."""
    won = (final_outcomes(sample) == 1).mean()
    return 1 / (bid_variation(sample) * math.sqrt(rows * won * (1 - won)) + 1e-9)


def _value_effects(rows: Rows, outcome: Floats, control: Floats) -> list[float]:
    """The sizes of the t statistics of ln value and of its square."""
    if len(rows) < 30:
        return [0.0, 0.0]
    columns = np.column_stack([outcome, powers(np.log(rows["value"]))[:, :2], powers(control)])
    left = within_features(rows, columns)
    left = residuals(left[:, :3], left[:, 3:])
    return [abs(t_statistic(left[:, 0], left[:, power])) for power in (1, 2)]
