"""Least squares from sums of products, which is all that a pass over the rows has to keep."""

from collections.abc import Sequence

import numpy as np

from analysis.lift.sample import OUTCOME, Floats, Sample

# A term is redundant if the terms before it leave less than this share of its sum of squares.
_REDUNDANT = 1e-10


def independent(gram: Floats, terms: Sequence[int]) -> list[int]:
    """The terms that do not follow from the ones before them, by Cholesky's elimination."""
    part = gram[np.ix_(terms, terms)]
    factor = np.zeros_like(part)
    kept = []
    for at, term in enumerate(terms):
        rest = part[at:, at] - factor[at:, :at] @ factor[at, :at]
        if rest[0] > _REDUNDANT * part[at, at]:
            factor[at:, at] = rest / np.sqrt(rest[0])
            kept.append(term)
    return kept


def inverse(gram: Floats, terms: Sequence[int]) -> Floats:
    """The inverse among ``terms``, with zeros for all others. The units of the terms do not matter."""
    among = np.ix_(terms, terms)
    scale = 1 / np.sqrt(np.maximum(gram.diagonal()[list(terms)], 1e-200))
    values, vectors = np.linalg.eigh(gram[among] * scale[:, None] * scale)
    # Rounding can push the smallest eigenvalue below zero while a logistic fit diverges.
    scaled = vectors * scale[:, None] / np.sqrt(np.maximum(values, 1e-15))
    result = np.zeros_like(gram)
    result[among] = scaled @ scaled.T
    return result


def regress(gram: Floats, terms: Sequence[int], target: int = OUTCOME) -> tuple[Floats, float]:
    """The coefficients of ``target`` on independent ``terms``, and the residual sum of squares."""
    coefficients = inverse(gram, terms) @ gram[target]
    return coefficients, max(0.0, float(gram[target, target] - coefficients @ gram[target]))


def gram_of(sample: Sample, arm: int, weights: Floats | None = None) -> Floats:
    """The sums of products of all terms in one arm."""
    total = np.zeros((sample.width, sample.width))
    for block, part in sample.weighted_blocks(arm, weights):
        scaled = block * np.sqrt(part) if sample.counted or weights is not None else block
        total += scaled @ scaled.T
    return total


def with_treatment(grams: Sequence[Floats]) -> Floats:
    """The arms' sums pooled, with the treatment indicator added as the last term."""
    control, treated = grams
    pooled = np.pad(control + treated, (0, 1))
    pooled[-1, :-1] = pooled[:-1, -1] = treated[0]
    pooled[-1, -1] = treated[0, 0]
    return pooled


def unit(term: int, width: int) -> Floats:
    """The model that picks out one term."""
    return np.eye(1, width, term).ravel()
