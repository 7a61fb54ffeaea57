"""Fitting one family: gradient steps with early stopping, then a last pass that takes in the latest rows."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import torch
from msgspec import UNSET
from torch import Tensor
from torch.optim.adamw import adamw

from bidder.model.bundle import Market
from bidder.model.encoder import Encoder, Inputs
from training.data.rows import Rows, prices_of
from training.data.spool import Spool, shuffled
from training.fitting.caution import adjustments_for
from training.fitting.distributed import ProcessGroup
from training.fitting.families import Basics
from training.fitting.hyperparameters import Hyperparameters
from training.fitting.likelihood import Likelihood, Targets
from training.fitting.network import Features, Network
from training.fitting.target_encoding import TargetEncoding

_CHECKED_ROWS = 20_000
_PATIENCE = 3
_RECENCY = 1.5
"""The newest row weighs e to this power times as much as the oldest."""


@dataclass(frozen=True)
class TrainingData:
    """What every family is fitted from."""

    spool: Spool
    basics: Basics
    inputs: Inputs
    encoding: TargetEncoding
    settings: Hyperparameters
    ranks: ProcessGroup
    seed: int


class _Step(NamedTuple):
    features: Features
    targets: Targets
    weights: Tensor


class _AdamW:
    """PyTorch's AdamW by its functional form. The class imports the compiler, which takes seconds."""

    def __init__(self, weights: list[Tensor], settings: Hyperparameters) -> None:
        self._weights = [each for each in weights if each.numel()]
        self._settings = settings
        self._moments = [[torch.zeros_like(each) for each in self._weights] for _ in range(2)]
        self._counts = [torch.zeros(()) for _ in self._weights]

    @torch.no_grad()
    def step(self) -> None:
        gradients = [cast(Tensor, each.grad) for each in self._weights]
        adamw(
            self._weights,
            gradients,
            self._moments[0],
            self._moments[1],
            [],
            self._counts,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.99,
            lr=self._settings.learning_rate,
            weight_decay=self._settings.weight_decay,
            eps=1e-8,
            maximize=False,
        )
        for each in self._weights:
            each.grad = None


class Fit:
    """`network` is a running average of the weights being stepped, which is steadier than any one step."""

    def __init__(self, family: str, data: TrainingData) -> None:
        self._data = data
        settings = data.settings
        self._rng = np.random.default_rng(data.seed)
        self._encoder = Encoder(data.inputs)
        likelihood = Likelihood(family, data.basics)
        self._likelihood = likelihood
        sample, signals, scale, _ = data.basics
        adjustments = adjustments_for(family, sample, signals, data.spool.early_rows + len(data.spool.late))
        grid = tuple(likelihood.family.grid.tolist())
        self.market = Market(family, likelihood.header, scale, grid, adjustments=adjustments or UNSET)
        torch.manual_seed(data.seed)
        self._live = Network(
            data.inputs.sizes, data.encoding, likelihood.start, likelihood.basis, settings.members
        )
        self.network = copy.deepcopy(self._live, {id(self._live.past): self._live.past}).eval()
        self._shared = data.ranks.shared(self._live)
        torch.manual_seed(data.seed + 1 + data.ranks.rank)
        self._optimiser = _AdamW(list(self._live.parameters()), settings)
        self._steps_taken = self.best_round = 0

    def run(self, advance: Callable[[float], None]) -> None:
        """Fit to the early rows until the loss on the late ones stops falling, and keep the best weights."""
        spool, settings = self._data.spool, self._data.settings
        late = self._prepare(spool.late[:_CHECKED_ROWS])
        steps = self._steps(rows for _ in itertools.count() for rows in spool.early(self._rng))
        lowest = self._loss(late)
        best = copy.deepcopy(self.network.state_dict())
        for round_ in range(1, settings.rounds + 1):
            self._take(itertools.islice(steps, settings.round_steps))
            advance(1)
            if (loss := self._loss(late)) < lowest - 1e-4:
                lowest = loss
                best = copy.deepcopy(self.network.state_dict())
                self.best_round = round_
            elif round_ - self.best_round >= _PATIENCE:
                advance(settings.rounds - round_)
                break
        self.network.load_state_dict(best)
        self._live.load_state_dict(best)

    def take_in_late_rows(self) -> None:
        """The latest rows are the likeliest to resemble tomorrow's, so the model does not go without them."""
        spool = self._data.spool
        self.network.past = self._live.past = self._data.encoding.table(with_late=True)
        for _ in range(min(self.best_round, 2)):
            earlier = next(spool.early(self._rng))[: 2 * len(spool.late)]
            self._take(self._steps([shuffled(np.concatenate([spool.late, earlier]), self._rng)]))

    def features(self, rows: Rows) -> Features:
        codes = rows["codes"].astype(np.int32)
        numbers = self._encoder.numbers(prices_of(rows), codes)
        periods = self._data.encoding.periods(rows)
        return Features(torch.from_numpy(codes), torch.from_numpy(numbers), torch.from_numpy(periods))

    def _prepare(self, rows: Rows) -> _Step:
        weights = torch.from_numpy(np.exp(_RECENCY * (rows["position"] - 0.5)))
        return _Step(self.features(rows), self._likelihood.targets(rows), weights)

    def _steps(self, parts: Iterable[Rows]) -> Iterator[_Step]:
        """This rank's share of each batch. Every rank gets the same number of steps."""
        ranks = self._data.ranks
        for rows in parts:
            count = max(1, len(rows) // self._data.settings.batch)
            features, targets, weights = self._prepare(rows[ranks.rank :: ranks.count])
            bounds = np.linspace(0, len(weights), count + 1).astype(int).tolist()
            for batch in itertools.starmap(slice, itertools.pairwise(bounds)):
                yield _Step(
                    Features(*(each[batch] for each in features)),
                    Targets(*(each[batch] for each in targets)),
                    weights[batch],
                )

    def _take(self, steps: Iterable[_Step]) -> None:
        live, averaged = list(self._live.parameters()), list(self.network.parameters())
        settings = self._data.settings
        for features, targets, weights in steps:
            losses = self._likelihood.losses(self._shared(features), targets)
            torch.autograd.backward((losses * weights).mean())
            self._optimiser.step()
            self._steps_taken += 1
            share = max(1 / min(settings.round_steps, 500), 4 / (3 + self._steps_taken))
            with torch.no_grad():
                for average, weight in zip(averaged, live, strict=True):
                    average.lerp_(weight, share)

    @torch.no_grad()
    def _loss(self, step: _Step) -> float:
        outputs = self.network(step.features).mean(dim=0, keepdim=True)
        return self._data.ranks.first(float(self._likelihood.losses(outputs, step.targets).mean()))
