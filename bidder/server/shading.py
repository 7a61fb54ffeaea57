"""The Shade messages: check the opportunities, and quote them."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bidder.generated import bidder_pb2
from bidder.model import Model, Policy
from bidder.model.encoder import Codes
from bidder.model.maximise import Floats
from bidder.server import shade_scan
from bidlift.errors import InputError

MAX_OPPORTUNITIES = 10_000
_MALFORMED = "The message is not a ShadeRequest."
# On the wire a quote is a tag, a length and three tagged doubles, so a whole batch is one array.
_BLANK_QUOTE = np.frombuffer(
    bidder_pb2.ShadeResponse(
        quotes=[{"bid": 1, "win_probability": 1, "expected_surplus": 1}]
    ).SerializeToString(),
    [("head", "u2"), ("numbers", [("tag", "u1"), ("number", "<f8")], 3)],
)


class Opportunities(NamedTuple):
    prices: Floats
    codes: Codes


def count_opportunities(body: bytes) -> int:
    """Raises InputError unless the body is whole fields, and so can be joined to others."""
    count = shade_scan.count_opportunities(body)
    if count == shade_scan.MALFORMED:
        raise InputError(_MALFORMED)
    if count > MAX_OPPORTUNITIES:
        raise InputError(f"A call holds at most {MAX_OPPORTUNITIES:,} opportunities, not {count:,}.")
    return count


class Shader:
    """A policy, with its features' values in a table that the compiled scan can read."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._ending = bidder_pb2.ShadeResponse(model_version=policy.version).SerializeToString()
        named = policy.encoder.books if isinstance(policy, Model) else []
        self._books = [book for _, book in named]
        self._kinds = np.array(
            [[b.unknown for b in self._books], [bool(b.edges) for b in self._books]], np.int32
        )
        size = 2 << sum(1 + len(book) for book in self._books).bit_length()
        self._hashes, self._entries = np.zeros(size, np.uint64), np.zeros(size, np.int32)
        self._enter(shade_scan.NAMES, {name: index for index, (name, _) in enumerate(named)})
        for index, book in enumerate(self._books):
            self._enter(index, {text: code for text, code in book.items() if isinstance(text, str)})
        self.read(b"", count_opportunities(b""))  # Compiled here, not by the first call.

    def _enter(self, feature: int, codes: Mapping[str, int]) -> None:
        texts = [text.encode() for text in codes]
        lengths, numbers = (np.fromiter(each, np.int32) for each in (map(len, texts), codes.values()))
        shade_scan.enter(self._hashes, self._entries, b"".join(texts), lengths, numbers, feature)

    def answer(self, bodies: Sequence[bytes], counts: Sequence[int]) -> list[bytes]:
        """Each message's response, from one run of the model. Raises InputError if any of them is faulty."""
        # Messages that are joined make one that has all their opportunities.
        prices, codes = self.read(b"".join(bodies), sum(counts))
        quotes = _BLANK_QUOTE.repeat(len(codes))
        if len(codes):
            quotes["numbers"]["number"] = self._quote(prices, codes)
        take = io.BytesIO(quotes.tobytes()).read
        return [take(count * _BLANK_QUOTE.itemsize) + self._ending for count in counts]

    def read(self, body: bytes, count: int) -> Opportunities:
        """``count`` must be what `count_opportunities` gave, since the compiled scan checks no bounds."""
        prices, planes = np.zeros((2, count)), np.zeros((2, count, len(self._books) + 1), np.int32)
        left = shade_scan.scan(body, self._hashes, self._entries, self._kinds, prices.view(np.int64), planes)
        if left == shade_scan.MALFORMED:
            raise InputError(_MALFORMED)
        if (row := shade_scan.first_bad_price(prices)) >= 0:
            value, floor = prices[:, row].tolist()
            name, number = ("floor", floor) if 0 <= value < math.inf else ("value", value)
            raise InputError(f"Opportunity {row}: {name} must be finite and not negative, not {number}.")
        if left:
            self._respell(body, *planes)
        return Opportunities(prices, planes[0])

    def _respell(self, body: bytes, codes: Codes, stops: Codes) -> None:
        cells = np.nonzero(codes < 0)
        spans = zip(cells[1].tolist(), (-1 - codes[cells]).tolist(), stops[cells].tolist(), strict=True)
        codes[cells] = [
            self._books[at][body[start:stop].decode(errors="replace")] for at, start, stop in spans
        ]

    def _quote(self, prices: Floats, codes: Codes) -> Floats:
        if isinstance(self.policy, Model):
            return self.policy.quote_coded(codes, prices)
        return self.policy.quote([{}] * len(codes), *prices.tolist())
