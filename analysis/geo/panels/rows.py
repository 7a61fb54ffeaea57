"""Reading the long tables of the geo commands: one row for each geo and date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl
from msgspec.structs import replace

from analysis.geo.arrays import Days, Floats, Integers
from analysis.geo.limits import MAX_AMOUNT, MAX_GEOS, MAX_ROWS
from bidlift.arms import ASSIGNMENT, GEO
from bidlift.errors import InputError, listing
from bidlift.tables import ROW, Column, Origin, ReadOptions, Table, open_table

T = TypeVar("T")

DATE = Column("date", "date", ("day", "week", "month"))
# Removing a row would make its response zero, so the reader's usual advice is wrong here.
_FILL_IN = "Fill it in, with 0 if there was none."
RESPONSE = Column("response", "number", ("sales", "revenue", "conversions"), if_empty=_FILL_IN)
SPEND = Column("spend", "number", ("cost",), non_negative=True, if_empty=_FILL_IN)
PAIR = Column("pair", "text", ("pair_id",), allow_empty=True)


@dataclass(frozen=True, eq=False)
class Rows:
    """A long table, sorted by geo and then date, with no geo and date twice."""

    geos: tuple[str, ...]
    geo: Integers
    """Each row's position in ``geos``."""
    day: Days
    numbers: Integers
    """Each row's number in the user's file."""
    amounts: dict[str, Floats]
    labels: pl.DataFrame | None
    """The first row of each distinct geo, pair and assignment, if those were read."""


def read_rows(table: Table, amounts: Sequence[Column], *, with_labels: bool = False) -> Rows:
    codes: dict[str, int] = {}
    parts, labels = [], []
    for batch in table.batches([DATE, GEO, *amounts, *([PAIR, ASSIGNMENT] if with_labels else [])]):
        for name in batch["geo"].unique():
            codes.setdefault(name, len(codes))
        if with_labels:
            labels.append(_distinct_labels(batch))
        coded = pl.col("geo").replace_strict(codes, return_dtype=pl.Int32) if codes else pl.col("geo")
        parts.append(batch.select(coded, "date", ROW, *(column.role for column in amounts)))
        check_size(table.path, sum(map(len, parts)), len(codes))
    if not codes:
        raise InputError(f"{table.path} has no rows.")
    frame = pl.concat(parts)
    # Geos go in the order of their names, so that no result depends on the order of the rows.
    geos = tuple(sorted(codes))
    geo = np.argsort([codes[name] for name in geos])[frame["geo"].to_numpy()]
    order = np.lexsort((frame["date"].to_numpy(), geo))
    rows = Rows(
        geos,
        geo[order],
        frame["date"].to_numpy()[order],
        frame[ROW].to_numpy()[order],
        {column.role: frame[column.role].to_numpy()[order] for column in amounts},
        _distinct_labels(pl.concat(labels)) if labels else None,
    )
    _check_rows(table.path, rows)
    return rows


def check_size(path: Origin, rows: int, geos: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{path} has over {MAX_ROWS:,} rows, the limit. Keep fewer dates, or sum by week.")
    if geos > MAX_GEOS:
        raise InputError(
            f"{path} has over {MAX_GEOS:,} geos, the limit. Check the geo column, or merge them into markets."
        )


def read_beside(path: Origin, reading: ReadOptions, own: Sequence[Column], job: Callable[[Table], T]) -> T:
    """Run ``job`` on a second table, for which the user's reading flags may not be meant.

    They describe the panel, while this file is often bidlift's own. So the formats apply only if it cannot be
    read without them, and the names of the date and geo columns only if it has such columns. ``own`` are the
    columns that only this table has; a name given for one always applies.
    """

    def attempt(formats: ReadOptions) -> T:
        header, columns = open_table(path, formats), {}
        for role, name in reading.columns.items():
            shared = role.casefold() in (("geo", "date") if SPEND in own else ("geo",))
            present = shared and header.find(Column(role, "text", name=name))
            if present or any(role.casefold() == column.role for column in own):
                columns[role] = name
        return job(open_table(path, replace(formats, columns=columns)) if columns else header)

    try:
        return attempt(ReadOptions())
    except InputError:
        if (formats := replace(reading, columns={}, sheet=None)) == ReadOptions():
            raise
    return attempt(formats)


def _distinct_labels(frame: pl.DataFrame) -> pl.DataFrame:
    names = ["geo", "pair", "assignment"]
    return frame.select(*names, ROW).unique(names, keep="first", maintain_order=True)


def _check_rows(path: Origin, rows: Rows) -> None:
    repeats = np.flatnonzero((rows.geo[1:] == rows.geo[:-1]) & (rows.day[1:] == rows.day[:-1]))
    if repeats.size:
        named = "; ".join(
            f"{rows.geos[rows.geo[at]]!r} on {rows.day[at]} "
            f"in rows {rows.numbers[at]} and {rows.numbers[at + 1]}"
            for at in repeats[:3]
        )
        more = f"; and {repeats.size - 3:,} more" if repeats.size > 3 else ""
        raise InputError(
            f"{path} has repeated rows for a geo and date: {named}{more}. "
            "Remove the copies, or sum the rows if they are parts of one total."
        )
    for role, values in rows.amounts.items():
        if (huge := np.abs(values) > MAX_AMOUNT).any():
            raise InputError(
                f"{path}: the {role} in row {listing(rows.numbers[huge])} is over {MAX_AMOUNT:g}. Correct it."
            )
