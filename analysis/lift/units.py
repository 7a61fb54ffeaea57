"""Whether each row is one customer. Copies make an interval too narrow, and rows that are counts hide a lift.

Names and shapes are judged from the first rows of the table, and copies from a draw of all of them.
"""

import math
import re
from typing import NamedTuple

import polars as pl

from analysis.lift.question import Question
from bidlift.errors import InputError
from bidlift.tables import Table
from bidlift.tables.cells import as_text, is_missing
from bidlift.tables.names import fold

_FIRST_ROWS = 50_000
_WATCHED_ROWS = 50_000
_UNIT = "customer|user|household|member|shopper|visitor|subscriber|client|account|contact|person|player"
_IDENTIFIER = re.compile(
    rf"(?:{_UNIT})(?:id|key|number|no)?|(?:cust|hh|cookie|device|userpseudo|u|uu)?id|(?:hashed)?email(?:address)?"
)
_COUNT = re.compile(
    rf"(?:n|num|numberof|noof|total|unique|countof|#)?(?:(?:{_UNIT}|row|record)(?:s|s?count)|people)"
    r"|count(?:\(\*\))?|cnt|n|len|freq"
)
# Repeats that leave the interval over a twentieth too narrow.
_LARGEST_DESIGN_EFFECT = 1.1


class Repeats(NamedTuple):
    sentence: str
    is_fault: bool


def first_rows(source: Table) -> pl.DataFrame:
    """Every column as it is stored. Those that are not used must not stop a study, so this may be empty."""
    try:
        cells = next(source.raw_batches(_FIRST_ROWS))
        return cells.select(one for one in cells if not (one.dtype.is_nested() or one.dtype == pl.Object))
    except (InputError, pl.exceptions.PolarsError):
        return pl.DataFrame()


def unit_name(first: pl.DataFrame, question: Question) -> str | None:
    """What the table calls the people whom its rows stand for, such as "customer"."""
    names = [question.weight] if question.weight else _identifiers(first, question)
    found = (re.search(_UNIT, fold(name)) for name in names)
    return next((word[0] for word in found if word), None)


def repeated_identifier(first: pl.DataFrame, question: Question) -> Repeats | None:
    found = []
    for name in _identifiers(first, question):
        cells = as_text(first[name])
        cells = cells.filter(~is_missing(cells))
        counts = cells.value_counts(sort=True, name="__rows__")["__rows__"].cast(pl.Float64).to_numpy()
        # The commonest value may stand for nobody, as "guest" does.
        if len(counts) > 1:
            found.append((counts[1:] @ counts[1:] / counts[1:].sum(), name, len(counts), len(cells)))
    # A unique "id" may only number the rows, but a unique "customer_id" settles the matter.
    found = [one for one in found if re.search(_UNIT, fold(one[1]))] or found
    if not found or (least := min(found))[0] == 1:
        return None
    design_effect, name, distinct, rows = least
    sentence = (
        f"Rows are repeated, as after a join: {name!r} has only {distinct:,} different values in {rows:,} "
        "rows. Each row counts as another person, so the interval is too narrow. Make one row for each."
    )
    return Repeats(sentence, design_effect > _LARGEST_DESIGN_EFFECT)


def ignored_counts(first: pl.DataFrame, question: Question) -> list[str]:
    """A table of groups has each combination once, and a column of whole numbers that nothing used."""
    unused = _unused(first, question)
    sizes = {cells.name: cells.n_unique() for cells in first} if unused else {}
    for name in unused:
        rest = {other: size for other, size in sizes.items() if other != name}
        is_grid = first.height >= 16 and math.prod(rest.values()) <= 2 * first.height
        is_coarse = all(rest[other] <= first.height / 2 for other in rest.keys() - {question.outcome})
        if sizes[name] == 1 or not (is_grid or (is_coarse and _COUNT.fullmatch(fold(name)))):
            continue
        is_whole = as_text(first[name]).str.contains(r"^\d[\d,. ']*$").all()
        # Amounts of sales would tell any rows apart.
        fine = {other for other, size in rest.items() if size > first.height / 2}
        groups = first.drop(name, *fine)
        if is_whole and groups.n_unique() == first.height:
            return [
                f"The rows look like groups of people, counted in {name!r}, but each was taken as one. "
                "Name that column with --weight. If each row is one person, remove the column."
            ]
    return []


def summarised_outcome(batch: pl.DataFrame, question: Question) -> list[str]:
    """Counts stand for people who all had the row's outcome. A group's total or mean is something else."""
    if (batch["weight"].sum() or 0) < 5 * batch.height:
        return []
    cells = batch.drop("outcome", "weight")
    is_coarse = all(one.n_unique() <= max(2, batch.height / 2) for one in cells)
    is_rate = batch["outcome"].is_between(0, 1).all()
    with_size = batch.select(pl.corr("outcome", "weight")).item() > 0.5
    if not (with_size or is_rate or (is_coarse and cells.n_unique() == batch.height)):
        return []
    return [
        f"{question.outcome!r} looks like a total or a mean for each group, but --weight takes it as what "
        "every person in the row had. Give each value its own row, such as one for those who bought (1) and "
        "one for those who did not (0), or give a row for each person."
    ]


class CopyWatch:
    """Finds copies where no identifier shows them. Twins by chance fall in either arm; copies never do."""

    def __init__(self) -> None:
        self._kept: list[pl.DataFrame] = []
        # Rows are drawn by their hash, so that a row's copies are all drawn with it.
        self._bound = 2**64 - 1

    def see(self, values: pl.DataFrame, treated: pl.Series) -> None:
        rows = values.with_columns(key=values.hash_rows(), treated=treated)
        self._kept.append(rows.filter(pl.col("key") <= self._bound))
        while sum(part.height for part in self._kept) > _WATCHED_ROWS and self._bound:
            self._bound //= 2
            self._kept = [part.filter(pl.col("key") <= self._bound) for part in self._kept]

    def faults(self) -> list[str]:
        if not self._kept or self._kept[0].width < 4:
            return []
        rows = pl.concat(self._kept)
        if rows["key"].n_unique() == rows.height:
            return []
        share = rows["treated"].mean()
        values = rows.drop("key", "treated").columns
        # Customers who never buy are alike in everything, and may all be left untargeted.
        rows = rows.filter(pl.col("outcome") != pl.col("outcome").mode().min())
        groups = rows.group_by(values).agg(size=pl.len(), treated=pl.col("treated").sum())
        has_own_value = pl.any_horizontal(pl.col(name).is_unique() for name in values)
        twins = groups.filter(pl.col("size") > 1, has_own_value)
        sizes, treated = twins["size"].to_numpy(), twins["treated"].to_numpy()
        mixed = ((treated > 0) & (treated < sizes)).sum()
        mixed_by_chance = (1 - share**sizes - (1 - share) ** sizes).sum()  # type: ignore[operator]
        copies = (sizes - 1).sum() / max(1, rows.height)
        if mixed_by_chance < 5 or mixed > mixed_by_chance / 10 or copies < 0.05:
            return []
        return [
            f"Rows are repeated, as after a join: about {copies:.0%} of them are exact copies. Each "
            "counts as another person, so the interval is too narrow. Remove the copies."
        ]


def _unused(first: pl.DataFrame, question: Question) -> list[str]:
    used = {*question.single_roles.values(), *question.all_covariates}
    return [name for name in first.columns if name not in used]


def _identifiers(first: pl.DataFrame, question: Question) -> list[str]:
    """A flag such as "member", or an ad account, has too few values to be one."""
    named = (name for name in _unused(first, question) if _IDENTIFIER.fullmatch(fold(name)))
    return [name for name in named if first[name].n_unique() >= max(10, first.height / 200)]
