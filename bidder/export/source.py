"""The logs of a period, served as slices of time that each fit in memory.

A notice carries its bid's time, so one pass can sort bids and notices into the same slices on disk, however
late the notice came and whichever node took it. Each slice is then joined on its own.
"""

import io
import math
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from bidder.config import Config
from bidder.log.reader import LogReader
from bidder.log.records import GapRecord, Stream
from bidlift.errors import InputError, listing
from bidlift.files import cannot_write
from bidlift.report import Page, Result, Table, progress

Schema = Mapping[str, Any]

SLICE_RECORDS = 400_000
CHUNK_BYTES = 32 << 20
_SAMPLES_PER_SLICE = 100
_STALE_SECONDS = 300
# Beyond any real time, and still exact in milliseconds.
_FAR = 1e12
_FATES = {
    "won": "won and billed",
    "lost_header": "lost the header auction",
    "lost_exchange": "lost in the exchange",
    "test": "left out: test requests",
    "not_first_price": "left out: not first-price",
    "pending": "left out: younger than the hold time",
    "notices_lost": "left out: made while notices could not be logged",
    "not_by_price": "left out: lost, but not on price",
}


@dataclass(frozen=True)
class Exported(Result):
    rows: int
    counts: dict[str, int] = field(default_factory=dict)
    """For auctions: the bids by outcome, and those left out by reason."""
    warnings: list[str] = field(default_factory=list)
    orphan_share: float = 0.0
    """For auctions: of the bids that have notices, the share whose own record is in none of the logs."""
    out: Path = field(kw_only=True)

    def page(self) -> Page:
        fates = [(_FATES[name], count) for name, count in self.counts.items() if count]
        tables = [Table("Bids in the period", ["Outcome", "Bids"], fates)] if fates else []
        return Page("Export", f"Wrote {self.rows:,} rows to {self.out}.", self.warnings, tables=tables)

    def data(self) -> dict[str, object]:
        return {"out": self.out, "rows": self.rows, "counts": self.counts}


class PeriodLogs:
    """The records of the bids made from ``since`` up to, but not including, ``until``."""

    def __init__(
        self, config: Config, logs: Sequence[Path | str], since: float | None, until: float | None
    ) -> None:
        self.since = -_FAR if since is None else max(since, -_FAR)
        self.until = _FAR if until is None else min(until, _FAR)
        if not self.since < self.until:
            raise InputError("--since must be earlier than --until.")
        self._others = {folder: LogReader([Path(folder)]) for folder in logs}
        for folder, reader in self._others.items():
            if not len(reader):
                raise InputError(f"--logs {folder} holds no log files. Give a node's state or log folder.")
        self._own = config.server.state_folder / "log"
        # Taken before the files are listed, so that every notice from before it is in them.
        self.now = time.time()
        self.reader = LogReader([self._own, *map(Path, logs)])
        self.gaps = list(self.reader.records(GapRecord, self.since))

    def slices(
        self, scratch: Path, bids: Schema, notices: Schema
    ) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Bids and their notices, oldest slice first. With an empty schema, a stream is not read at all."""
        streams: dict[Stream, tuple[Schema, str]] = {"bids": (bids, "time"), "notices": (notices, "bid_time")}
        edges, total = self._edges([stream for stream, (schema, _) in streams.items() if schema])
        try:
            scratch.mkdir(parents=True, exist_ok=True)
            with (
                tempfile.TemporaryDirectory(prefix=".bidlift-export-", dir=scratch) as folder,
                progress("Reading the logs", 2 * total) as advance,
            ):
                for stream, (schema, clock) in streams.items():
                    for frame in self._frames(stream, schema, clock) if schema else ():
                        _spill(frame, clock, edges, Path(folder, stream))
                        advance(frame.height)
                for index in range(len(edges) + 1):
                    pair = [_take(Path(folder, f"{name}.{index}"), one[0]) for name, one in streams.items()]
                    yield pair[0], pair[1]
                    advance(pair[0].height + pair[1].height)
        except OSError as error:
            raise cannot_write(scratch, error) from error

    def warnings(self) -> list[str]:
        """What is wrong with the logs themselves. Complete once they have been read."""
        found = []
        if not len(self.reader):
            found.append(f"There are no logs in {self._own} yet.")
        if self.reader.damaged:
            found.append(
                f"Damaged parts of these logs were left out: {listing(sorted(self.reader.damaged), 3)}."
            )
        if lost := sum(gap.records for gap in self.gaps if gap.stream == "notices"):
            found.append(
                f"A bidder could not log {lost:,} notices, so spend and rewards may be too low. "
                "`bidlift status` has the booked spend."
            )
        return [*found, *self._stale_copies()]

    def _stale_copies(self) -> Iterator[str]:
        """An old copy of a node's logs lacks its latest notices, which turns wins into losses."""
        needed = min(self.until, self.reader.latest()) if self._others else 0
        for folder, reader in self._others.items():
            if (latest := reader.latest()) < needed - _STALE_SECONDS:
                yield (
                    f"The logs in {folder} end at {datetime.fromtimestamp(latest, UTC):%Y-%m-%dT%H:%M:%SZ}, "
                    "before the others. If that node took notices later, copy them again or set --until."
                )

    def _edges(self, streams: list[Stream]) -> tuple[list[int], int]:
        """The milliseconds at which slices meet, and the number of records, from block headers alone."""
        step = max(1, SLICE_RECORDS // _SAMPLES_PER_SLICE)
        samples: list[float] = []
        total = 0
        for stream in streams:
            for block in self.reader.spans(stream, self.since, self.until):
                total += block.records
                samples += [block.last] * (total // step - len(samples))
        chosen = sorted(samples)[_SAMPLES_PER_SLICE::_SAMPLES_PER_SLICE]
        return sorted({math.floor(moment * 1000) for moment in chosen}), total

    def _frames(self, stream: Stream, schema: Schema, clock: str) -> Iterator[pl.DataFrame]:
        within = pl.col(clock).is_between(self.since, self.until, closed="left")
        for chunk in _chunks(self.reader.lines(stream, self.since, self.until)):
            yield pl.read_ndjson(chunk, schema=schema).filter(within)


def _chunks(pieces: Iterator[bytes]) -> Iterator[bytes]:
    held: list[bytes] = []
    size = 0
    for piece in pieces:
        held.append(piece)
        size += len(piece)
        if size >= CHUNK_BYTES:
            yield b"".join(held)
            held = []
            size = 0
    if size:
        yield b"".join(held)


def _spill(frame: pl.DataFrame, clock: str, edges: list[int], stem: Path) -> None:
    # Whole milliseconds, because that is all that a feedback token keeps of its bid's time.
    slices = pl.Series("slice", np.searchsorted(edges, np.rint(frame[clock].to_numpy() * 1000), side="right"))
    parts = frame.with_columns(slices).partition_by("slice", as_dict=True, include_key=False)
    for (index,), part in parts.items():
        content = io.BytesIO()
        part.write_ipc_stream(content, compression="lz4")
        with stem.with_suffix(f".{index}").open("ab") as file:
            file.write(content.tell().to_bytes(8))
            file.write(content.getbuffer())


def _take(path: Path, schema: Schema) -> pl.DataFrame:
    parts = [pl.DataFrame(schema=schema)]
    if path.exists():
        with path.open("rb") as file:
            while size := int.from_bytes(file.read(8)):
                parts.append(pl.read_ipc_stream(file.read(size)))
        path.unlink()
    return pl.concat(parts, rechunk=True)
