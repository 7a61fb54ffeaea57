"""Reading the logs of one node or many, from folders and archives, also while they are being written."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from bidder.log import blocks
from bidder.log.archive import Archive
from bidder.log.files import HOUR, NAME, hour_start
from bidder.log.records import STREAMS, Record, Stream
from bidlift.errors import InputError

RecordT = TypeVar("RecordT", bound=Record)

# For a node whose clock runs behind that of the node that bid.
_CLOCK_ALLOWANCE = HOUR


class LogFile(NamedTuple):
    archive: Archive | None
    path: str
    """On this machine, or else the key in the archive."""
    name: str
    stream: str
    ends: float
    size: int

    def __str__(self) -> str:
        return f"{self.archive}/{self.path}" if self.archive else self.path

    def read(self, offset: int, size: int) -> bytes:
        if self.archive:
            return self.archive.read(self.path, offset, size)
        try:
            with Path(self.path).open("rb") as file:
                file.seek(offset)
                return file.read(size)
        except OSError as error:
            raise InputError(f"Cannot read the log {self}: {error.strerror or error}.") from error

    def scan(self, content: bytes, damaged: set[str]) -> Iterator[blocks.Block]:
        """The blocks in what was read of this file. Its name is added to ``damaged`` if it is."""
        return blocks.scan(content, str(self), partial(damaged.add, str(self)))

    def lines(self, content: bytes, chosen: Iterable[blocks.Block], damaged: set[str]) -> Iterator[bytes]:
        """The JSON lines of each of these blocks that is whole."""
        for block in chosen:
            if (lines := blocks.unpack(content, block)) is None:
                damaged.add(str(self))
            else:
                yield lines


class LogReader:
    """The log files in some places, as they stood when this was made.

    A file in several counts once, at its longest, and is read from the first place that has all of it.
    An archive's days before ``since`` are not even listed.
    """

    def __init__(self, places: Iterable[Path | Archive], since: float = -math.inf) -> None:
        self.damaged: set[str] = set()
        """Files in which something was stepped over, so far."""
        seen: set[Path] = set()
        longest: dict[str, LogFile] = {}
        for place in places:
            for file in _archived(place, since) if isinstance(place, Archive) else _find(place, seen):
                if file.size > longest.setdefault(file.name, file).size:
                    longest[file.name] = file
        self._files = [longest[name] for name in sorted(longest)]

    def __len__(self) -> int:
        return len(self._files)

    def files(self, stream: Stream, since: float) -> list[LogFile]:
        """Those that may hold records of bids from this time on."""
        return [one for one in self._files if one.stream == stream and one.ends + _CLOCK_ALLOWANCE >= since]

    def latest(self) -> float:
        """The time of the newest bid that any record is about."""
        last_hour = max((file.ends for file in self._files), default=0) - HOUR
        files = [file for file in self._files if file.stream in ("bids", "notices") and file.ends > last_hour]
        found = (block.last for file in files for block in file.scan(file.read(0, file.size), self.damaged))
        return max(last_hour, max(found, default=last_hour))

    def records(
        self, kind: type[RecordT], since: float = -math.inf, until: float = math.inf
    ) -> Iterator[RecordT]:
        """The records of every block that may hold some of this period."""
        decoder = msgspec.json.Decoder(kind)
        for file in self.files(STREAMS[kind], since):
            content = file.read(0, file.size)
            chosen = (
                one for one in file.scan(content, self.damaged) if one.last >= since and one.first < until
            )
            for lines in file.lines(content, chosen, self.damaged):
                yield from decoder.decode_lines(lines)


def _log_file(archive: Archive | None, path: str, name: str, size: int) -> LogFile:
    parts = NAME.fullmatch(name)
    assert parts is not None
    file = LogFile(archive, path, name, parts["stream"], hour_start(parts["hour"]) + HOUR, size)
    if int(parts["version"]) > blocks.FORMAT_VERSION:
        raise blocks.newer_format(str(file), int(parts["version"]))
    return file


def _archived(archive: Archive, since: float) -> Iterator[LogFile]:
    for key, size in archive.objects(since - _CLOCK_ALLOWANCE):
        yield _log_file(archive, key, key.rpartition("/")[2], size)


def _find(folder: Path, seen: set[Path]) -> Iterator[LogFile]:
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
        if NAME.fullmatch(path.name):
            try:
                size = path.stat().st_size
            except FileNotFoundError:
                continue  # A writer on a full disk removes the empty file that it could not start.
            if size:
                yield _log_file(None, str(path), path.name, size)
        elif path.is_dir() and not path.name.startswith(".") and path.name != "lost+found":
            yield from _find(path, seen)
