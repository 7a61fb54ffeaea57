"""Rows that share a key, such as a market and a day: parts of one total, or copies?"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import polars as pl

from bidlift.errors import InputError, listing
from bidlift.tables import numerals
from bidlift.tables.cells import is_missing, quoted
from bidlift.tables.names import words
from bidlift.tables.spec import ROW
from bidlift.tables.table import Table
from bidlift.tables.totals import ROUNDING, TOTAL_LABEL

# Numbers tell rows apart only as codes. Two rows that differ in their clicks may be one row, restated.
_CODES = re.compile(
    r"(?:.* )?(?:\w*id|code|key|no|nr|number|campaign|account|channel|store|shop|order|sku|product|zip"
    r"|postcode|hour|day|week|month|date|period|time|set|group|line|item)"
)
# Rows that differ in one of these are alternatives, whose sum means nothing.
_NOT_PARTS = re.compile(
    r"(?:metric|measure|kpi|variable|indicator)s?(?: names?)?|scenario|version|attribution .*|.* window"
)
_WHOLE = rf"{TOTAL_LABEL}|^\(?all(?: \w+)?\)?$"
_IS_WHOLE = "__whole__"


@dataclass(frozen=True)
class Repeats:
    differ_in: list[str]
    """The columns that tell the rows of a key apart."""
    copies: pl.DataFrame
    """The rows that no column tells from another, with the key and ROW."""
    doubled: list[str]
    """The amounts that stand unchanged in each part, as a join leaves them."""

    def note(self, table: Table, unit: str) -> str:
        return f"{table.path}: the rows of each {unit} were summed. They differ in {self._columns}."

    def join_fault(self, table: Table, name: str) -> str:
        return (
            f"In {table.path}, rows that differ in {self._columns} have the same {name}, as after a join, so "
            "their sum counts it more than once. Keep each amount in one row, and 0 in the others. If they "
            "are truly equal parts, sum them first."
        )

    @property
    def _columns(self) -> str:
        return listing(map(quoted, self.differ_in))


def judge_repeats(
    table: Table, rows: pl.DataFrame, key: Sequence[str], amounts: Sequence[str], read: Collection[str]
) -> Repeats:
    """``rows`` are those whose key is repeated. The columns named in ``read`` tell no rows apart."""
    labels, names = _labels(table, [name for name in table.names if name not in read])
    rows = rows.join(labels, ROW, how="left", maintain_order="left")
    differing = [
        label
        for label in names
        if rows.select((pl.col(label) != pl.col(label).first().over(key)).any()).item()
    ]
    for name in (names[label] for label in differing):
        if _NOT_PARTS.fullmatch(words(name)):
            raise InputError(
                f"{table.path} has a row for each {quoted(name)}, and those do not add up. Keep the rows of "
                "one."
            )
    copies = rows.filter(rows.select(*key, *differing).is_duplicated()).select(*key, ROW)
    if copies.is_empty():
        _refuse_subtotals(table, rows, key, amounts[0])
    doubled = [amount for amount in amounts if _is_doubled(rows, key, amount)]
    return Repeats([names[label] for label in differing], copies, doubled)


def _labels(table: Table, others: list[str]) -> tuple[pl.DataFrame, dict[str, str]]:
    """For each row, a hash of each label, and whether a label is blank or calls the row a total."""
    parts = []
    names = None
    for batch in table.text_batches(others):
        if names is None:
            names = {
                f"label {at}": cells.name for at, cells in enumerate(batch.drop(ROW)) if _is_label(cells)
            }
        whole = (pl.lit(batch[name]).str.contains(_WHOLE).fill_null(True) for name in names.values())
        hashes = (batch[name].hash().alias(label) for label, name in names.items())
        parts.append(batch.select(ROW, *hashes, pl.any_horizontal(False, *whole).alias(_IS_WHOLE)))
    return pl.concat(parts), names or {}


def _is_label(cells: pl.Series) -> bool:
    sample = cells.drop_nulls().head(1_000)
    filled = sample.filter(~is_missing(sample))
    is_numeric = numerals.is_number(filled).sum() >= 0.9 * filled.len()
    return not is_numeric or (filled.len() > 0 and _CODES.fullmatch(words(cells.name)) is not None)


def _refuse_subtotals(table: Table, rows: pl.DataFrame, key: Sequence[str], amount: str) -> None:
    whole, value = pl.col(_IS_WHOLE), pl.col(amount)
    sums = rows.group_by(key, maintain_order=True).agg(
        pl.col(ROW).filter(whole).first(), whole=value.filter(whole).sum(), parts=value.filter(~whole).sum()
    )
    sums = sums.filter(pl.col("whole") != 0, pl.col("parts") != 0)
    equal = sums.filter((pl.col("whole") / pl.col("parts") - 1).abs() <= ROUNDING)
    if equal.height > sums.height / 2:
        raise InputError(
            f"{table.path}: rows such as {listing(equal[ROW], 3)} are subtotals of other rows, so everything "
            "would count twice. Remove them."
        )


def _is_doubled(rows: pl.DataFrame, key: Sequence[str], amount: str) -> bool:
    """Small counts and list prices also come out equal, but not so regularly, nor at so many values."""
    value = pl.col(amount)
    groups = (
        rows.filter(value != 0)
        .group_by(*key, value)
        .len()
        .group_by(key)
        .agg(value.first(), rows=pl.sum("len"), doubled=pl.min("len") > 1)
        .filter(pl.col("rows") > 1)
    )
    doubled = pl.col("doubled")
    if groups.height < 5:
        return not groups.is_empty() and groups["doubled"].all()
    is_regular = (pl.len() >= 5) & (doubled.mean() >= 0.8) & (value.filter(doubled).n_unique() >= 4)
    # A join may have doubled only one market's rows, or two exports may overlap on only one day.
    slices = [groups.select(is_regular), *(groups.group_by(one).agg(is_regular).drop(one) for one in key)]
    return any(found.to_series().any() for found in slices)
