"""Indexes over sets of ads. A set is an integer with one bit for each ad, so a rule costs a few
look-ups and ANDs however many campaigns there are.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable, Iterable
from inspect import ismethod
from typing import Any, Generic, TypeVar
from weakref import WeakMethod

import msgspec

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_LONGEST_KEY = 1500  # bytes


def without(ads: int, barred: int) -> int:
    """`ads & ~barred` in a quarter of the time, since Python copies a negative integer to complement it."""
    return ads ^ (ads & barred)


class Index(dict[Key, int]):
    """The ads that have each key."""

    def add(self, keys: Iterable[Key], ads: int) -> None:
        for key in keys:
            self[key] = self.get(key, 0) | ads

    def any_of(self, keys: Iterable[Key]) -> int:
        ads = 0
        for key in keys:
            if key in self:
                ads |= self[key]
        return ads


class Memo(dict[Key, Value]):
    """The answer for each key met lately. It keeps no long key, and starts over when it is full."""

    def __init__(self, work_out: Callable[[Key], Value], most: int) -> None:
        # An owner that its memo held would outlive a reload, until the rare full garbage collection.
        self._work_out: Any = WeakMethod(work_out) if ismethod(work_out) else lambda: work_out
        self._most = most

    def __missing__(self, key: Key) -> Value:
        if len(self) >= self._most:
            self.clear()
        answer: Value = self._work_out()(key)
        if len(msgspec.msgpack.encode(key)) <= _LONGEST_KEY:
            self[key] = answer
        return answer


class Needs(Generic[Key]):
    """Ads with several needs, all of which a request must meet. Any of a need's keys meets it."""

    def __init__(self) -> None:
        # The nth entry holds every ad's nth need.
        self._needs: list[Index[Key]] = []
        self._needy: list[int] = []
        self.ads = 0
        """The ads that need anything."""

    def add(self, needs: Iterable[Iterable[Key]], ad: int) -> None:
        for position, keys in enumerate(needs):
            if position == len(self._needs):
                self._needs.append(Index())
                self._needy.append(0)
            self._needs[position].add(keys, ad)
            self._needy[position] |= ad
            self.ads |= ad

    def unmet(self, offered: Iterable[Key]) -> int:
        keys = set(offered)
        ads = 0
        for index, needy in zip(self._needs, self._needy, strict=True):
            ads |= without(needy, index.any_of(keys))
        return ads


class Scale:
    """The ads that have a number within a range. A sparse table answers with two look-ups."""

    def __init__(self, ads_by_number: Index[int]) -> None:
        self._numbers = sorted(ads_by_number)
        # Row k holds the union of each run of 2**k neighbours.
        self._rows = [[ads_by_number[number] for number in self._numbers]]
        while (run := 1 << (len(self._rows) - 1)) < len(self._rows[-1]):
            row = self._rows[-1]
            self._rows.append([left | right for left, right in zip(row, row[run:], strict=False)])

    def between(self, low: float, high: float) -> int:
        """Both ends are included, and a `high` of 0 is no limit."""
        start = bisect_left(self._numbers, low)
        stop = bisect_right(self._numbers, high) if high else len(self._numbers)
        if stop <= start:
            return 0
        level = (stop - start).bit_length() - 1
        return self._rows[level][start] | self._rows[level][stop - (1 << level)]


def members(ads: int) -> list[int]:
    """The positions of the set bits."""
    positions = []
    while ads:
        lowest = ads & -ads
        positions.append(lowest.bit_length() - 1)
        ads ^= lowest
    return positions
