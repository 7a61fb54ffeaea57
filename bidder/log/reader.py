"""Reading the logs of one node or many, also while they are being written."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

import msgspec

from bidder.log import blocks
from bidder.log.files import HOUR, NAME, hour_start
from bidder.log.records import STREAMS, Record, Stream
from bidlift.errors import InputError

RecordT = TypeVar("RecordT", bound=Record)


class _File(NamedTuple):
    path: Path
    stream: str
    ends: float
    size: int


class LogReader:
    """The log files under some folders, as they stood when this was made. A copied file counts once."""

    def __init__(self, folders: Iterable[Path]) -> None:
        self.damaged: set[Path] = set()
        """Files in which something was stepped over, so far."""
        seen: set[Path] = set()
        found = [file for folder in folders for file in _find(folder, seen)]
        found.sort(key=lambda file: file.size)
        self._files = sorted(
            {file.path.name: file for file in found}.values(), key=lambda file: file.path.name
        )

    def __len__(self) -> int:
        return len(self._files)

    def latest(self) -> float:
        """The time of the newest bid that any record is about."""
        last_hour = max((file.ends for file in self._files), default=0) - HOUR
        streams: tuple[Stream, ...] = ("bids", "notices")
        found = (block.last for stream in streams for block in self.spans(stream, last_hour, math.inf))
        return max(found, default=last_hour)

    def spans(self, stream: Stream, since: float, until: float) -> Iterator[blocks.Block]:
        """The headers of the blocks that may hold records of bids in this period."""
        return (block for _, block in self._blocks(stream, since, until))

    def lines(self, stream: Stream, since: float = -math.inf, until: float = math.inf) -> Iterator[bytes]:
        """The JSON lines of those blocks, a block at a time."""
        for file, block in self._blocks(stream, since, until):
            if (lines := blocks.unpack(file, block)) is None:
                self.damaged.add(Path(file.name))
            else:
                yield lines

    def records(
        self, kind: type[RecordT], since: float = -math.inf, until: float = math.inf
    ) -> Iterator[RecordT]:
        decoder = msgspec.json.Decoder(kind)
        for lines in self.lines(STREAMS[kind], since, until):
            yield from decoder.decode_lines(lines)

    def _blocks(self, stream: Stream, since: float, until: float) -> Iterator[tuple[BinaryIO, blocks.Block]]:
        for path, its_stream, ends, size in self._files:
            # The extra hour is for a node whose clock runs behind that of the node that bid.
            if its_stream != stream or ends + HOUR < since:
                continue
            try:
                with path.open("rb") as file:
                    for block in blocks.scan(file, size, partial(self.damaged.add, path)):
                        if block.last >= since and block.first < until:
                            yield file, block
            except OSError as error:
                raise InputError(f"Cannot read the log {path}: {error.strerror or error}.") from error


def _find(folder: Path, seen: set[Path]) -> Iterator[_File]:
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    # Not rglob, which passes in silence over a folder that it may not read.
    try:
        entries = list(folder.iterdir())
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"Cannot read the logs in {folder}: {error.strerror or error}.") from error
    for path in entries:
        if name := NAME.fullmatch(path.name):
            if int(name["version"]) > blocks.FORMAT_VERSION:
                raise blocks.newer_format(path, int(name["version"]))
            try:
                size = path.stat().st_size
            except FileNotFoundError:
                continue  # A writer on a full disk removes the empty file that it could not start.
            if size:
                yield _File(path, name["stream"], hour_start(name["hour"]) + HOUR, size)
        elif path.is_dir() and not path.name.startswith(".") and path.name != "lost+found":
            yield from _find(path, seen)
