"""A look at each would-be feature: is it an outcome or a floor in disguise, and is it a measurement?"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from bidlift.errors import InputError
from training.data.logs import REQUEST_FEATURES, column_key
from training.data.rows import UNKNOWN, Floats, Rows, final_outcomes, priced

BANDS = 16
_OUTCOME_NAMES = re.compile(
    r"(is)?(clicked|click|conversion|converted|win|lost|billed|imps?)|impressions|spend|revenue|"
    r"(clearing|clear|pay|paid|win|winning|market|second|settlement|charge)(price|bid|cpm)|loss(reason)?"
)
_FLOOR_NAMES = re.compile(r"floor|reserve")
_ID_NAMES = re.compile(r"(^|[\W_])(id|code|zip|postcode)$|(?-i:[a-z]I[dD]$)", re.IGNORECASE)
_MIN_ROWS = 50


class Screened(NamedTuple):
    leaks: list[str]
    measurements: list[str]
    """Columns of whole numbers whose size matters, where those of an id would not."""
    warnings: list[str]


def screen(cells: pl.DataFrame, rows: Rows, asked: Sequence[str] | None, *, has_floor: bool) -> Screened:
    """``cells`` holds the rows' features as text, in file order. A feature that was asked for stays in."""
    found = Screened([], [], [])
    for column in cells:
        numbers = _numbers(column)
        if not has_floor and asked is None and _is_floor(column.name, numbers, rows):
            raise InputError(
                f"The column {column.name!r} looks like the auction's floor, and as a feature it would not "
                f"keep bids above it. If it is the floor, give --column 'floor={column.name}', here and to "
                "evaluate and shade. If not, name the features with --features."
            )
        if reason := _sign_of_leak(column, numbers, rows):
            opening = f"The column {column.name!r} seems to be known only after the auction: {reason}."
            if asked is None:
                found.leaks.append(column.name)
                found.warnings.append(f"{opening} It is left out. To keep it, name it in --features.")
                continue
            found.warnings.append(f"{opening} If so, the model will bid far worse than it validates.")
        if numbers is not None and _is_measurement(column.name, numbers, rows):
            found.measurements.append(column.name)
    return found


def _numbers(column: pl.Series) -> Floats | None:
    """The column's numbers, NaN where it is empty; None if it has other text, or nothing."""
    given = column.str.strip_chars().replace("", None)
    numbers = given.cast(pl.Float64, strict=False)
    if numbers.null_count() > given.null_count() or numbers.null_count() == len(numbers):
        return None
    return numbers.to_numpy()


def _is_floor(name: str, numbers: Floats | None, rows: Rows) -> bool:
    if numbers is None:
        return False
    if _FLOOR_NAMES.search(column_key(name)):
        return len(np.unique(numbers[numbers > 0])) > 1
    both = priced(rows) & (numbers > 0)
    prices, numbers = rows["price"][both], numbers[both]
    on_it = np.isclose(prices, numbers)
    # The price that was paid sits on min_to_win too, but in nearly every row.
    return bool(on_it.sum() >= 20 and 0.03 < on_it.mean() < 0.9 and (prices < numbers)[~on_it].mean() < 0.01)


def _sign_of_leak(column: pl.Series, numbers: Floats | None, rows: Rows) -> str:
    if column.name in REQUEST_FEATURES:
        return ""
    if _OUTCOME_NAMES.fullmatch(column_key(column.name)):
        return "its name is that of an outcome"
    if numbers is not None and _follows(numbers, rows["price"]):
        return "it rises and falls with min_to_win almost exactly"
    outcomes = final_outcomes(rows)
    texts = column.fill_null("").to_numpy()
    for side, word in ((0, "lost"), (1, "won")):
        usual, others = texts[outcomes == side], texts[outcomes == 1 - side]
        if len(usual) < _MIN_ROWS or (usual != usual[0]).any():
            continue
        # The chance that so many other values would all fall on one side, were the column innocent.
        if (len(others) / (len(others) + len(usual))) ** int((others != usual[0]).sum()) < 1e-6:
            return f"it is the same in every auction that was {word}, and not in the others"
    return ""


def _follows(numbers: Floats, prices: Floats) -> bool:
    both = (numbers > 0) & (prices > 0)
    if both.sum() < _MIN_ROWS or min(len(np.unique(each[both])) for each in (numbers, prices)) < 5:
        return False
    return bool(np.corrcoef(_ranks(numbers[both]), _ranks(prices[both]))[0, 1] > 0.97)


def _is_measurement(name: str, numbers: Floats, rows: Rows) -> bool:
    """Whether bands of the number predict prices, and do so better than its values one by one."""
    target = _price_signal(rows)
    known = np.isfinite(numbers) & ~np.isnan(target)
    numbers, target = numbers[known], target[known]
    if name in REQUEST_FEATURES or _ID_NAMES.search(name) or len(np.unique(numbers)) <= 4 * BANDS:
        return False
    if (np.diff(numbers) >= 0).all() or (np.diff(numbers) <= 0).all():
        return False  # A counter or a clock, whose later values no band would hold.
    bands = (_ranks(numbers) * BANDS / (len(numbers) + 1)).astype(np.intp)
    values = np.unique(numbers, return_inverse=True)[1]
    target = target - target.mean()
    by_band, by_value = (_unexplained(target, groups) for groups in (bands, values))
    return by_band < min(by_value, target.var() * (1 - 20 / len(target)))


def _price_signal(rows: Rows) -> Floats:
    """Something that rises with the rival bids: the price's rank or, where few are given, a loss."""
    if priced(rows).mean() >= 0.9:
        return _ranks(rows["price"])
    outcomes = final_outcomes(rows)
    return np.where(outcomes == UNKNOWN, np.nan, 1.0 - outcomes)


def _unexplained(target: Floats, groups: np.ndarray) -> float:
    """The mean squared error when each row is predicted by the others of its group, shrunk towards 0."""
    others = np.bincount(groups, target)[groups] - target
    counts = np.bincount(groups)[groups] - 1
    return min(float(np.mean((target - others / (counts + prior)) ** 2)) for prior in (1, 5, 25))


def _ranks(numbers: Floats) -> Floats:
    return pl.Series(numbers, nan_to_null=True).rank().to_numpy()
