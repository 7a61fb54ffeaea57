"""The second pass: encoded rows, shuffled into scratch files that each fit in memory."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bidder.model.encoder import Encoder
from bidlift.errors import InputError
from training.data.logs import Logs, encode
from training.data.profile import LogProfile
from training.data.rows import Rows, prices_of, row_type, unexplained_losses, with_codes

FILE_ROWS = 200_000
VALIDATION_SHARE = 0.15
MAX_VALIDATION_ROWS = 100_000


class Spool:
    """The latest rows are in memory, for validation. The earlier ones are dealt at random into files."""

    def __init__(
        self, logs: Logs, profile: LogProfile, losses_reached: int, folder: Path, rng: np.random.Generator
    ) -> None:
        """``losses_reached`` is taken as the exchange's outcome in losses that do not give it."""
        self.split = 1 - min(VALIDATION_SHARE, MAX_VALIDATION_ROWS / profile.rows)
        self._files = [folder / f"{index}.rows" for index in range(math.ceil(profile.rows / FILE_ROWS))]
        self._type = row_type(len(profile.inputs.sizes))
        late = []
        for rows in _encoded(logs, profile):
            rows["exchange"][unexplained_losses(rows)] = losses_reached
            is_late = rows["position"] >= self.split
            late.append(rows[is_late])
            self._deal(rows[~is_late], rng)
        self.late: Rows = shuffled(np.concatenate(late), rng)
        self.early_rows = profile.rows - len(self.late)

    def early(self, rng: np.random.Generator) -> Iterator[Rows]:
        """Every early row once, in a new random order."""
        for index in rng.permutation(len(self._files)):
            yield shuffled(np.fromfile(self._files[index], self._type), rng)

    def _deal(self, rows: Rows, rng: np.random.Generator) -> None:
        for path, share in zip(
            self._files, np.array_split(shuffled(rows, rng), len(self._files)), strict=True
        ):
            with path.open("ab") as file:
                file.write(share.tobytes())


def shuffled(rows: Rows, rng: np.random.Generator) -> Rows:
    return rows.take(rng.permutation(len(rows)))


def _encoded(logs: Logs, profile: LogProfile) -> Iterator[Rows]:
    encoder = Encoder(profile.inputs)
    seen = 0
    for batch in logs.batches([feature.name for feature in profile.inputs.features], timed=True):
        count = len(batch.rows)
        batch.rows["position"] = profile.timeline.positions(batch.times, seen, count)
        codes = encode(encoder, batch.features, count)
        encoder.numbers(prices_of(batch.rows), codes)
        seen += count
        yield with_codes(batch.rows, codes)
    if seen != profile.rows:
        raise InputError(f"{logs.name} changed while it was being read. Train on files that are complete.")
