"""The likelihood of a row under both layers, whichever of its price and outcomes the log has."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from training.data.rows import (
    Rows,
    as_one_layer,
    header_losses,
    priced,
    unexplained_losses,
)
from training.fitting.families import FAMILIES, Basics, Loglogistic, known_prices

HEADER, EXCHANGE = slice(0, 2), slice(2, None)
"""Where each layer's outputs are."""


class Targets(NamedTuple):
    """For each row, what is known of the two auctions."""

    places: Tensor
    bids: Tensor
    evidence: Tensor
    """Weights on the terms of `Likelihood.losses`."""


class Likelihood:
    """A family times the header layer.

    Where a row gives the exchange's outcome the two layers' terms are separate, and are those of the
    paper's Algorithm 1: F1 from min_to_win, and F2 from the rows that reached the header auction.
    """

    def __init__(self, name: str, basics: Basics) -> None:
        sample, signals = basics.sample, basics.signals
        self._one_layer = name == "binary"
        self.header = signals.header and not self._one_layer
        self.family = FAMILIES[name](basics)
        reached = sample[sample["exchange"] != 0] if self.header else sample[:0]
        self._header = Loglogistic(basics._replace(sample=reached))
        self.start = torch.cat([self._header.start, self.family.start])
        self.basis = torch.block_diag(self._header.basis, self.family.basis)  # type: ignore[no-untyped-call]
        # A lognormal has no mass at 0, so a price of 0 is taken as "under the lowest price seen".
        self._least = float(np.quantile(known_prices(sample, signals), 0.001)) / 2

    def targets(self, rows: Rows) -> Targets:
        rows = as_one_layer(rows) if self._one_layer else rows
        has_price = priced(rows)
        exchange = rows["exchange"]
        won = rows["won"]
        floors = np.maximum(rows["floor"], self._least)
        prices = np.where(has_price, np.maximum(rows["price"], floors), np.nan_to_num(rows["bid"], nan=1.0))
        exact = has_price & (prices > floors)
        unexplained = unexplained_losses(rows)
        evidence = [
            exact,
            (has_price & ~exact) | (~has_price & (exchange == 1)),
            ~has_price & ((exchange == 0) | (unexplained & (not self.header))),
            has_price,
            won == 1,
            header_losses(rows),
            unexplained,
        ]
        weights = torch.from_numpy(np.column_stack(evidence).astype(np.float32))
        return Targets(self.family.place(prices, floors), self._header.place(rows["bid"], floors), weights)

    def losses(self, outputs: Tensor, targets: Targets) -> Tensor:
        """The negative log-likelihood, and the family's penalty, for each member and row."""
        exact, at_most, above, has_price, won, header_loss, unexplained = targets.evidence.unbind(dim=1)
        first = self.family.chances(outputs[..., EXCHANGE], targets.places)
        total = exact * first.at + at_most * first.at_most + above * first.above - has_price * first.penalty
        if self.header:
            second = self._header.chances(outputs[..., HEADER], targets.bids)
            total = total + won * second.at_most + header_loss * second.above
            if unexplained.any():
                total = total + unexplained * torch.logaddexp(first.above, first.at_most + second.above)
        return -total
