"""The first pass over the logs: a sample of rows, their order in time, and each feature's values."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bidder.model.encoder import MAX_VALUE_LENGTH, Feature, Inputs, canonical
from bidlift.errors import listing
from training.data.logs import FLOOR, Batch, Logs
from training.data.rows import Floats, Rows, row_type
from training.data.screening import BANDS, screen

SAMPLE_ROWS = 100_000
MAX_VALUES = 50_000
"""Over all features. It bounds memory and the size of a bundle, and keeps a code within 16 bits."""
_COUNTED_VALUES = 2 * MAX_VALUES
_Key = TypeVar("_Key", str, tuple[str, str])


class Timeline:
    """Places rows between 0, the oldest, and 1, the latest, without sorting the logs."""

    def __init__(self, times: NDArray[np.int64], indices: NDArray[np.int64], rows: int) -> None:
        self._times = np.sort(times)
        self._rows = rows
        self._keys = np.sort(self._key(times, indices))

    def positions(self, times: NDArray[np.int64] | None, first: int, count: int) -> Floats:
        indices = np.arange(first, first + count)
        keys = self._key(indices if times is None else times, indices)
        return np.asarray(np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1) / len(self._keys))

    def _key(self, times: NDArray[np.int64], indices: NDArray[np.int64]) -> Floats:
        """The rank of a time in the sample, with file order between equal times."""
        low, high = np.searchsorted(self._times, times), np.searchsorted(self._times, times, "right")
        return np.asarray(low + (high - low) * (indices / self._rows))


@dataclass(frozen=True)
class LogProfile:
    rows: int
    sample: Rows
    timeline: Timeline
    inputs: Inputs
    latest: float | None
    """The time of the newest row in Unix seconds, if the logs have times."""
    warnings: list[str]


def profile_logs(logs: Logs, asked: Sequence[str] | None, rng: np.random.Generator) -> LogProfile:
    """``asked`` names the features. Without it, every column that can be one is."""
    names = logs.feature_names(asked)
    texts = pl.DataFrame(schema=dict.fromkeys(names, pl.String))
    counts = {name: pl.DataFrame(schema={"value": pl.String, "count": pl.Int64}) for name in names}
    sample, order, lots = np.empty(0, row_type()), np.empty((0, 2), np.int64), np.empty(0)
    rows = 0
    latest = -math.inf
    for batch in logs.batches(names, timed=True):
        for cells in batch.features:
            counts[cells.name] = _count(counts[cells.name], cells)
        indices = np.arange(rows, rows + len(batch.rows))
        rows += len(batch.rows)
        times = indices if batch.times is None else batch.times
        latest = max(latest, float(times.max()) / 1e6)
        lots = np.concatenate([lots, rng.random(len(indices))])
        keep = lots <= SAMPLE_ROWS / rows
        if names:
            texts = pl.concat([texts, _padded(batch, names)]).filter(keep)
        sample = np.concatenate([sample, batch.rows])[keep]
        order, lots = np.concatenate([order, np.stack([times, indices], 1)])[keep], lots[keep]
    screened = screen(texts, sample, asked, has_floor=all(table.find(FLOOR) for table in logs.tables))
    counts = {name: frame for name, frame in counts.items() if name not in screened.leaks}
    features, warnings = _features(counts, rows, screened.measurements)
    inputs = Inputs(features, _floor_edges(sample["floor"]), _range(sample["value"]), _range(sample["floor"]))
    timeline = Timeline(order[:, 0], order[:, 1], rows)
    warnings = [*screened.warnings, *logs.tally.warnings, *warnings]
    return LogProfile(rows, sample, timeline, inputs, latest if logs.timed else None, warnings)


def _padded(batch: Batch, names: Sequence[str]) -> pl.DataFrame:
    """The batch's features, with empty cells for those that its file lacks."""
    empty = pl.Series([None] * len(batch.rows), dtype=pl.String)
    return pl.DataFrame({name: batch.features.get_column(name, default=empty) for name in names})


def features_in(cells: pl.DataFrame) -> tuple[list[Feature], list[str]]:
    """What a model can know of these columns of text, and a warning of those that it cannot use."""
    nothing = pl.DataFrame(schema={"value": pl.String, "count": pl.Int64})
    return _features({column.name: _count(nothing, column) for column in cells}, cells.height)


def _count(counts: pl.DataFrame, cells: pl.Series) -> pl.DataFrame:
    """Add a batch to the counts, and forget the rarest values once there are too many."""
    seen = cells.drop_nulls().str.slice(0, MAX_VALUE_LENGTH).alias("value").value_counts()
    counts = pl.concat([counts, seen.cast({"count": pl.Int64})]).group_by("value").sum()
    if counts.height <= _COUNTED_VALUES:
        return counts
    return counts.top_k(_COUNTED_VALUES, by=["count", pl.col("value").hash(0)])


def _features(
    counts: dict[str, pl.DataFrame], rows: int, measurements: Collection[str] = ()
) -> tuple[list[Feature], list[str]]:
    banded: dict[str, Feature] = {}
    listed: dict[str, Counter[str]] = {}
    identifiers = []
    for name, frame in counts.items():
        values: Counter[str] = Counter()
        for text, count in frame.iter_rows():
            values[canonical(text)] += count
        del values[""]
        if edges := _edges(values, name in measurements):
            banded[name] = Feature(name, edges=edges)
        elif len(values) > 20 and len(values) > 0.98 * values.total() > 0.5 * min(rows, _COUNTED_VALUES):
            identifiers.append(name)
        elif values:
            listed[name] = Counter(dict(_commonest(values)))
    kept = _commonest(Counter({(name, text): n for name in listed for text, n in listed[name].items()}))
    known: dict[str, list[str]] = {name: [] for name in listed}
    for (name, text), _ in kept:
        known[name].append(text)
    features = banded | {name: Feature(name, values) for name, values in known.items()}
    warning = f"Left out, because almost no value comes twice: {listing(identifiers)}."
    return [features[name] for name in counts if name in features], [warning] * bool(identifiers)


def _commonest(counts: Counter[_Key]) -> list[tuple[_Key, int]]:
    return sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:MAX_VALUES]


def _edges(values: Counter[str], measured: bool) -> list[float]:
    """Band edges for many distinct numbers, if they mostly have a fraction or are known to be measured."""
    if len(values) <= 4 * BANDS:
        return []
    numbers = pl.Series(list(values)).cast(pl.Float64, strict=False).to_numpy()
    if not np.isfinite(numbers).all() or not (measured or np.mean(numbers % 1 != 0) >= 0.5):
        return []
    shares = np.arange(1, BANDS) / BANDS
    edges = np.quantile(numbers, shares, weights=list(values.values()), method="inverted_cdf")
    return [float(edge) for edge in np.unique(edges)]


def _floor_edges(floors: Floats) -> list[float]:
    """Each common floor starts a band, since rivals price against it; quantiles band the rest."""
    distinct, counts = np.unique(floors, return_counts=True)
    common = distinct[counts >= max(20, len(floors) / 200)]
    quantiles = np.quantile(floors, np.arange(1, 6) / 6, method="inverted_cdf")
    edges = np.union1d(common, quantiles)
    return [float(edge) for edge in edges[edges > distinct[0]]]


def _range(prices: Floats) -> tuple[float, float]:
    positive = prices[prices > 0]
    if not len(positive):
        return 1.0, 1.0
    low, high = np.quantile(positive, [0.002, 0.998])
    return float(low / 2 if (prices == 0).any() else low), float(high)
