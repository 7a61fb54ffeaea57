"""Sorting bids and notices into slices of time that each fit in memory, and running a job on each.

A notice carries its bid's time, so it lands in its bid's slice, however late it came and whichever node
took it. There are three kinds of task, each of which can be repeated and can run anywhere:

1. index: from the block headers alone, cut files into runs of blocks and note the times that each spans;
2. split: parse a batch of the runs that span several slices, and divide its records into a part for each;
3. join: put a slice together from those parts and the runs that lie within it, and run the job on it.

Batches are split oldest first, and a slice is joined as soon as no later batch can add to it. So only the
records that came out of order wait, on disk.
"""

import io
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from bidder.export.runners import Part, Runner, Shelf, Task, unshelve
from bidder.log.reader import LogFile, LogReader
from bidder.log.records import Stream
from bidlift.report import progress

Schema = Mapping[str, Any]
T = TypeVar("T")

SLICE_RECORDS = 200_000
BATCH_RECORDS = 10_000
_RUNS_PER_SLICE = 100
_INDEX_BYTES = 16 << 20
_INDEX_FILES = 50
_CLOCKS = {"bids": "time", "notices": "bid_time"}


class _Run(NamedTuple):
    """Blocks that follow one another in a file, and the span of their bids' times."""

    file: LogFile
    offset: int
    size: int
    records: int
    first: float
    last: float
    content: bytes | None = None
    """For a worker that cannot read the file."""

    def read(self) -> bytes:
        return self.content or self.file.read(self.offset, self.size)


class Slicer:
    def __init__(
        self, reader: LogReader, runner: Runner, since: float, until: float, bids: Schema, notices: Schema
    ) -> None:
        self._reader = reader
        self._runner = runner
        self._period = (since, until)
        self._schemas: dict[Stream, Schema] = {"bids": bids, "notices": notices}
        runs = sorted(self._runs(), key=lambda run: (run.first, run.file.name, run.offset))
        self._edges = _edges(runs)
        self._within: defaultdict[tuple[int, str], list[_Run]] = defaultdict(list)
        across: list[_Run] = []
        for run in runs:
            start, end = self._span(run.first, run.last)
            (self._within[start, run.file.stream] if start == end else across).append(run)
        by_stream = ([run for run in across if run.file.stream == stream] for stream in self._schemas)
        batches = (batch for same in by_stream for batch in _grouped(same, _records, BATCH_RECORDS))
        self._batches = sorted(batches, key=lambda batch: batch[0].first)
        of_bids = [run for run in runs if run.file.stream == "bids"]
        self.bid_times = (
            min((run.first for run in of_bids), default=math.inf),
            max((run.last for run in of_bids), default=-math.inf),
        )

    def map(self, job: Callable[[pl.DataFrame, pl.DataFrame], T]) -> Iterator[T]:
        """The job's result for every slice, in order. There is always at least one slice."""
        tasks = ((parts, self._submit_join(job, index, parts)) for index, parts in enumerate(self._parts()))
        with progress("Reading the logs", len(self._edges) + 1) as advance:
            for parts, task in _ahead(tasks, self._runner.width):
                result, damaged = task.result()
                self._reader.damaged |= damaged
                self._runner.discard([part for stream in parts for part in stream])
                yield result
                advance(1)

    def _runs(self) -> Iterator[_Run]:
        streams = [stream for stream, schema in self._schemas.items() if schema]
        files = [file for stream in streams for file in self._reader.files(stream, self._period[0])]
        arguments = (*self._period, max(1, SLICE_RECORDS // _RUNS_PER_SLICE))
        reachable = [file for file in files if self._runner.reaches(file)]
        groups = _grouped(reachable, lambda file: max(file.size, _INDEX_BYTES // _INDEX_FILES), _INDEX_BYTES)
        tasks = [self._runner.submit(_index, group, *arguments) for group in groups]
        here = _index([file for file in files if not self._runner.reaches(file)], *arguments)
        for runs, damaged in [here, *(task.result() for task in tasks)]:
            self._reader.damaged |= damaged
            yield from runs

    def _parts(self) -> Iterator[list[list[Part]]]:
        """Each slice's parts, by stream."""
        waiting: defaultdict[tuple[int, str], list[Part]] = defaultdict(list)

        def take(index: int) -> list[list[Part]]:
            return [waiting.pop((index, stream), []) for stream in self._schemas]

        done = 0
        tasks = ((batch[0], self._submit_split(batch)) for batch in self._batches)
        for oldest, task in _ahead(tasks, 2 * self._runner.width):
            reached, _ = self._span(oldest.first, oldest.last)
            yield from map(take, range(done, reached))
            done = reached
            parts, damaged = self._runner.parts(task)
            self._reader.damaged |= damaged
            for index, part in parts.items():
                waiting[index, oldest.file.stream].append(part)
        yield from map(take, range(done, len(self._edges) + 1))

    def _submit_split(self, batch: list[_Run]) -> Task[tuple[dict[int, Part], set[str]]]:
        schema = self._schemas["bids" if batch[0].file.stream == "bids" else "notices"]
        # Only the edges that cut this batch are sent: there may be a million.
        start, end = self._span(batch[0].first, max(run.last for run in batch))
        edges = self._edges[start:end]
        runs = self._portable(batch)
        return self._runner.submit(_split, runs, schema, self._period, start, edges, self._runner.shelf())

    def _submit_join(
        self, job: Callable[..., T], index: int, parts: list[list[Part]]
    ) -> Task[tuple[T, set[str]]]:
        runs = [self._portable(self._within.pop((index, stream), [])) for stream in self._schemas]
        return self._runner.submit(_join, job, list(self._schemas.values()), self._period, runs, parts)

    def _portable(self, runs: list[_Run]) -> list[_Run]:
        return [run if self._runner.reaches(run.file) else run._replace(content=run.read()) for run in runs]

    def _span(self, first: float, last: float) -> tuple[int, int]:
        start, end = _slice_of(np.array([first, last]), self._edges)
        return int(start), int(end)


def _index(files: Sequence[LogFile], since: float, until: float, most: int) -> tuple[list[_Run], set[str]]:
    damaged: set[str] = set()
    runs = []
    for file in files:
        found = file.scan(file.read(0, file.size), damaged)
        chosen = (block for block in found if block.last >= since and block.first < until)
        for group in _grouped(
            chosen, _records, most, apart=lambda one, to: one.offset + one.size != to.offset
        ):
            offsets, sizes, records, firsts, lasts = zip(*group, strict=True)
            runs.append(_Run(file, offsets[0], sum(sizes), sum(records), min(firsts), max(lasts)))
    return runs, damaged


def _split(
    runs: Sequence[_Run],
    schema: Schema,
    period: tuple[float, float],
    first_slice: int,
    edges: np.ndarray,
    shelf: Shelf,
) -> tuple[dict[int, Part], set[str]]:
    damaged: set[str] = set()
    frame = _read(runs, schema, period, damaged)
    slices = first_slice + _slice_of(frame[_CLOCKS[runs[0].file.stream]].to_numpy(), edges)
    parts = frame.with_columns(slice=pl.Series(slices)).partition_by("slice", as_dict=True, include_key=False)
    return {index: shelf(part) for (index,), part in parts.items()}, damaged


def _read(
    runs: Sequence[_Run], schema: Schema, period: tuple[float, float], damaged: set[str]
) -> pl.DataFrame:
    frame = _parse(runs, schema, damaged)
    within = frame[_CLOCKS[runs[0].file.stream]].is_between(*period, closed="left")
    return frame if within.all(ignore_nulls=False) else frame.filter(within)


def _parse(runs: Sequence[_Run], schema: Schema, damaged: set[str]) -> pl.DataFrame:
    contents = [run.read() for run in runs]
    # Polars inflates all blocks in one call. Only if one fails its checksum are they taken one by one.
    with suppress(OSError, pl.exceptions.PolarsError):
        return pl.read_ndjson(io.BytesIO(b"".join(contents)), schema=schema)
    lines = b"".join(
        lines
        for run, content in zip(runs, contents, strict=True)
        for lines in run.file.lines(content, run.file.scan(content, damaged), damaged)
    )
    return pl.read_ndjson(lines, schema=schema) if lines else pl.DataFrame(schema=schema)


def _join(
    job: Callable[..., T],
    schemas: Sequence[Schema],
    period: tuple[float, float],
    runs: Sequence[Sequence[_Run]],
    parts: Sequence[Sequence[Part]],
) -> tuple[T, set[str]]:
    damaged: set[str] = set()

    def whole(schema: Schema, its_runs: Sequence[_Run], its_parts: Sequence[Part]) -> pl.DataFrame:
        read = (_read(one, schema, period, damaged) for one in _grouped(its_runs, _records, BATCH_RECORDS))
        return pl.concat([pl.DataFrame(schema=schema), *read, *map(unshelve, its_parts)], rechunk=True)

    return job(*map(whole, schemas, runs, parts)), damaged


def _edges(runs: Iterable[_Run]) -> np.ndarray:
    """The milliseconds at which slices meet."""
    slices = list(_grouped(sorted(runs, key=lambda run: run.last), _records, SLICE_RECORDS))
    return np.array(sorted({math.floor(one[-1].last * 1000) for one in slices[:-1]}))


def _slice_of(times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    # Whole milliseconds, because that is all that a feedback token keeps of its bid's time.
    return np.asarray(np.searchsorted(edges, np.rint(times * 1000), side="right"))


def _records(item: Any) -> int:
    return int(item.records)


def _grouped(
    items: Iterable[T], size: Callable[[T], int], enough: int, apart: Callable[[T, T], bool] | None = None
) -> Iterator[list[T]]:
    """Neighbours in groups. A group ends once its sizes add up to ``enough``, or where two are ``apart``."""
    group: list[T] = []
    total = 0
    for item in items:
        if group and (total >= enough or (apart and apart(group[-1], item))):
            yield group
            group = []
            total = 0
        group.append(item)
        total += size(item)
    if group:
        yield group


def _ahead(items: Iterable[T], count: int) -> Iterator[T]:
    """The same items, each given only after ``count`` more have been made, so that workers stay busy."""
    made: deque[T] = deque()
    for item in items:
        made.append(item)
        if len(made) > count:
            yield made.popleft()
    while made:
        yield made.popleft()
