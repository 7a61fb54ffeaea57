"""What a table says that its amounts are, so that a page can use its reader's own words."""

import re
from dataclasses import dataclass

from bidlift.report import money
from bidlift.tables.names import without_currency, words

_COUNTS = re.compile(r"\b(?:conversions|orders|units|installs|visits|sessions|users|leads|sign ?ups|count)\b")


@dataclass(frozen=True)
class Units:
    measure: str | None = None
    """The response's name, such as "Net sales"."""
    currency: str | None = None
    spend_currency: str | None = None

    @classmethod
    def of(cls, column: str | None, currency: str | None) -> "Units":
        """``column`` is the response's. A name such as "Y" or "value" tells a reader nothing."""
        if column is None or len(column) < 3 or words(column) in ("response", "value", "amount", "total"):
            return cls(None, currency)
        return cls(without_currency(column).replace("_", " "), None if _COUNTS.search(words(column)) else currency)

    @property
    def name(self) -> str:
        """For the middle of a sentence."""
        return self.measure or "the response"

    @property
    def label(self) -> str:
        """For a heading or an axis."""
        text = self.measure or "response"
        return text[0].upper() + text[1:]

    def response(self, value: float, digits: int = 4) -> str:
        return money(value, self.currency, digits)

    def spend(self, value: float, digits: int = 4) -> str:
        return money(value, self.spend_currency, digits)

    def iroas(self, value: float) -> str:
        """Such as "$2.96 in Net sales for each $1 spent"."""
        
        return f"{self.response(value, 3)} in {self.measure or 'response'} for each {self.spend(1, 1)} spent"
