"""A table of any shape as arrays with one row for each geo and date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import polars as pl

from analysis.geo.arrays import Days, Flags, Floats, Integers
from analysis.geo.limits import MAX_AMOUNT, MAX_GEOS, MAX_ROWS
from analysis.geo.panels.columns import is_placeholder
from analysis.geo.panels.shapes import Shape
from bidlift.errors import InputError, listing
from bidlift.tables import ROW, Column, Origin
from bidlift.tables.repeats import judge_repeats


@dataclass(frozen=True, eq=False)
class BadCells:
    """Cells that could not be read. They matter only if a result rests on their geo and date."""

    geo: Integers
    day: Days
    """NaT where it is the date that could not be read."""
    refuse: Callable[[int], NoReturn]
    """Raises the reader's error for one of them."""


@dataclass(frozen=True, eq=False)
class Rows:
    """A long table, sorted by geo and then date, with no geo and date twice."""

    shape: Shape
    geos: tuple[str, ...]
    geo: Integers
    """Each row's position in ``geos``."""
    day: Days
    numbers: Integers
    """Each row's number in the user's file."""
    amounts: dict[str, Floats]
    filled: dict[str, Flags]
    """Where an amount was given. The others hold zero."""
    parts: Integers | None
    """How many of the file's rows with a response were summed into each. None if none were."""
    bad: BadCells
    labels: pl.DataFrame | None
    """The first row of each distinct geo, pair and assignment, if those were read."""


def read_rows(shape: Shape, labels: Sequence[Column] = ()) -> Rows:
    geos, frame, distinct = _collect(shape, labels)
    undated = frame.filter(pl.col("date").is_null())
    if undated.height > 0.2 * frame.height:
        shape.refuse(next(iter(shape.amounts)), undated[ROW][0], "", None)
    frame = frame.drop_nulls("date") if undated.height else frame
    order = np.lexsort((frame["date"].to_physical().to_numpy(), frame["geo"].to_numpy()))
    frame = frame[order]
    _refuse_huge(shape, frame)
    geo, day = frame["geo"].to_numpy(), frame["date"].to_numpy()
    is_first = np.append(True, (geo[1:] != geo[:-1]) | (day[1:] != day[:-1]))
    starts = np.flatnonzero(is_first)
    bad = _bad_cells(shape, geos, frame, undated)
    _note_blank_spend(shape, frame)
    amounts = {role: _zeroed(frame[role]) for role in shape.amounts}
    filled = {role: frame[role].is_not_nan().fill_null(False).to_numpy() for role in shape.amounts}
    if len(starts) == len(geo):
        return Rows(shape, geos, geo, day, frame[ROW].to_numpy(), amounts, filled, None, bad, distinct)
    repeated = frame.with_columns(**amounts).filter(~is_first | np.append(~is_first[1:], False))
    _check_parts(shape, geos, repeated, labels)
    parts = np.add.reduceat(amounts["response"] != 0, starts) if "response" in amounts else None
    amounts = {role: np.add.reduceat(values, starts) for role, values in amounts.items()}
    filled = {role: np.logical_or.reduceat(given, starts) for role, given in filled.items()}
    numbers = frame[ROW].to_numpy()[starts]
    return Rows(shape, geos, geo[starts], day[starts], numbers, amounts, filled, parts, bad, distinct)


def check_size(path: Origin | str, rows: int, geos: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{path} has over {MAX_ROWS:,} rows, the limit. Keep fewer dates, or sum by week.")
    if geos > MAX_GEOS:
        raise InputError(
            f"{path} has over {MAX_GEOS:,} geos, the limit. Check the geo column, or merge them into markets."
        )


def distinct_labels(frame: pl.DataFrame) -> pl.DataFrame:
    if "pair" not in frame:
        frame = frame.with_columns(pair=pl.lit(None, pl.String))
    names = ["geo", "pair", "assignment"]
    return frame.select(*names, ROW).unique(names, keep="first", maintain_order=True)


def _collect(
    shape: Shape, labels: Sequence[Column]
) -> tuple[tuple[str, ...], pl.DataFrame, pl.DataFrame | None]:
    """The geos' names, all rows with each geo as its position, and the distinct labels."""
    codes: dict[str, int] = {}
    parts, labelled = [], []
    for batch in shape.batches(labels):
        for name in batch["geo"].unique():
            codes.setdefault(name, len(codes))
        if labels:
            labelled.append(distinct_labels(batch))
        coded = pl.col("geo").replace_strict(codes, return_dtype=pl.Int32)
        parts.append(batch.select(coded, "date", ROW, *shape.amounts))
        check_size(shape.table.path, sum(map(len, parts)), len(codes))
    # Geos go in the order of their names, so that no result depends on the order of the rows.
    geos = tuple(sorted(codes))
    frame = pl.concat(parts)
    positions = np.argsort([codes[name] for name in geos])[frame["geo"].to_numpy()]
    return geos, frame.with_columns(geo=positions), distinct_labels(pl.concat(labelled)) if labels else None


def _zeroed(amounts: pl.Series) -> Floats:
    return np.asarray(amounts.fill_nan(0).fill_null(0).to_numpy())


def _bad_cells(shape: Shape, geos: tuple[str, ...], frame: pl.DataFrame, undated: pl.DataFrame) -> BadCells:
    found = [undated.select("geo", "date", ROW, role=pl.lit(next(iter(shape.amounts))))]
    for role, columns in shape.amounts.items():
        is_bad = pl.col(role).is_nan().fill_null(False)
        if frame[role].has_nulls() and not columns[0].allow_empty:
            # Where sales and spend have rows of their own, each leaves the other's column empty.
            is_bad |= pl.col(role).count().over("geo", "date") == 0
        found.append(frame.filter(is_bad).select("geo", "date", ROW, role=pl.lit(role)))
    cells = pl.concat(found).sort(ROW)

    def refuse(at: int) -> NoReturn:
        geo, day, row, role = cells.row(at)
        shape.refuse(role, row, geos[geo], day)

    return BadCells(cells["geo"].to_numpy(), cells["date"].to_numpy(), refuse)


def _note_blank_spend(shape: Shape, frame: pl.DataFrame) -> None:
    """An empty spend is usual before and after a geo's ads, and less so in their midst."""
    if "spend" not in frame or not frame["spend"].has_nulls():
        return
    spend, day = pl.col("spend"), pl.col("date")
    spent = day.filter(spend > 0)
    is_blank = spend.count().over("geo", "date") == 0 if "response" in frame else spend.is_null()
    rows = frame.filter(is_blank, day.is_between(spent.min().over("geo"), spent.max().over("geo")))[ROW]
    if rows.len():
        shape.table.warnings.append(
            f"{shape.table.path}: the spend is empty in row {listing(rows.unique().sort())}, in the midst of "
            "a geo's ads. It counts as zero."
        )


def _check_parts(
    shape: Shape, geos: tuple[str, ...], repeated: pl.DataFrame, labels: Sequence[Column]
) -> None:
    """Rows that share a geo and date are summed, provided that some other column tells them apart."""
    table = shape.table
    repeated = repeated.filter(
        ~pl.col("geo").is_in([at for at, name in enumerate(geos) if is_placeholder(name)])
    )
    if repeated.is_empty():
        return
    amounts = [column for columns in shape.amounts.values() for column in columns]
    # The date is not among these, because its time of day tells rows apart.
    read = [*(key for key in shape.keys if key.role == "geo"), *amounts, *labels]
    repeats = judge_repeats(
        table, repeated, ["geo", "date"], list(shape.amounts), {table.find(column) or "" for column in read}
    )
    unit = "geo" if shape.kind == "totals" else "geo and date"
    if not repeats.copies.is_empty():
        copies = repeats.copies.group_by("geo", "date", maintain_order=True).agg(ROW)
        named = "; ".join(
            f"{geos[geo]!r}{'' if shape.kind == 'totals' else f' on {day}'} in rows {rows[0]} and {rows[-1]}"
            for geo, day, rows in copies.head(3).iter_rows()
        )
        more = f"; and {copies.height - 3:,} more" if copies.height > 3 else ""
        raise InputError(
            f"{table.path} has repeated rows for a {unit}, with no label to tell them apart: {named}{more}. "
            "Remove the copies, or sum the rows if they are parts of one total."
        )
    table.warnings.append(repeats.note(table, unit))
    table.faults += [repeats.join_fault(table, role) for role in repeats.doubled]


def _refuse_huge(shape: Shape, frame: pl.DataFrame) -> None:
    for role in shape.amounts:
        if (huge := frame[role].abs().is_between(MAX_AMOUNT, np.inf, "right")).any():
            raise InputError(
                f"{shape.table.path}: the {role} in row {listing(frame[ROW].filter(huge))} is over "
                f"{MAX_AMOUNT:g}. Correct it."
            )
