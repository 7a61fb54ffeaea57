"""The model families, as training sees them: from the network's outputs to a likelihood.

Prices reach the formulas divided by the log's median price, so no setting depends on the currency.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import logsigmoid

from bidder.model.maximise import LOG_SHAPE_LIMIT, TICKS, tick_above
from training.data.rows import UNKNOWN, Floats, Rows, final_outcomes, priced
from training.data.signals import Signals
from training.fitting.steepness import estimate_steepness

# How fast the network moves a sigma or a beta, beside a location: they take far more rows to learn.
_SHAPE_RATE = 0.3
_LOGIT_PER_PROBIT = 1.75
_BUMPS = 24
_MAX_POINTS = 160
_RANKED_WEIGHT = 10.0


class Chances(NamedTuple):
    """Logarithms, for each member and row, of the chance that the rival bid is..."""

    at: Tensor
    at_most: Tensor
    above: Tensor
    penalty: Tensor | float = 0.0


class Basics(NamedTuple):
    """What a family takes its starting point from."""

    sample: Rows
    signals: Signals
    scale: float
    with_value: bool
    """The network sees the value."""


class Family(Protocol):
    """The distribution of the highest rival bid in the exchange."""

    grid: Floats
    start: Tensor
    """The outputs that describe the log as a whole, from which training starts."""
    basis: Tensor
    """The family's outputs are the network's times this matrix, plus `start`."""

    def __init__(self, basics: Basics) -> None: ...

    def place(self, prices: Floats, floors: Floats) -> Tensor:
        """Prices in whatever form `chances` needs them."""

    def chances(self, outputs: Tensor, places: Tensor) -> Chances: ...


def _shape(log_shape: Tensor) -> Tensor:
    return log_shape.clamp(-LOG_SHAPE_LIMIT, LOG_SHAPE_LIMIT).exp()


def _log_prices(prices: Floats, scale: float) -> Tensor:
    return torch.from_numpy(np.log(np.fmax(prices, 1 / TICKS) / scale).astype(np.float32))


def known_prices(sample: Rows, signals: Signals) -> Floats:
    """Where the rival bids lie. Unless all are reported, our own bids help to mark the range."""
    prices = sample["price"] if signals.all_priced else np.concatenate([sample["price"], sample["bid"]])
    return np.sort(prices[prices > 0]) if (prices > 0).any() else np.array([1 / TICKS])


def price_scale(sample: Rows, signals: Signals) -> float:
    return float(np.median(known_prices(sample, signals)))


def _logistic_start(basics: Basics, outcomes: NDArray[np.int8]) -> tuple[float, float, float]:
    """The alpha and beta that fit these outcomes as a whole, and how fast the network may move beta."""
    beta, learnable = estimate_steepness(basics.sample, outcomes, with_value=basics.with_value)
    odds = ((outcomes == 1).sum() + 1) / ((outcomes == 0).sum() + 1)
    bids = basics.sample["bid"][outcomes != UNKNOWN]
    typical = float(_log_prices(bids, basics.scale).mean()) if len(bids) else 0.0
    return math.log(odds) - beta * typical, beta, _SHAPE_RATE * learnable


class Lognormal:
    """Outputs: mu and ln sigma."""

    def __init__(self, basics: Basics) -> None:
        self.grid = np.empty(0)
        self._scale = basics.scale
        if basics.signals.prices:
            known = _log_prices(known_prices(basics.sample, basics.signals), basics.scale)
            mu = float(known.mean())
            rate = _SHAPE_RATE
            sigma = max(float(known.std(correction=0)), 0.02 if basics.signals.all_priced else 0.5)
        else:
            outcomes = basics.sample["exchange"] if basics.signals.header else final_outcomes(basics.sample)
            alpha, beta, rate = _logistic_start(basics, outcomes)
            mu, sigma = -alpha / beta, _LOGIT_PER_PROBIT / beta
        self.start = torch.tensor([mu, math.log(sigma)])
        self.basis = torch.diag(torch.tensor([sigma, rate]))

    def place(self, prices: Floats, floors: Floats) -> Tensor:
        return _log_prices(prices, self._scale)

    def chances(self, outputs: Tensor, places: Tensor) -> Chances:
        mu = outputs[..., 0]
        sigma = _shape(outputs[..., 1])
        z = (places - mu) / sigma
        return Chances(-0.5 * z**2 - sigma.log(), torch.special.log_ndtr(z), torch.special.log_ndtr(-z))


class Loglogistic:
    """Outputs: alpha and ln beta. It is the header layer, and on its own the paper's benchmark."""

    def __init__(self, basics: Basics) -> None:
        self.grid = np.empty(0)
        self._scale = basics.scale
        alpha, beta, rate = _logistic_start(basics, final_outcomes(basics.sample))
        self.start = torch.tensor([alpha, math.log(beta)])
        self.basis = torch.diag(torch.tensor([1.0, rate]))

    def place(self, prices: Floats, floors: Floats) -> Tensor:
        return _log_prices(prices, self._scale)

    def chances(self, outputs: Tensor, places: Tensor) -> Chances:
        beta = _shape(outputs[..., 1])
        logits = outputs[..., 0] + beta * places
        at_most, above = logsigmoid(logits), logsigmoid(-logits)
        return Chances(at_most + above + beta.log(), at_most, above)


class Grid:
    """Outputs: logits for no rival bid at all, for each stretch up to a grid point, and for above them all.

    A floor does not mask the points under it: their mass counts as won at the floor. So the model holds
    for a floor that it never met, and needs no renormalising when it is served.
    """

    def __init__(self, basics: Basics) -> None:
        sample, signals = basics.sample, basics.signals
        self.grid = _grid(sample, signals)
        rivals = sample["price"][sample["price"] > sample["floor"]]
        counts = np.bincount(1 + np.searchsorted(self.grid, rivals), minlength=len(self.grid) + 2)
        counts[0] = (sample["price"] <= sample["floor"]).sum() // 2
        even = (0.02 * len(sample) + (~priced(sample)).sum()) / len(counts)
        self.start = torch.tensor(np.log((counts + even) / len(sample)), dtype=torch.float32)
        self.basis = torch.cat([_bumps(self.grid), torch.eye(len(counts))])
        self.basis[_BUMPS, 0] = 2.0
        self._ranked_weight = _RANKED_WEIGHT if signals.all_priced else 0.0
        self._classes = torch.arange(len(counts))

    def place(self, prices: Floats, floors: Floats) -> Tensor:
        holding = np.where(prices > floors, 1 + np.searchsorted(self.grid, prices), 0)
        reached = [np.searchsorted(self.grid, each, "right") for each in (prices, floors)]
        return torch.from_numpy(np.column_stack([holding, *reached]))

    def chances(self, outputs: Tensor, places: Tensor) -> Chances:
        holding, reached, floor = places[:, :1], places[:, 1:2], places[:, 2:]
        mass = outputs.softmax(dim=-1)
        cdf = mass.cumsum(dim=-1)
        at = mass.gather(-1, holding.expand(len(mass), -1, -1)).squeeze(-1)
        at_most = cdf.gather(-1, reached.expand(len(mass), -1, -1)).squeeze(-1)
        logs = Chances(*((chance + 1e-6).log() for chance in (at, at_most, (1 - at_most).relu())))
        if not self._ranked_weight:
            return logs
        # The ranked probability score rewards mass near the price, which the log loss ignores.
        errors = (cdf - (self._classes >= holding).float()) * (self._classes >= floor).float()
        return logs._replace(penalty=self._ranked_weight * errors.square().mean(dim=-1))


def _grid(sample: Rows, signals: Signals) -> Floats:
    """The most repeated prices, then quantiles, then even steps in log price for the sparse tails."""
    points = int(np.clip(1.5 * math.sqrt(len(sample)), 32, _MAX_POINTS))
    rivals = sample["price"][sample["price"] > sample["floor"]]
    known = np.sort(rivals) if signals.all_priced and len(rivals) else known_prices(sample, signals)
    distinct, counts = np.unique(rivals, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[: points // 2]
    spikes = distinct[commonest[counts[commonest] >= max(3, len(rivals) / 400)]]
    left = points - len(spikes)
    others = known[~np.isin(known, spikes)]
    others = others if len(others) else known
    quantiles = np.quantile(others, np.linspace(0, 1, 2 * left // 3)[1:], method="inverted_cdf")
    steps = np.geomspace(np.quantile(known, 0.002), np.quantile(known, 0.999), left // 3)
    seen = known[np.searchsorted(known, steps).clip(max=len(known) - 1)]
    return np.unique([tick_above(price) for price in np.concatenate([spikes, quantiles, seen])])


def _bumps(grid: Floats) -> Tensor:
    """Smooth shapes over the classes, through which one price teaches about its neighbours."""
    logs = np.log(grid / grid[0])
    along = (logs / max(logs[-1], 1e-9) + np.linspace(0, 1, len(grid))) / 2
    along = np.concatenate([[0], along, [1]])
    distance = (along - np.linspace(0, 1, _BUMPS)[:, None]) * _BUMPS / 1.5
    return torch.tensor(np.exp(-0.5 * distance**2), dtype=torch.float32)


FAMILIES: dict[str, type[Family]] = {"lognormal": Lognormal, "grid": Grid, "binary": Loglogistic}
