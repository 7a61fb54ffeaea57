"""Auctions as arrays: what each row says about the two layers, once its columns are reconciled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.void]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

UNKNOWN = -1
_FIELDS = [
    ("value", "f8"),  # NaN where the log has none, like price and bid.
    ("floor", "f8"),
    ("price", "f8"),  # min_to_win, raised to the floor.
    ("bid", "f8"),
    ("position", "f4"),  # From 0 for the oldest row to 1 for the latest.
    ("exchange", "i1"),  # Whether the bid won the exchange's auction: 1, 0 or UNKNOWN.
    ("won", "i1"),
]
# A price that has been through float32 is still the same price.
_SLACK = 1 + 2e-7


def row_type(fields: int = 0) -> np.dtype[np.void]:
    return np.dtype([*_FIELDS, ("codes", "u2", (fields,))])


def with_codes(rows: Rows, codes: NDArray[Any]) -> Rows:
    coded = np.empty(len(rows), row_type(codes.shape[1]))
    for name, _ in _FIELDS:
        coded[name] = rows[name]
    coded["codes"] = codes
    return coded


def prices_of(rows: Rows) -> Floats:
    """Values and floors, as the encoder and the search take them."""
    return np.stack([rows["value"], rows["floor"]])


def priced(rows: Rows) -> Mask:
    return np.asarray(~np.isnan(rows["price"]))


def header_losses(rows: Rows) -> Mask:
    return np.asarray((rows["exchange"] == 1) & (rows["won"] == 0))


def unexplained_losses(rows: Rows) -> Mask:
    """Losses that may have come in either auction."""
    return np.asarray((rows["exchange"] == UNKNOWN) & (rows["won"] == 0))


def informative(rows: Rows) -> Mask:
    return np.asarray(priced(rows) | (rows["exchange"] != UNKNOWN) | (rows["won"] != UNKNOWN))


def reconcile(rows: Rows) -> Mask:
    """Fill in, in place, what a row's columns imply for each other. Return the rows that cannot be true."""
    bid, won, exchange, price = rows["bid"], rows["won"], rows["exchange"], rows["price"]
    np.maximum(price, rows["floor"], out=price)
    too_low = bid * _SLACK < np.fmax(price, rows["floor"])
    impossible = ((won == 1) | (exchange == 1)) & too_low
    impossible |= (exchange == 0) & ((won == 1) | (bid > price * _SLACK))

    exchange[won == 1] = 1
    decided = (exchange == UNKNOWN) & priced(rows)
    exchange[decided] = ~too_low[decided]
    won[exchange == 0] = 0
    # An absent bid, or one under the floor, was in no auction and says nothing about the rivals.
    absent = ~(bid > 0) | (bid * _SLACK < rows["floor"])
    bid[absent] = np.nan
    won[absent] = UNKNOWN
    exchange[absent] = UNKNOWN
    return np.asarray(impossible)


def final_outcomes(rows: Rows) -> NDArray[np.int8]:
    """``won``, or the exchange's outcome where nothing later was seen."""
    return np.where(rows["won"] == UNKNOWN, rows["exchange"], rows["won"])


def as_one_layer(rows: Rows) -> Rows:
    """The rows as a model of the final outcome alone sees them."""
    rows = rows.copy()
    rows["exchange"] = rows["won"] = final_outcomes(rows)
    rows["price"] = np.nan
    return rows
