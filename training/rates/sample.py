"""One pass over rate logs of any size, to a weighted sample that fits in memory.

What a fit can learn is bounded by its events, which are rare, so leaving out most of the other rows
costs almost nothing. Each kind is drawn by priority sampling (Duffield, Lund and Thorup, 2007), which
keeps every weighted sum unbiased.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bidder.model.encoder import Codes, Encoder, Feature
from bidder.model.rates import rate_encoder
from training.data.logs import encode, feature_frame
from training.data.profile import features_in
from training.data.rows import Floats, Mask
from training.rates.logs import RateLogs

MOST_ROWS = {True: 200_000, False: 500_000}
"""With an event, and without."""
VALIDATION_SHARE = 0.2


@dataclass(frozen=True)
class Impressions:
    """Rows as arrays, with their campaigns by number."""

    campaign: NDArray[np.int64]
    codes: Codes
    event: Mask
    weight: Floats
    unit: Floats

    def __getitem__(self, chosen: Mask) -> Self:
        return replace(self, **{name: array[chosen] for name, array in vars(self).items()})

    @property
    def events(self) -> float:
        """How many were really seen, whatever they stand for."""
        return float((self.weight / self.unit)[self.event].sum())


@dataclass(frozen=True)
class Sample:
    rows: Impressions
    late: Mask
    """The rows that validate: the latest or, in a log without times, some at random."""
    campaigns: list[str]
    features: list[Feature]
    impressions: float
    events: float
    latest: float | None
    """The time of the newest row, in Unix seconds."""
    warnings: list[str]


class _Reservoir:
    def __init__(self, size: int) -> None:
        self._size = size
        self._parts: list[pl.DataFrame] = []
        self._threshold = 0.0

    def add(self, rows: pl.DataFrame) -> None:
        self._parts.append(rows.filter(pl.col("priority") > self._threshold))
        if sum(part.height for part in self._parts) > 1.5 * self._size:
            self._trim()

    def rows(self) -> pl.DataFrame:
        self._trim()
        raised = (self._threshold / pl.col("weight")).clip(lower_bound=1)
        return self._parts[0].with_columns(pl.col("weight", "unit") * raised)

    def _trim(self) -> None:
        rows = pl.concat(self._parts, how="diagonal")
        if rows.height > self._size:
            self._threshold = float(
                np.partition(rows["priority"].to_numpy(), -self._size - 1)[-self._size - 1]
            )
            rows = rows.filter(pl.col("priority") > self._threshold)
        # Kept strings would otherwise pin the buffers of the whole batches that they came in.
        copied = rows.write_ipc_stream(None, compat_level=pl.CompatLevel.oldest())
        self._parts = [pl.read_ipc_stream(copied.getvalue())]


def draw_sample(logs: RateLogs, names: Sequence[str], rng: np.random.Generator) -> Sample:
    reservoirs = {event: _Reservoir(size) for event, size in MOST_ROWS.items()}
    totals = dict.fromkeys(reservoirs, 0.0)
    latest = 0
    for batch in logs.batches(names, timed=True):
        batch = batch.with_columns(priority=pl.col("weight") / (1 - rng.random(batch.height)))
        for event, reservoir in reservoirs.items():
            reservoir.add(rows := batch.filter(pl.col("event") == event))
            totals[event] += float(rows["weight"].sum())
        if logs.timed:
            latest = max(latest, int(batch["time"].dt.epoch("us").to_numpy().max()))
    frame = pl.concat([reservoir.rows() for reservoir in reservoirs.values()], how="diagonal")
    features, warnings = features_in(feature_frame(frame, names))
    features = [one if one.edges else Feature(one.name, [*one.values, ""]) for one in features]
    frame = _parted(frame, rng)
    campaigns, numbers = np.unique(frame["campaign"].to_numpy(), return_inverse=True)
    arrays = (frame[name].to_numpy() for name in ("event", "weight", "unit"))
    return Sample(
        rows=Impressions(numbers, codes_of(rate_encoder(features), frame), *arrays),
        late=frame["late"].to_numpy(),
        campaigns=campaigns.tolist(),
        features=features,
        impressions=sum(totals.values()),
        events=totals[True],
        latest=latest / 1e6 if logs.timed else None,
        warnings=[*logs.warnings(), *warnings],
    )


def codes_of(encoder: Encoder, frame: pl.DataFrame) -> Codes:
    """For rows with a ``feature NAME`` column for each feature that they have."""
    features = feature_frame(frame, [name for name, _ in encoder.books])
    return np.ascontiguousarray(encode(encoder, features, frame.height)[:, :-1])


def _parted(frame: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """The rows with a column ``late``. At the time of the cut, lots decide, and they may split a total."""
    weight = frame["weight"].to_numpy()
    times = frame["time"].to_physical().to_numpy() if "time" in frame else np.zeros(frame.height)
    cut = np.quantile(times, 1 - VALIDATION_SHARE, weights=weight, method="inverted_cdf")
    lacking = (VALIDATION_SHARE * weight.sum() - weight[times > cut].sum()) / weight[times == cut].sum()
    chance = np.where(times == cut, np.clip(lacking, 0, 1), times > cut)
    draws = np.maximum(np.rint(weight / frame["unit"].to_numpy()), 1).astype(np.int64)
    share = rng.binomial(draws, chance) / draws
    sides = {False: 1 - share, True: share}
    parts = (frame.with_columns(late=late, weight=weight * part) for late, part in sides.items())
    return pl.concat(part.filter(pl.col("weight") > 0) for part in parts)
