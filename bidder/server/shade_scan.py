"""A ShadeRequest's bytes straight to prices and feature codes, in compiled code.

Through protobuf's Python objects, reading an opportunity's features costs twice as much as scoring it.
Every read here lies within a span that `_field` has checked, because compiled code checks no bounds.
"""

import numpy as np
from numpy.typing import NDArray

from bidder.compiled import compiled
from bidder.model.encoder import MAX_VALUE_LENGTH, Codes

Hashes = NDArray[np.uint64]

MALFORMED = -1
NAMES = -1
"""The table holds each feature's values under its index, and the features' names under this."""

# A tag is a field's number times eight, plus its wire type.
_VARINT, _FIXED_64, _SIZED, _FIXED_32 = 0, 1, 2, 5
_OPPORTUNITY = _KEY = 1 * 8 + _SIZED
_VALUE, _FLOOR, _FEATURE, _TEXT = 1 * 8 + _FIXED_64, 2 * 8 + _FIXED_64, 3 * 8 + _SIZED, 2 * 8 + _SIZED
_FNV_OFFSET, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)


@compiled
def _varint(data: bytes, at: int, end: int) -> tuple[int, int]:
    """The number, and the place after it. That is past ``end`` if the number is cut short or too long."""
    number = 0
    for place in range(at, min(end, at + 10)):
        number |= (data[place] & 127) << (7 * (place - at))
        if data[place] < 128:
            return number, place + 1
    return 0, end + 1


@compiled
def _field(data: bytes, at: int, end: int) -> tuple[int, int, int]:
    """The tag of the field at this place, and where its content starts and stops."""
    tag, start = _varint(data, at, end)
    kind = tag & 7
    size = -1
    if kind == _SIZED:
        size, start = _varint(data, start, end)
    elif kind == _VARINT:
        size = _varint(data, start, end)[1] - start
    elif kind in (_FIXED_64, _FIXED_32):
        size = 8 if kind == _FIXED_64 else 4
    if tag < 8 or size < 0 or size > end - start:
        return MALFORMED, end, end
    return tag, start, start + size


@compiled
def _slot(hashes: Hashes, data: bytes, start: int, stop: int, feature: int) -> tuple[int, np.uint64]:
    """Where this text is in the table, or would go, and its hash. Texts are told apart by that alone."""
    key = (_FNV_OFFSET ^ np.uint64(feature + 2)) * _FNV_PRIME
    for place in range(start, stop):
        key = (key ^ np.uint64(data[place])) * _FNV_PRIME
    last = len(hashes) - 1
    slot = int(np.int64(key ^ (key >> np.uint64(32)))) & last
    while hashes[slot] != 0 and hashes[slot] != key:
        slot = (slot + 1) & last
    return slot, key


@compiled
def enter(hashes: Hashes, entries: Codes, texts: bytes, lengths: Codes, codes: Codes, feature: int) -> None:
    """Add a feature's joined texts to a table whose size is a power of two, and which stays half empty."""
    start = 0
    for index in range(len(codes)):
        slot, key = _slot(hashes, texts, start, start + lengths[index], feature)
        hashes[slot] = key
        entries[slot] = codes[index]
        start += lengths[index]


@compiled
def _may_be_respelled(data: bytes, start: int, stop: int) -> bool:
    """False only if `canonical` cannot turn this text into another value."""
    if not (0 < stop - start <= MAX_VALUE_LENGTH and 32 < data[start] < 128 and 32 < data[stop - 1] < 128):
        return True
    if 4 <= stop - start <= 5 and data[stop - 1] | 32 == ord("e"):
        return True
    point = False
    for place in range(start, stop):
        if data[place] > ord("9"):
            return False
        point |= data[place] == ord(".")
    return point


@compiled
def _entry(data: bytes, at: int, end: int) -> tuple[int, int, int, int]:
    """The spans of a map entry's name and text."""
    name = text = (0, 0)
    while at < end:
        tag, start, at = _field(data, at, end)
        if tag == MALFORMED:
            return MALFORMED, 0, 0, 0
        if tag == _KEY:
            name = (start, at)
        elif tag == _TEXT:
            text = (start, at)
    return name[0], name[1], text[0], text[1]


@compiled
def count_opportunities(data: bytes) -> int:
    count = at = 0
    while at < len(data):
        tag, _, at = _field(data, at, len(data))
        if tag == MALFORMED:
            return MALFORMED
        count += tag == _OPPORTUNITY
    return count


@compiled
def _bits(data: bytes, start: int) -> int:
    bits = 0
    for place in range(8):
        bits |= data[start + place] << (8 * place)
    return bits


@compiled
def _code(
    data: bytes, start: int, stop: int, feature: int, hashes: Hashes, entries: Codes, kinds: Codes
) -> int:
    """A text's code, or -1 less its start if only the encoder can tell."""
    slot, _ = _slot(hashes, data, start, stop, feature)
    if hashes[slot]:
        return int(entries[slot])
    return -1 - start if kinds[1, feature] or _may_be_respelled(data, start, stop) else int(kinds[0, feature])


@compiled
def scan(
    data: bytes, hashes: Hashes, entries: Codes, kinds: Codes, prices: NDArray[np.int64], codes: Codes
) -> int:
    """Fill in the bits of values and floors, and the codes. Give the count of texts left to the encoder.

    The message must have passed `count_opportunities`. ``kinds`` has each feature's code for unknown, and
    whether it is banded. ``codes`` has two planes; the second is where each text stops.
    """
    row = left = following = 0
    while following < len(data):
        tag, at, following = _field(data, following, len(data))
        if tag != _OPPORTUNITY:
            continue
        for feature in range(kinds.shape[1]):
            codes[0, row, feature] = kinds[0, feature]
        while at < following:
            tag, start, at = _field(data, at, following)
            name, name_stop, text, stop = _entry(data, start, at) if tag == _FEATURE else (0, 0, 0, 0)
            if tag == MALFORMED or name == MALFORMED:
                return MALFORMED
            if tag in (_VALUE, _FLOOR):
                prices[int(tag == _FLOOR), row] = _bits(data, start)
            slot, _ = _slot(hashes, data, name, name_stop, NAMES)
            if tag == _FEATURE and hashes[slot]:
                code = _code(data, text, stop, entries[slot], hashes, entries, kinds)
                codes[0, row, entries[slot]] = code
                codes[1, row, entries[slot]] = stop
                left += code < 0
        row += 1
    return left


@compiled
def first_bad_price(prices: NDArray[np.float64]) -> int:
    """The first row whose value or floor is negative or not finite, or -1."""
    for row in range(prices.shape[1]):
        if not (0 <= prices[0, row] < np.inf and 0 <= prices[1, row] < np.inf):
            return row
    return -1
