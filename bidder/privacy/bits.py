"""The bits of a consent string: URL-safe base64 without padding, most significant bit first."""

import re
from binascii import a2b_base64

MAX_LENGTH = 8192
"""Characters in a whole string. It bounds the work, since every step of a reader uses up a bit."""

_SEGMENT = re.compile(r"[A-Za-z0-9_-]+")
_TO_STANDARD = bytes.maketrans(b"-_", b"+/")
_LONGEST_FIBONACCI = 24


class UnreadableStringError(ValueError):
    """The text is no valid string of its kind. The message holds none of it."""


def split(text: str, separator: str) -> list[str]:
    if len(text) > MAX_LENGTH:
        raise UnreadableStringError(f"it is longer than {MAX_LENGTH:,} characters")
    return text.split(separator)


class BitReader:
    """Reads one segment from its start. Reading past its end raises `UnreadableStringError`."""

    __slots__ = ("_bits", "_position")

    def __init__(self, segment: str) -> None:
        if len(segment) > MAX_LENGTH or not _SEGMENT.fullmatch(segment):
            raise UnreadableStringError("a segment is empty, too long or not URL-safe base64")
        octets = a2b_base64(segment.encode().translate(_TO_STANDARD) + b"A" * (-len(segment) % 4))
        # As text, a field costs its own width to read. Shifting one large integer would cost the whole.
        self._bits = bin(int.from_bytes(b"\x01" + octets))[3 : 3 + 6 * len(segment)]
        self._position = 0

    def take(self, width: int) -> str:
        start = self._position
        self._position = end = start + width
        if end > len(self._bits):
            raise UnreadableStringError("it ends too soon")
        return self._bits[start:end]

    def number(self, width: int) -> int:
        return int(self.take(width), 2)

    def flag(self) -> bool:
        return self.take(1) == "1"

    def ids(self, width: int) -> int:
        """A bit for each id from 1, as a set in which id n is `1 << n`."""
        return int(self.take(width)[::-1] + "0", 2)

    def fibonacci(self) -> int:
        """The bits weigh 1, 2, 3, 5, 8 and so on, and a second 1 in a row ends the number."""
        last = self._bits.find("11", self._position, self._position + _LONGEST_FIBONACCI)
        if last < 0:
            raise UnreadableStringError("a Fibonacci number has no end")
        total = 0
        weight, following = 1, 2
        for bit in self.take(last + 2 - self._position)[:-1]:
            total += weight if bit == "1" else 0
            weight, following = following, weight + following
        return total
