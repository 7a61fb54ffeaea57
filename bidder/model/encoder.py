"""Features, value and floor as the network's inputs. Training and serving both go through here."""

import bisect
import math
import re
from collections.abc import Mapping, Sequence
from operator import getitem

import msgspec
import numpy as np

from bidder.model.maximise import Codes as Codes
from bidder.model.maximise import Floats, Outputs, price_inputs

MAX_FEATURES = 64
MAX_VALUE_LENGTH = 256
_DECIMAL = re.compile(r"(-?[0-9]+)\.([0-9]*?)0*")


class Feature(msgspec.Struct, frozen=True):
    """A column and what the model knows of it: a list of values, or the edges of bands of a number."""

    name: str
    values: Sequence[str] = ()
    edges: Sequence[float] = ()

    @property
    def size(self) -> int:
        """How many codes it takes. The first stands for a missing or unseen value."""
        return 1 + (len(self.edges) + 1 if self.edges else len(self.values))


class Inputs(msgspec.Struct, frozen=True):
    """All that the encoder needs."""

    features: Sequence[Feature]
    floor_edges: Sequence[float] = ()
    value_range: tuple[float, float] = (1.0, 1.0)
    floor_range: tuple[float, float] = (1.0, 1.0)

    @property
    def sizes(self) -> list[int]:
        """The number of codes of each field: the features, then the floor."""
        return [*(feature.size for feature in self.features), len(self.floor_edges) + 1]


def canonical(text: str) -> str:
    """The one spelling of a feature's value, so that 2, 2.0 and "2" agree. Empty means unknown."""
    text = text.strip()[:MAX_VALUE_LENGTH]
    if "." in text and (decimal := _DECIMAL.fullmatch(text)):
        return f"{decimal[1]}.{decimal[2]}" if decimal[2] else decimal[1]
    folded = text.lower()
    if folded in ("true", "false"):
        return folded
    return "" if folded == "unknown" else text


class CodeBook(dict[object, int]):
    """One feature's codes by value. A known value costs one look-up; only others are respelled."""

    __slots__ = ("_plain", "edges", "unknown")

    def __init__(self, feature: Feature, unknown: int) -> None:
        super().__init__({None: unknown, "": unknown, "unknown": unknown})
        self.unknown = unknown
        self.edges = feature.edges
        # A Python loop, unlike dict(zip(...)), lets other threads run while a large model loads.
        for code, value in enumerate(feature.values, unknown + 1):
            self[value] = code
        self._plain = not (self.edges or "true" in self or "false" in self)

    def __missing__(self, value: object) -> int:
        # Most unseen values are one short word. Only a number or a truth has other such spellings.
        if self._plain and type(value) is str and len(value) <= MAX_VALUE_LENGTH and value.isalnum():
            return self.unknown
        text = canonical(str(value))
        if not self.edges:
            return self.get(text, self.unknown)
        try:
            number = float(text)
        except ValueError:
            return self.unknown
        return self.unknown if math.isnan(number) else self.unknown + 1 + bisect.bisect(self.edges, number)


class Encoder:
    """Codes run on from one field to the next, so that one table can hold every field's rows."""

    def __init__(self, inputs: Inputs) -> None:
        self.books: list[tuple[str, CodeBook]] = []
        self.first_floor_code = 0
        for feature in inputs.features:
            self.books.append((feature.name, CodeBook(feature, self.first_floor_code)))
            self.first_floor_code += feature.size
        self._names, self._books = [name for name, _ in self.books], [book for _, book in self.books]
        self._ranges = np.array([inputs.value_range, inputs.floor_range], np.float64)
        self._floor_edges = np.array(inputs.floor_edges, np.float64)

    def codes(self, rows: Sequence[Mapping[str, str]]) -> Codes:
        """A row of codes for each mapping, with a last column left for `numbers` to fill."""
        codes: list[int] = []
        for row in rows:
            codes += map(getitem, self._books, map(row.get, self._names))
            codes.append(0)
        return np.array(codes, np.int32).reshape(-1, len(self.books) + 1)

    def numbers(self, prices: Floats, codes: Codes) -> Outputs:
        """Value and floor, the two rows of ``prices``, as inputs. Fills in the floor's code."""
        return price_inputs(prices, self._ranges, self._floor_edges, self.first_floor_code, codes)
