"""The groups of rows by which an evaluation is broken down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bidder.model import Model
from bidder.model.encoder import Feature
from training.data.rows import Rows

MAX_VALUES = 24
_FEW_VALUES = 8
_DEFAULT_FEATURES = 4


@dataclass(frozen=True)
class Segmenter:
    """One feature's commonest values, then its other known values together, then the unknown ones."""

    feature: str
    labels: list[str]
    field: int
    unknown_code: int

    def groups(self, rows: Rows) -> NDArray[np.intp]:
        ranks = rows["codes"][:, self.field].astype(np.intp) - self.unknown_code - 1
        return np.where(ranks < 0, len(self.labels) - 1, ranks.clip(max=len(self.labels) - 2))


def segmenters(model: Model, by: Sequence[str] | None) -> list[Segmenter]:
    """By default: a few features with few values, and the one with the most, split into seen and new."""
    features = list(model.inputs.features)
    if by is not None:
        return [_segmenter(model, model.features.index(name), MAX_VALUES) for name in by]
    few = [field for field, feature in enumerate(features) if 1 < len(feature.values) <= _FEW_VALUES]
    chosen = [_segmenter(model, field, _FEW_VALUES) for field in few[:_DEFAULT_FEATURES]]
    largest = max(features, key=lambda feature: len(feature.values), default=None)
    if largest is not None and len(largest.values) > _FEW_VALUES:
        chosen.append(_segmenter(model, features.index(largest), 0))
    return chosen


def _segmenter(model: Model, field: int, shown: int) -> Segmenter:
    feature = model.inputs.features[field]
    labels = [
        *_names(feature)[:shown],
        "(others seen)" if shown else "(seen in training)",
        "(new or missing)",
    ]
    return Segmenter(feature.name, labels, field, model.encoder.books[field][1].unknown)


def _names(feature: Feature) -> Sequence[str]:
    if not feature.edges:
        return feature.values
    return [f"under {feature.edges[0]:g}", *(f"from {edge:g}" for edge in feature.edges)]
