"""How well a model accounts for each row of a log, in terms that mean the same for every family."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bidder.model import Model
from training.data.logs import Batch, encode
from training.data.rows import (
    UNKNOWN,
    Floats,
    Mask,
    Rows,
    as_one_layer,
    final_outcomes,
    header_losses,
    priced,
    prices_of,
    unexplained_losses,
    with_codes,
)
from training.data.signals import nearly_all_priced

Basis = Literal["replay", "exchange-only", "model-based"]

SLOPE_KNOWN = "slope_known"
"""Among a bundle's metrics: whether its training log showed how the chance of winning rises with the bid."""
PART_ROWS = 10_000
_THRESHOLDS = 24
_PEEKED_ROWS = 50_000
# One outcome that a model called impossible must not outweigh all the others.
_LEAST_CHANCE = 1e-4
# A band of price can be too narrow for a grid to have a point in it, which costs a bidder next to nothing.
_LEAST_BAND = 0.1 / _THRESHOLDS


@dataclass(frozen=True)
class Evidence:
    """What a log can show, judged from a sample of it."""

    thresholds: Floats
    """Prices at which models are compared. Empty if hardly a row has a min_to_win."""
    all_priced: bool
    header: bool
    """Some bids won in the exchange and then lost."""
    no_header: bool
    """Bids won, and every loss came in the exchange."""
    bids: bool
    values: bool

    @classmethod
    def of(cls, rows: Rows) -> "Evidence":
        thresholds = np.empty(0)
        if nearly_all_priced(rows) or priced(rows).sum() >= _THRESHOLDS:
            shares = (np.arange(_THRESHOLDS) + 0.5) / _THRESHOLDS
            thresholds = np.quantile(rows["price"][priced(rows)], shares, method="inverted_cdf")
        header = bool(header_losses(rows).any())
        no_header = bool((rows["won"] == 1).any() and not header and not unexplained_losses(rows).any())
        bids = bool((final_outcomes(rows) != UNKNOWN).any())
        return cls(
            thresholds, nearly_all_priced(rows), header, no_header, bids, bool((rows["value"] > 0).any())
        )

    def sees_prices(self, model: Model) -> bool:
        """Whether the model's F1 is about min_to_win. A binary model's covers the header auction too."""
        return self.all_priced and not (self.header and model.family == "binary")

    def shows_surplus(self, model: Model) -> bool:
        """Not if neither this log nor the model's own could show what other bids would have won."""
        return bool(len(self.thresholds) or model.metrics.get(SLOPE_KNOWN, True))

    def basis(self, model: Model) -> Basis:
        """What it takes to say whether a bid that was never made would have won."""
        if not self.sees_prices(model) or (model.header and not self.no_header):
            return "model-based"
        return "exchange-only" if self.header else "replay"


def peek(batches: Iterator[Batch]) -> tuple[Evidence, Iterator[Batch]]:
    """Judge a log by its first rows, and hand all of its batches on."""
    first: list[Batch] = []
    for batch in batches:
        first.append(batch)
        if sum(len(each.rows) for each in first) >= _PEEKED_ROWS:
            break
    return Evidence.of(np.concatenate([batch.rows for batch in first])), itertools.chain(first, batches)


def parts(rows: Rows, size: int = PART_ROWS) -> Iterable[Rows]:
    return (rows[start : start + size] for start in range(0, len(rows), size))


def coded(model: Model, batch: Batch) -> Iterable[Rows]:
    return parts(with_codes(batch.rows, encode(model.encoder, batch.features, len(batch.rows))))


class Scored:
    """A model applied to some coded rows. Each method gives a figure for each row."""

    def __init__(self, model: Model, rows: Rows, evidence: Evidence) -> None:
        self._model = model
        self._evidence = evidence
        self.rows = as_one_layer(rows) if evidence.header and model.family == "binary" else rows
        self._codes = rows["codes"].astype(np.int32)
        self._prices = prices_of(rows)
        self._outputs = model.outputs(self._codes, self._prices)
        first, second = self.chances(np.nan_to_num(rows["bid"], nan=1.0)[:, None])
        self._first = first[:, 0]
        self._second = second[:, 0]

    def quotes(self) -> Floats:
        return self._model.best(self._outputs, self._prices, self._codes)

    def chances(self, bids: Floats) -> tuple[Floats, Floats]:
        """F1 and F2 at each of a row's bids."""
        return self._model.chances(self._outputs, self._prices[1], self._codes, bids)

    def logged_chance(self) -> Floats:
        """The model's chance that the logged bid got as far as the log could see; 0 for no bid."""
        seen = np.where(self.rows["won"] == UNKNOWN, 1, self._second)
        return np.asarray(self._first * seen * (final_outcomes(self.rows) != UNKNOWN))

    def outcome_loss(self) -> Floats:
        """The log loss of the final outcome."""
        chance = self.logged_chance()
        return _surprise(np.where(final_outcomes(self.rows) == 1, chance, 1 - chance))

    def layered_loss(self) -> Floats:
        """The log loss of the outcome, with a loss put down to its own auction where the log does so."""
        loss = np.where(self.rows["exchange"] == 0, _surprise(1 - self._first), self.outcome_loss())
        return np.where(header_losses(self.rows), _surprise(self._first * (1 - self._second)), loss)

    def ranked_score(self) -> Floats:
        """The mean squared error of F1 at the thresholds that the floor allows."""
        thresholds = self._evidence.thresholds
        allowed = self._allowed_thresholds()
        errors = self._at_thresholds - (self.rows["price"][:, None] <= thresholds)
        return np.asarray((errors**2 * allowed).mean(axis=1))

    def price_loss(self) -> Floats:
        """The log loss of the band between thresholds in which min_to_win fell."""
        lower, upper = self._band()
        return _surprise(np.maximum(upper - lower, _LEAST_BAND))

    def price_loss_given_outcome(self) -> Floats:
        """The same, given the exchange's outcome. It is fair if only wins, or only losses, have a price."""
        lower, upper = self._band()
        least = np.where(self.rows["exchange"] == 0, self._first, 0)
        most = np.where(self.rows["exchange"] == 1, self._first, 1)
        share = (np.minimum(upper, most) - np.maximum(lower, least)) / np.maximum(most - least, _LEAST_CHANCE)
        return np.asarray(_surprise(np.maximum(share, _LEAST_BAND)) * priced(self.rows))

    def would_win(self, bids: Floats) -> Floats:
        """The chance that each of a row's bids would have won, given all that the row shows.

        With a min_to_win and no header auction it is 0 or 1, and owes nothing to the model.
        """
        rows = self.rows
        has_price = priced(self.rows)[:, None]
        chance = (bids >= rows["price"][:, None]).astype(float)
        header = self._model.header and not self._evidence.no_header
        if header or not has_price.all():
            first, second = self.chances(bids)
            chance = np.where(has_price, chance, self._given_outcome(first)) * (second if header else 1)
        return np.asarray(chance * ((bids > 0) & (bids >= rows["floor"][:, None])))

    def _given_outcome(self, first: Floats) -> Floats:
        """Bayes' rule for F1, given what became of the logged bid."""
        exchange = self.rows["exchange"]
        reach = self._first
        # The chance of the row's outcome if the price was within the logged bid, and if it was beyond.
        within = np.where(unexplained_losses(self.rows), 1 - self._second, exchange != 0)[:, None] + 1e-9
        beyond = (exchange != 1)[:, None] + 1e-9
        reach = reach[:, None]
        mass = within * np.minimum(first, reach) + beyond * np.maximum(first - reach, 0)
        return np.asarray(mass / (within * reach + beyond * (1 - reach)))

    def _band(self) -> tuple[Floats, Floats]:
        """F1 at the thresholds on either side of min_to_win."""
        reached = self.rows["price"][:, None] <= self._evidence.thresholds
        cdf = self._at_thresholds
        allowed = self._allowed_thresholds()
        return np.where(~reached & allowed, cdf, 0).max(axis=1), np.where(reached, cdf, 1).min(axis=1)

    @cached_property
    def _at_thresholds(self) -> Floats:
        return self.chances(np.tile(self._evidence.thresholds, (len(self.rows), 1)))[0]

    def _allowed_thresholds(self) -> Mask:
        rows = self.rows
        return np.asarray((self._evidence.thresholds >= rows["floor"][:, None]) & priced(rows)[:, None])


def _surprise(chance: Floats) -> Floats:
    return np.asarray(-np.log(chance.clip(_LEAST_CHANCE, 1)))
