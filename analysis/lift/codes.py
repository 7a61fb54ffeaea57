"""Numbers such as -999, which surveys and old warehouses write for a missing value."""

import math

import numpy as np
from numpy.typing import NDArray

from analysis.findings import Findings

_CODES = [sign * (10.0**digits - 1) for digits in range(2, 10) for sign in (-1, 1)]


class CodeWatch:
    """Sees one column, batch after batch. Left in, a few such codes undo the adjustment for it."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._counts: dict[float, int] = {}
        self._low = math.inf
        self._high = -math.inf

    def see(self, values: NDArray[np.float64], low: float, high: float) -> None:
        """``low`` and ``high`` are the ends of ``values``."""
        if codes := [end for end in {low, high} if end in _CODES]:
            for code in codes:
                self._counts[code] = self._counts.get(code, 0) + int(np.count_nonzero(values == code))
            rest = values[~np.isin(values, codes)]
            low, high = rest.min(initial=math.inf), rest.max(initial=-math.inf)
        self._low, self._high = min(self._low, low), max(self._high, high)

    def report(self, findings: Findings) -> None:
        """Note each code that lies further from the other values than they do from each other."""
        span = self._high - self._low
        for code, count in sorted(self._counts.items()):
            if 0 < span < max(self._low - code, code - self._high):
                # 99 and 999 are also the prices of dearer things.
                (findings.warnings if 0 < code < 1_000 else findings.faults).append(
                    f"{self._label} is {code:.0f} in {count:,} of the rows, and otherwise from {self._low:g} "
                    f"to {self._high:g}. It was used as a number. If it means a missing value, the estimate "
                    "is wrong: empty those cells."
                )
