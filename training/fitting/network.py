"""The network: a few small members trained side by side, whose outputs are averaged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from training.fitting.target_encoding import SERVING, TargetEncoding

MAX_EMBEDDINGS = 20_000
_EMBEDDING, _HIDDEN, _LINEAR = 8, 64, 8
_FIELD_DROPOUT = 0.1
# The rows that a value needs for an embedding of its own: more if its history speaks for it already.
_EMBED_FROM, _EMBED_WITH_HISTORY_FROM = 5, 40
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
        self, sizes: Sequence[int], encoding: TargetEncoding, start: Tensor, basis: Tensor, members: int
    ) -> None:
        super().__init__()
        self.members = members
        self.sizes = list(sizes)
        self.start = start
        self.basis = basis
        self.remembered = encoding.fields
        self.past = encoding.table(with_late=False)
        self.slots, count = _embedding_slots(sizes, encoding)
        self.first_slots = torch.arange(members).view(-1, 1, 1) * count
        self.lowest = torch.zeros(_HIDDEN).index_fill(0, torch.arange(_LINEAR), _UNRECTIFIED)

        # From zero, so that a value that training never reaches adds nothing.
        self.embeddings = nn.Parameter(torch.zeros(members * count, _EMBEDDING))
        self.from_embeddings = _random(members, len(sizes) * _EMBEDDING, _HIDDEN)
        self.from_past = _random(members, len(self.remembered) * self.past.shape[-1], _HIDDEN)
        self.from_numbers = nn.Parameter(0.2 * torch.randn(members, 2, _HIDDEN))
        self.hidden_bias = nn.Parameter(0.1 * torch.randn(members, 1, _HIDDEN))
        self.to_outputs = nn.Parameter(torch.zeros(members, _HIDDEN, len(basis)))
        self.output_bias = nn.Parameter(torch.zeros(members, 1, len(basis)))

    def forward(self, features: Features) -> Tensor:
        """[member, row, output]"""
        codes = features.codes
        members = self.members
        slots = self.slots[codes] + self.first_slots
        embedded = self.embeddings.index_select(0, slots.flatten()).view(*slots.shape, -1)
        past = self.past[features.periods[:, None], codes[:, self.remembered]].expand(members, -1, -1, -1)
        if self.training:
            # Hiding fields at random stops any one from being leaned on, and teaches what to do without it.
            shown = (torch.rand(*slots.shape, 1) >= _FIELD_DROPOUT).float()
            embedded, past = embedded * shown, past * shown[:, :, self.remembered]
        hidden = torch.baddbmm(self.hidden_bias, features.numbers.expand(members, -1, -1), self.from_numbers)
        hidden = torch.baddbmm(hidden, embedded.flatten(2), self.from_embeddings)
        hidden = torch.baddbmm(hidden, past.flatten(2), self.from_past).clamp(min=self.lowest)
        weights, bias = self._output_layer()
        return torch.baddbmm(bias, hidden, weights)

    @torch.no_grad()
    def folded(self) -> Folded:
        members = self.members
        width = self.past.shape[-1]
        by_field = torch.split(self.from_embeddings, _EMBEDDING, dim=1)
        parts = []
        for field, codes in enumerate(torch.split(torch.arange(sum(self.sizes)), self.sizes)):
            part = self.embeddings[self.slots[codes] + self.first_slots[:, 0]] @ by_field[field]
            if field in self.remembered:
                first = self.remembered.index(field) * width
                part += self.past[SERVING, codes] @ self.from_past[:, first : first + width]
            parts.append(part + self.hidden_bias if field == 0 else part)
        weights, bias = self._output_layer()
        return Folded(
            table=torch.cat(parts, dim=1).transpose(0, 1).flatten(1),
            slopes=self.from_numbers.transpose(0, 1).flatten(1),
            lowest=self.lowest.repeat(members),
            weights=weights.flatten(0, 1) / members,
            bias=bias.mean(dim=0)[0],
        )

    def _output_layer(self) -> tuple[Tensor, Tensor]:
        return self.to_outputs @ self.basis, self.output_bias @ self.basis + self.start


def _random(members: int, inputs: int, outputs: int) -> nn.Parameter:
    return nn.Parameter(torch.randn(members, inputs, outputs) / max(inputs, 1) ** 0.5)


def _embedding_slots(sizes: Sequence[int], encoding: TargetEncoding) -> tuple[Tensor, int]:
    """Each code's embedding, and how many there are. A field's rare values share that of "unknown"."""
    counts = encoding.counts
    unknown = np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)
    least = [
        _EMBED_WITH_HISTORY_FROM if field in encoding.fields else _EMBED_FROM for field in range(len(sizes))
    ]
    own = counts >= np.repeat(least, sizes)
    own[np.argsort(-counts, kind="stable")[MAX_EMBEDDINGS:]] = False
    distinct, slots = np.unique(np.where(own, np.arange(len(counts)), unknown), return_inverse=True)
    return torch.from_numpy(slots), len(distinct)
