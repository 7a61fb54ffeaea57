"""The network: a few small members trained side by side, whose outputs are averaged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from training.history import SERVING, History
from training.recipe import Recipe
from training.steepness import Correction

MAX_EMBEDDINGS = 20_000
_UNRECTIFIED = -1e30


class Features(NamedTuple):
    codes: Tensor
    numbers: Tensor
    periods: Tensor


class Folded(NamedTuple):
    """The whole ensemble as max(sum of table rows + numbers @ slopes, lowest) @ weights + bias."""

    table: Tensor
    slopes: Tensor
    lowest: Tensor
    weights: Tensor
    bias: Tensor


class Network(nn.Module):
    """Embeddings, histories, value and floor feed one hidden layer.

    All before that layer is linear, and each term hangs on one code, so serving needs only a table of sums.
    Some hidden units are not rectified: they carry the plain additive effects.
    """

    def __init__(
        self, sizes: Sequence[int], history: History, start: Tensor, basis: Tensor, recipe: Recipe
    ) -> None:
        super().__init__()
        self.recipe, self.sizes, self.start, self.basis = recipe, list(sizes), start, basis
        self.remembered, self.past = history.fields, history.table(with_late=False)
        self.tilt = torch.zeros(len(start))
        self.slots, count = _embedding_slots(sizes, history, recipe.embed_from)
        members, hidden = recipe.members, recipe.hidden
        self.first_slots = torch.arange(members).view(-1, 1, 1) * count
        self.lowest = torch.zeros(hidden).index_fill(0, torch.arange(recipe.linear), _UNRECTIFIED)

        # From zero, so that a value that training never reaches adds nothing.
        self.embeddings = nn.Parameter(torch.zeros(members * count, recipe.embedding))
        self.from_embeddings = _random(members, len(sizes) * recipe.embedding, hidden)
        self.from_past = _random(members, len(self.remembered) * self.past.shape[-1], hidden)
        self.from_numbers = nn.Parameter(0.2 * torch.randn(members, 2, hidden))
        self.hidden_bias = nn.Parameter(0.1 * torch.randn(members, 1, hidden))
        self.to_outputs = nn.Parameter(torch.zeros(members, hidden, len(basis)))
        self.output_bias = nn.Parameter(torch.zeros(members, 1, len(basis)))

    def forward(self, features: Features) -> Tensor:
        """[member, row, output]"""
        codes, members = features.codes, self.recipe.members
        slots = self.slots[codes] + self.first_slots
        embedded = self.embeddings.index_select(0, slots.flatten()).view(*slots.shape, -1)
        past = self.past[features.periods[:, None], codes[:, self.remembered]].expand(members, -1, -1, -1)
        if self.training:
            # Hiding fields at random stops any one from being leaned on, and teaches what to do without it.
            shown = (torch.rand(*slots.shape, 1) >= self.recipe.field_dropout).float()
            embedded, past = embedded * shown, past * shown[:, :, self.remembered]
        hidden = torch.baddbmm(self.hidden_bias, features.numbers.expand(members, -1, -1), self.from_numbers)
        hidden = torch.baddbmm(hidden, embedded.flatten(2), self.from_embeddings)
        hidden = torch.baddbmm(hidden, past.flatten(2), self.from_past).clamp(min=self.lowest)
        weights, bias = self._output_layer()
        return torch.baddbmm(bias + features.numbers[:, :1] * self.tilt, hidden, weights)

    def correct(self, correction: Correction) -> None:
        """Change the outputs by a fixed linear map, which later steps leave alone."""
        columns, gain, shift, tilt = correction
        self.basis, self.start, self.tilt = self.basis.clone(), self.start.clone(), self.tilt.clone()
        self.basis[:, columns] *= gain
        self.start[columns] = self.start[columns] * gain + shift
        self.tilt[columns] = self.tilt[columns] * gain + tilt

    @torch.no_grad()
    def folded(self) -> Folded:
        members, width = self.recipe.members, self.past.shape[-1]
        by_field = self.from_embeddings.split(self.recipe.embedding, dim=1)
        parts = []
        for field, codes in enumerate(torch.arange(sum(self.sizes)).split(self.sizes)):
            part = self.embeddings[self.slots[codes] + self.first_slots[:, 0]] @ by_field[field]
            if field in self.remembered:
                first = self.remembered.index(field) * width
                part += self.past[SERVING, codes] @ self.from_past[:, first : first + width]
            parts.append(part + self.hidden_bias if field == 0 else part)
        weights, bias = self._output_layer()
        # One more hidden unit hands the value on as it is, for the tilt.
        return Folded(
            table=pad(torch.cat(parts, dim=1).transpose(0, 1).flatten(1), (0, 1)),
            slopes=torch.column_stack([self.from_numbers.transpose(0, 1).flatten(1), torch.eye(2)[0]]),
            lowest=pad(self.lowest.repeat(members), (0, 1), value=_UNRECTIFIED),
            weights=torch.vstack([weights.flatten(0, 1) / members, self.tilt]),
            bias=bias.mean(dim=0)[0],
        )

    def _output_layer(self) -> tuple[Tensor, Tensor]:
        return self.to_outputs @ self.basis, self.output_bias @ self.basis + self.start


def _random(members: int, inputs: int, outputs: int) -> nn.Parameter:
    return nn.Parameter(torch.randn(members, inputs, outputs) / max(inputs, 1) ** 0.5)


def _embedding_slots(sizes: Sequence[int], history: History, least: int) -> tuple[Tensor, int]:
    """Each code's embedding, and how many there are. A field's rare values share that of "unknown"."""
    counts = history.counts
    unknown = np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)
    own = counts >= np.repeat([least if field in history.fields else 5 for field in range(len(sizes))], sizes)
    own[np.argsort(-counts, kind="stable")[MAX_EMBEDDINGS:]] = False
    distinct, slots = np.unique(np.where(own, np.arange(len(counts)), unknown), return_inverse=True)
    return torch.from_numpy(slots), len(distinct)
