"""Rate logs, read a batch at a time."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from bidder.model.rate_bundle import EVENTS, Event
from bidlift.errors import InputError, listing
from bidlift.tables import ROW, Column, ReadOptions, Table, open_table
from training.data.logs import (
    BATCH_ROWS,
    COLUMNS,
    NEVER_FEATURES,
    TIME,
    LogTables,
    choose_features,
    column_key,
    feature_columns,
    log_origins,
)

CAMPAIGN = Column("campaign", "text", ("campaign_id",))
WEIGHT = Column("weight", "number", ("sample_weight",), required=False, non_negative=True)
IMPRESSIONS = Column("impressions", "number", required=False, non_negative=True)
WON = Column("won", "flag", required=False, allow_empty=True)
EVENT_COLUMNS = {
    "clicks": Column("clicks", "auto", ("click", "clicked"), allow_empty=True),
    "conversions": Column("conversions", "auto", ("conversion", "converted", "installs"), allow_empty=True),
}
_COLUMNS = (CAMPAIGN, WEIGHT, IMPRESSIONS, WON, TIME, *EVENT_COLUMNS.values())
ROLES = [column.role for column in _COLUMNS]
# Known only after the impression was bought, if the name is anything to go by.
_AFTERWARDS = re.compile(r"click|conver[st]|revenue|spend|payprice|^ctr$|^cvr$")


class RateLogs:
    """One or more tables of bought impressions, read as one."""

    def __init__(self, logs: LogTables, event: str | None, reading: ReadOptions | None = None) -> None:
        origins = log_origins(logs)
        self.name = listing(origins, 3)
        self.tables = [open_table(origin, reading or ReadOptions(), roles=ROLES) for origin in origins]
        self.event = self._event(event)
        self.timed = all(table.find(TIME) for table in self.tables)
        self._counts: Counter[str] = Counter()

    def feature_names(self, asked: Sequence[str] | None) -> list[str]:
        """Those asked for, or every column that has no other meaning."""
        barred = {*NEVER_FEATURES, *ROLES}
        for table in self.tables:
            barred |= {name for column in _COLUMNS if (name := table.find(replace(column, required=False)))}
            if asked is None:
                barred |= {name for name in table.names if _AFTERWARDS.search(column_key(name))}
        barred |= {name for column in COLUMNS for name in (column.role, *column.synonyms)}
        return choose_features(self.tables, self.name, asked, barred)

    def batches(self, features: Sequence[str], *, timed: bool = False) -> Iterator[pl.DataFrame]:
        """Rows with ``campaign``, ``event`` (true or false), ``weight`` and a ``feature NAME`` for each one.

        ``weight`` counts the impressions that a row stands for, and ``unit`` those that each of its
        independent draws does. They differ only in a table of totals, whose rows are split by ``event``.
        """
        self._counts.clear()
        for table in self.tables:
            columns = [*self._roles(table, timed), *feature_columns(table, features)]
            for frame in table.batches(columns, rows=BATCH_ROWS):
                if (rows := self._impressions(table, frame)).height:
                    self._counts["kept"] += rows.height
                    yield rows
        if not self._counts["kept"]:
            raise InputError(f"{self.name} has no impression that was bought.")

    def warnings(self) -> list[str]:
        """Complete once the rows have been read."""
        notes = {
            "lost": "rows are bids that did not win, and so no impressions. They are left out.",
            "empty": f"rows have an empty cell for {self.event}, which counts as none.",
            "repeats": f"rows have more {self.event} than impressions. An impression counts one at most.",
        }
        read = dict.fromkeys(message for table in self.tables for message in table.warnings)
        return [*read, *(f"{self._counts[key]:,} {note}" for key, note in notes.items() if self._counts[key])]

    def _event(self, asked: str | None) -> Event:
        for event in EVENTS:
            column = replace(EVENT_COLUMNS[event], required=False)
            if event == asked or (asked is None and self.tables[0].find(column)):
                return event
        if asked is not None:
            raise InputError(f"--event must be clicks or conversions, not {asked!r}.")
        return "clicks"

    def _roles(self, table: Table, timed: bool) -> list[Column]:
        columns = [CAMPAIGN, EVENT_COLUMNS[self.event], WON, IMPRESSIONS]
        if table.find(WEIGHT) != table.find(IMPRESSIONS):
            columns.append(WEIGHT)
        table.require_different(columns)
        return [*columns, TIME] if timed and self.timed else columns

    def _impressions(self, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        if "won" in frame:
            self._counts["lost"] += frame.height - int(frame["won"].sum())
            frame = frame.filter("won").drop("won")
        self._counts["empty"] += frame[self.event].null_count()
        frame = frame.with_columns(
            count=self._event_counts(table, frame),
            unit=pl.col("weight") if "weight" in frame else 1.0,
            trials=pl.col("impressions") if "impressions" in frame else 1.0,
        )
        repeats = frame.filter(pl.col("count") > pl.col("trials"))
        if "impressions" not in frame and (totals := repeats.filter(pl.col("unit") > 1)).height:
            raise InputError(
                f"{table.path}, row {totals[ROW][0]}, has {totals['count'][0]:g} {self.event} and a weight "
                f"of {totals['unit'][0]:g}, but a weight repeats the whole row. If each row is a total over "
                f"that many impressions, add --column impressions={table.find(WEIGHT)}."
            )
        self._counts["repeats"] += repeats.height
        events = pl.min_horizontal("count", "trials")
        sides = {True: events, False: pl.col("trials") - events}
        parts = [
            frame.with_columns(event=side, weight=pl.col("unit") * count).filter(pl.col("weight") > 0)
            for side, count in sides.items()
        ]
        return pl.concat(parts).drop("count", "trials", "impressions", self.event, ROW, strict=False)

    def _event_counts(self, table: Table, frame: pl.DataFrame) -> pl.Series:
        cells = frame[self.event]
        counts = cells.cast(pl.Float64, strict=False)
        wrong = cells.is_not_null() & (counts.is_null() | (counts < 0))
        if wrong.any():
            row = frame.filter(wrong).row(0, named=True)
            raise InputError(
                f"{table.path}, row {row[ROW]}: {self.event} must be a count, or yes or no, "
                f"not {row[self.event]!r}."
            )
        return counts.fill_null(0.0)
