"""What a table says that its amounts are, so that a page can use its reader's own words."""

import re
from collections.abc import Sequence

import msgspec

from bidlift.report import money, number
from bidlift.tables.names import without_currency, words

_COUNTS = re.compile(r"\b(?:conversions|orders|units|installs|visits|sessions|users|leads|sign ?ups|count)\b")
_SCALES = {
    "micros": r"micros?\b|micro ?(?:currency|dollars?)",
    "cents": r"\b(?:cents|pence)\b",
    "thousands": r"\bthousands?\b|(?<![\d,.])000s?\b|[$€£]k\b|\bk[$€£]|\(k\)",
    "millions": r"\bmillions?\b|[$€£]mm?\b",
}


class Units(msgspec.Struct, frozen=True):
    measure: str | None = None
    """The response's name, such as "Net sales"."""
    currency: str | None = None
    spend_currency: str | None = None

    @property
    def name(self) -> str:
        """For the middle of a sentence."""
        return self.measure or "the response"

    @property
    def noun(self) -> str:
        return self.measure or "response"

    @property
    def label(self) -> str:
        """For the start of a heading."""
        return self.noun[0].upper() + self.noun[1:]

    def response(self, value: float) -> str:
        return money(value, self.currency)

    def spend(self, value: float) -> str:
        return money(value, self.spend_currency)

    def iroas(self, value: float) -> str:
        """Such as "$2.96 in Net sales for each $1 spent"."""
        amount = self.response(value) if self.currency else number(value, 3)
        one = self.spend(1).replace(".00", "") if self.spend_currency else "1"
        return f"{amount} in {self.noun} for each {one} spent"


def units_of(column: str | None, currency: str | None, spend_currency: str | None) -> Units:
    """``column`` is the response's. A name such as "Y" or "value" tells a reader nothing."""
    if column is None or len(column) < 3 or words(column) in ("response", "value", "amount", "total"):
        return Units(None, currency, spend_currency)
    # A column that gives the currency of a whole table is not about its counts.
    is_count = _COUNTS.search(words(column)) is not None
    return Units(without_currency(column).replace("_", " "), None if is_count else currency, spend_currency)


def scale_faults(response: str, spends: Sequence[str]) -> list[str]:
    """Columns whose names give different scales, such as "cost_micros" beside "Sales"."""
    scales = {name: _scale(name) for name in (response, *spends)}
    if len(set(scales.values())) == 1:
        return []
    return [
        f"{name!r} is in {scale}, by its name, and the other amounts are not. Convert it to whole units, and "
        "take the scale out of its name."
        for name, scale in scales.items()
        if scale
    ]


def _scale(name: str) -> str | None:
    plain = name.casefold().replace("_", " ")
    return next((scale for scale, pattern in _SCALES.items() if re.search(pattern, plain)), None)
