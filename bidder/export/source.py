"""The logs of a period, from every node, and what is wrong with them."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import polars as pl

from bidder.config import Config
from bidder.export.runners import check_choice, open_runner
from bidder.export.slicing import Schema, Slicer
from bidder.log.archive import Archive, is_url, node_id
from bidder.log.reader import LogReader
from bidder.log.records import GapRecord
from bidlift.errors import InputError, listing
from bidlift.files import cannot_write
from bidlift.report import Page, Result, Table

T = TypeVar("T")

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
        self,
        config: Config,
        logs: Sequence[Path | str],
        since: float | None,
        until: float | None,
        *,
        jobs: int | None = None,
        cluster: str | None = None,
    ) -> None:
        self.since = -_FAR if since is None else max(since, -_FAR)
        self.until = _FAR if until is None else min(until, _FAR)
        if not self.since < self.until:
            raise InputError("--since must be earlier than --until.")
        check_choice(jobs, cluster)
        self._jobs = jobs
        self._cluster = cluster
        self._own = config.server.state_folder / "log"
        self._copies = {Path(one): LogReader([Path(one)]) for one in logs if not is_url(one)}
        for folder, reader in self._copies.items():
            if not len(reader):
                raise InputError(f"--logs {folder} holds no log files. Give a node's state or log folder.")
        self._archives = _archives(config.server.log_archive, logs)
        # Both are taken before the files are listed, so that every notice from before them is in the files.
        self.now = time.time()
        own = node_id(self._own)
        self._nodes = [node for one in self._archives for node in one.nodes() if node.id != own]
        self.complete_until = min([self.now, *(node.until for node in self._nodes if not node.stopped)])
        """The logs hold every node's records up to this time. An archive trails the nodes that fill it."""
        folders = [self._own, *self._copies]
        # A file that is in both places is read where the work is done.
        places: list[Path | Archive] = [*self._archives, *folders] if cluster else [*folders, *self._archives]
        self.reader = LogReader(places, self.since)
        self.gaps = list(self.reader.records(GapRecord, self.since))
        self.bid_times = (math.inf, -math.inf)
        """Of the first and the last bid in or next to the period, once the bids have been read."""

    def map(
        self, job: Callable[[pl.DataFrame, pl.DataFrame], T], scratch: Path, bids: Schema, notices: Schema
    ) -> Iterator[T]:
        """What the job makes of each slice's bids and notices, oldest first. It may run in another process.

        With an empty schema, a stream is not read at all.
        """
        try:
            with open_runner(scratch, self._jobs, self._cluster) as runner:
                slicer = Slicer(self.reader, runner, self.since, self.until, bids, notices)
                self.bid_times = slicer.bid_times
                yield from slicer.map(job)
        except OSError as error:
            raise cannot_write(scratch, error) from error

    def slices(
        self, scratch: Path, bids: Schema, notices: Schema
    ) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Bids and their notices, oldest slice first."""
        return self.map(_unchanged, scratch, bids, notices)

    def warnings(self) -> list[str]:
        """What is wrong with the logs themselves. Complete once they have been read."""
        found = []
        if not len(self.reader):
            places = " or ".join(map(str, [self._own, *self._archives]))
            found.append(f"There are no logs in {places} yet.")
        if self.reader.damaged:
            found.append(
                f"Damaged parts of these logs were left out: {listing(sorted(self.reader.damaged), 3)}."
            )
        if lost := sum(gap.records for gap in self.gaps if gap.stream == "notices"):
            found.append(
                f"A bidder could not log {lost:,} notices, so spend and rewards may be too low. "
                "`bidlift status` has the booked spend."
            )
        return [*found, *self._stale_copies(), *self._late_nodes()]

    def _stale_copies(self) -> Iterator[str]:
        """An old copy of a node's logs lacks its latest notices, which turns wins into losses."""
        needed = min(self.until, self.reader.latest()) if self._copies else 0
        for folder, reader in self._copies.items():
            if (latest := reader.latest()) < needed - _STALE_SECONDS:
                yield (
                    f"The logs in {folder} end at {_moment(latest)}, before the others. "
                    "If that node took notices later, copy them again or set --until."
                )

    def _late_nodes(self) -> Iterator[str]:
        for node in self._nodes:
            if not node.stopped and node.until + 2 * node.interval < self.now - 60:
                yield (
                    f"The node on {node.host} has archived nothing since {_moment(node.until)}, so later "
                    f"bids count as pending and totals may be low. If it is gone for good, delete {node.url}."
                )


def _archives(configured: str | None, logs: Sequence[Path | str]) -> list[Archive]:
    named = [Archive(str(one)) for one in logs if is_url(one)]
    usual = [Archive(configured)] if configured else []
    for archive in named:
        if archive not in usual and next(archive.objects(), None) is None:
            raise InputError(f"--logs {archive} holds no log files. Give the URL in [server] log_archive.")
    return list(dict.fromkeys([*usual, *named]))


def _unchanged(bids: pl.DataFrame, notices: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    return bids, notices


def _moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
