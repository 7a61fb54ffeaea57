"""The rows of a study, kept by arm and handed out in blocks, so that memory does not grow with them.

A block is a matrix with one column for each unit and one row for each term: the constant, the
outcome, the numeric covariates, and an indicator for each level of a categorical one. A model is a
vector over all terms, with zeros for those it leaves out, so ``model @ block`` gives its predictions.

Where the table's rows are counts, a column stands for that many units, and every sum must be weighted by
what `Sample.weighted_blocks` gives beside it.
"""

import copy
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from analysis.lift.codes import CodeWatch
from bidlift.errors import InputError

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

CONTROL, TREATED = 0, 1
ARMS = (CONTROL, TREATED)
CONSTANT, OUTCOME = 0, 1

# A number or a date with no more values than this can have a level for each.
FEW_VALUES = 24
MOST_LEVELS = 500
MOST_TERMS = 1_000
LARGEST_VALUE = 1e50
MEMORY_BYTES = 160 * 2**20
# Small enough that a block of a dozen terms stays in the processor's cache.
BLOCK_ROWS = 8_192


@dataclass(frozen=True)
class Covariate:
    name: str
    terms: range
    levels: tuple[str, ...] | None
    """One for each term, if the covariate is categorical."""


class DerivedTerms(Protocol):
    """Further terms that are worked out from a block whenever it is handed out."""

    @property
    def width(self) -> int: ...

    def terms(self, block: Floats) -> Floats: ...


def level_name(value: object) -> str:
    """A cell as a user would type it: 1 rather than 1.0."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


class Sample:
    """Filled by `add`, batch after batch. Rows beyond a memory budget wait in a temporary file."""

    def __init__(self, numeric: list[str], categorical: list[str], files: ExitStack) -> None:
        self._numeric = numeric
        self._derived: Sequence[DerivedTerms] = ()
        self._codes: dict[str, dict[object, int]] = {name: {} for name in categorical}
        self._files = files
        self._spill: IO[bytes] | None = None
        self._held_bytes = 0
        # Each chunk is a matrix, or its place in the file. It holds codes where a block has indicators,
        # and counts where a block has the constant.
        self._chunks: tuple[list[Floats | int], ...] = ([], [])
        self._shift: Floats | None = None
        self.counted = False
        self.size = [0, 0]
        self.watches = [CodeWatch(label) for label in ("The outcome", *map(repr, numeric))]

    @property
    def width(self) -> int:
        levels = sum(map(len, self._codes.values()))
        return 2 + len(self._numeric) + levels + sum(one.width for one in self._derived)

    @property
    def shift(self) -> Floats:
        """What was subtracted from each term. Sums of squares lose their digits far from zero."""
        shift = np.zeros(self.width)
        if self._shift is not None:
            shift[OUTCOME : OUTCOME + len(self._shift)] = self._shift
        return shift

    def covariates(self) -> dict[str, Covariate]:
        found = {name: Covariate(name, range(at, at + 1), None) for at, name in enumerate(self._numeric, 2)}
        start = 2 + len(self._numeric)
        for name, codes in self._codes.items():
            found[name] = Covariate(name, range(start, start + len(codes)), tuple(map(level_name, codes)))
            start += len(codes)
        return found

    def add(
        self,
        outcome: pl.Series,
        treated: pl.Series,
        covariates: Mapping[str, pl.Series],
        counts: pl.Series | None = None,
    ) -> None:
        self.counted = counts is not None
        numbers = [_numbers("the outcome", outcome, self.watches[0])]
        for name, watch in zip(self._numeric, self.watches[1:], strict=True):
            numbers.append(_numbers(repr(name), covariates[name], watch))
        codes = [self._encode(name, covariates[name]) for name in self._codes]
        if self.width - 2 > MOST_TERMS:
            raise InputError(
                f"The covariates come to over {MOST_TERMS:,} numbers and category levels, which is the "
                "limit. Merge rare levels, or use fewer covariates."
            )
        if self._shift is None:
            self._shift = np.array([np.median(values[:1001]) for values in numbers])
        is_treated = treated.to_numpy()
        for arm, members in ((CONTROL, ~is_treated), (TREATED, is_treated)):
            rows = np.flatnonzero(members)
            chunk = np.empty((1 + len(numbers) + len(codes), len(rows)))
            chunk[CONSTANT] = 1 if counts is None else counts.to_numpy()[rows]
            for term, values in enumerate(numbers + codes, OUTCOME):
                values.take(rows, out=chunk[term], mode="clip")
            chunk[OUTCOME : OUTCOME + len(numbers)] -= self._shift[:, None]
            self._keep(arm, chunk)

    def blocks(self, arm: int) -> Iterator[Floats]:
        return map(self._expand, self._parts(arm))

    def weighted_blocks(self, arm: int, weights: Floats | None = None) -> Iterator[tuple[Floats, Floats]]:
        """Each block with its rows' part of ``weights``, or else with their counts."""
        start = 0
        for part in self._parts(arm):
            stop = start + part.shape[1]
            yield self._expand(part), part[CONSTANT] if weights is None else weights[start:stop]
            start = stop

    def count(self, arm: int, chosen: Callable[[Floats], Mask]) -> int:
        return int(sum(counts @ chosen(block) for block, counts in self.weighted_blocks(arm)))

    def leave_out(self, arm: int, chosen: Callable[[Floats], Mask]) -> None:
        """Remove for good the rows that ``chosen`` marks in each block."""
        held = sum(chunk.nbytes for chunk in self._chunks[arm] if not isinstance(chunk, int))
        old = self._parts(arm, self._chunks[arm].copy())
        self._chunks[arm].clear()
        self._held_bytes -= held
        self.size[arm] = 0
        for part in old:
            self._keep(arm, part[:, ~chosen(self._expand(part))])

    def with_derived(self, derived: Sequence[DerivedTerms]) -> "Sample":
        """The same rows, with these terms after the others."""
        wider = copy.copy(self)
        wider._derived = derived
        return wider

    def drawn(self, most: float = np.inf) -> "Sample":
        """The rows in memory, one for each unit. An arm of over ``most`` is thinned by lot to about that."""
        if not self.counted and max(self.size) <= most:
            return self
        rng = np.random.default_rng(0)
        drawn = copy.copy(self)
        drawn.counted = False
        drawn._chunks = ([], [])
        drawn.size = [0, 0]
        for arm in ARMS:
            share = min(1.0, most / self.size[arm])
            parts = [_repeated(part, share, rng) for part in self._parts(arm)]
            drawn._chunks[arm].append(np.hstack(parts))
            drawn.size[arm] = sum(part.shape[1] for part in parts)
        return drawn

    def predict(self, arm: int, model: Floats) -> Floats:
        return np.concatenate([model @ block for block in self.blocks(arm)])

    def values(self, arm: int, name: str) -> Floats:
        """One covariate for every row of an arm: its shifted values, or the codes of its levels."""
        row = 2 + [*self._numeric, *self._codes].index(name)
        return np.concatenate([chunk[row].copy() for chunk in self._stored(self._chunks[arm])])

    def _encode(self, name: str, cells: pl.Series) -> Floats:
        codes = self._codes[name]
        present = cells.unique().sort()
        for level in present.head(MOST_LEVELS + 1):
            codes.setdefault(level, len(codes))
        if len(codes) > MOST_LEVELS:
            raise InputError(
                f"The covariate {name!r} has over {MOST_LEVELS} levels, which is the limit. Merge its rare "
                "levels, or leave it out if it is an identifier."
            )
        known = np.array([codes[level] for level in present], dtype=np.float64)
        return cells.replace_strict(present, known, return_dtype=pl.Float64).to_numpy()

    def _keep(self, arm: int, chunk: Floats) -> None:
        self.size[arm] += int(chunk[CONSTANT].sum())
        if self._held_bytes + chunk.nbytes <= MEMORY_BYTES:
            self._held_bytes += chunk.nbytes
            self._chunks[arm].append(chunk)
            return
        if self._spill is None:
            self._spill = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._chunks[arm].append(self._spill.seek(0, 2))
        np.save(self._spill, chunk)

    def _parts(self, arm: int, chunks: list[Floats | int] | None = None) -> Iterator[Floats]:
        for chunk in self._stored(self._chunks[arm] if chunks is None else chunks):
            for start in range(0, chunk.shape[1], BLOCK_ROWS):
                yield chunk[:, start : start + BLOCK_ROWS]

    def _stored(self, chunks: list[Floats | int]) -> Iterator[Floats]:
        for chunk in chunks:
            if isinstance(chunk, int):
                assert self._spill is not None
                self._spill.seek(chunk)
                yield np.load(self._spill)
            else:
                yield chunk

    def _expand(self, part: Floats) -> Floats:
        if not (self._codes or self._derived or self.counted):
            return part
        start = 2 + len(self._numeric)
        block = np.zeros((self.width, part.shape[1]))
        block[:start] = part[:start]
        block[CONSTANT] = 1
        units = np.arange(part.shape[1])
        for codes, levels in zip(part[start:], self._codes.values(), strict=True):
            block[start + codes.astype(np.intp), units] = 1
            start += len(levels)
        for one in self._derived:
            block[start : start + one.width] = one.terms(block)
            start += one.width
        return block


def _repeated(part: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Each unit that a column stands for becomes a column, with this chance."""
    counts = part[CONSTANT].astype(np.int64)
    if counts.max() == 1:
        return part[:, rng.random(len(counts)) < share]
    units = part.repeat(rng.binomial(counts, share), axis=1)
    units[CONSTANT] = 1
    return units


def _numbers(label: str, cells: pl.Series, watch: CodeWatch) -> Floats:
    values = cells.cast(pl.Float64).to_numpy()
    low, high = float(values.min()), float(values.max())
    if not -LARGEST_VALUE <= low <= high <= LARGEST_VALUE:
        raise InputError(
            f"A value of {label} is beyond ±{LARGEST_VALUE:g}. Correct it, or rescale the column."
        )
    watch.see(values, low, high)
    return values
