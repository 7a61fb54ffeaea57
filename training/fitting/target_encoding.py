"""What past auctions say of each domain, placement or other value of a feature that has many.

An embedding needs dozens of rows, and most placements have a handful. Their mean prices and outcomes,
shrunk towards the log's, are informative from the first row. A training row sees only the history of other
periods of the log, so the network learns how far such a history holds at another time, and meets new
values about as often as it will later.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from training.data.rows import UNKNOWN, Floats, Mask, Rows, final_outcomes, priced

PERIODS = 8
LATE = PERIODS
SERVING = PERIODS + 1
MAX_FIELDS = 6
MIN_VALUES = 40
_THRESHOLDS = 10
_SHRINKAGE = 2.0
"""The log's own means count as this many rows of each value."""


class TargetEncoding:
    def __init__(self, sizes: Sequence[int], sample: Rows, scale: float, split: float) -> None:
        largest = np.argsort(sizes, kind="stable")[::-1][:MAX_FIELDS]
        self.fields = sorted(int(field) for field in largest if sizes[field] > MIN_VALUES)
        self.counts = np.zeros(sum(sizes), np.int64)
        self._unknown = np.cumsum([0, *sizes[:-1]])
        self._scale = scale
        self._split = split
        prices = sample["price"][priced(sample)]
        shares = (np.arange(_THRESHOLDS) + 0.5) / _THRESHOLDS
        self._thresholds = np.unique(np.quantile(prices, shares)) if len(prices) else prices
        self._kinds = {}
        for kind, (has, facts) in self._facts(sample).items():
            if has.any():
                self._kinds[kind] = (facts[has].mean(axis=0), facts[has].std(axis=0) + 0.05)
        width = sum(1 + len(mean) for mean, _ in self._kinds.values())
        self._sums = torch.zeros(SERVING + 1, sum(sizes), width)

    def periods(self, rows: Rows) -> NDArray[np.int64]:
        position = rows["position"]
        early = (position * (PERIODS / self._split)).astype(np.int64).clip(max=PERIODS - 1)
        return np.where(position >= self._split, LATE, early)

    def add(self, parts: Iterable[Rows]) -> None:
        for rows in parts:
            self.counts += np.bincount(rows["codes"].ravel(), minlength=len(self.counts))
            facts = self._facts(rows)
            columns = []
            for kind, (mean, spread) in self._kinds.items():
                has, numbers = facts[kind]
                columns += [has[:, None], np.where(has[:, None], (numbers - mean) / spread, 0)]
            terms = torch.from_numpy(np.hstack(columns, dtype=np.float32))
            starts = self.periods(rows) * len(self.counts)
            for field in self.fields:
                cells = torch.from_numpy(starts + rows["codes"][:, field])
                self._sums.flatten(0, 1).index_add_(0, cells, terms)

    def table(self, *, with_late: bool) -> Tensor:
        """[period, code, fact]: each code's history outside each period. SERVING leaves nothing out."""
        sums = self._sums.clone()
        if not with_late:
            sums[LATE] = 0
        sums[:, self._unknown] = 0
        sums = sums.sub_(sums.sum(dim=0)).neg_()
        start = 0
        for mean, _ in self._kinds.values():
            kind = sums[..., start : start + 1 + len(mean)]
            kind /= kind[..., :1] + _SHRINKAGE
            start += 1 + len(mean)
        return sums

    def _facts(self, rows: Rows) -> dict[str, tuple[Mask, Floats]]:
        """For each kind of evidence: the rows that have it, and its numbers."""
        price = rows["price"]
        bid = self._log(rows["bid"])
        prices = [self._log(price), price <= rows["floor"], price[:, None] <= self._thresholds]
        exchange = rows["exchange"]
        won = rows["won"]
        final = final_outcomes(rows)
        # The bids go with the outcomes because a win says little without the price that won.
        return {
            "price": (priced(rows), np.column_stack(prices)),
            "exchange": (exchange != UNKNOWN, np.column_stack([exchange, bid])),
            "header": ((won != UNKNOWN) & (exchange == 1), np.column_stack([won, bid])),
            "final": (final != UNKNOWN, np.column_stack([final, bid])),
        }

    def _log(self, prices: Floats) -> Floats:
        return np.asarray(np.log((prices / self._scale).clip(1e-3, 1e3)))
