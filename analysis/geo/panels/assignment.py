"""Which geos are paired, and which of each pair was treated."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from analysis.geo.design.stored import Design, load_design
from analysis.geo.limits import MAX_GEOS, MAX_PAIRS, MIN_PAIRS
from analysis.geo.panels.rows import PAIR, check_size, read_beside
from bidlift.arms import ASSIGNMENT, ASSIGNMENT_ADVICE, GEO, assigned_arm
from bidlift.errors import InputError, listing
from bidlift.tables import ROW, Origin, ReadOptions, Table, TableLike, as_origin


@dataclass(frozen=True)
class Pair:
    name: str
    treatment: str
    control: str


@dataclass(frozen=True)
class Assignment:
    pairs: tuple[Pair, ...]
    excluded: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def read_assignment(given: TableLike | Design, reading: ReadOptions) -> Assignment:
    """The pairs in a table of geo, pair and assignment, or in a design or its design.json."""
    path = as_origin(_design_table(given) if isinstance(given, Design) else given, "assignment")
    if isinstance(path, Path) and path.suffix.lower() == ".json":
        return check_labels(path, _design_table(load_design(path)).with_row_index(ROW, 1))

    def read(table: Table) -> Assignment:
        batches, rows = [], 0
        for batch in table.batches([GEO, PAIR, ASSIGNMENT]):
            batches.append(batch.unique(["geo", "pair", "assignment"], keep="first", maintain_order=True))
            rows += len(batch)
            check_size(path, rows, batches[-1]["geo"].n_unique())
        if not rows:
            raise InputError(f"{path} has no rows.")
        checked = check_labels(path, pl.concat(batches))
        return Assignment(checked.pairs, checked.excluded, tuple(table.warnings))

    return read_beside(path, reading, [PAIR, ASSIGNMENT], read)


def _design_table(design: Design) -> pl.DataFrame:
    labels = [(one.geo, one.pair and str(one.pair), one.assignment) for one in design.assignment]
    return pl.DataFrame(labels, dict.fromkeys(["geo", "pair", "assignment"], pl.String), orient="row")


def check_labels(path: Origin, labels: pl.DataFrame) -> Assignment:
    """Pairs from rows of geo, pair and assignment, in which a geo may be repeated."""
    arms: dict[str, dict[str, list[str]]] = {}
    excluded = []
    for geo, (pair, arm, row) in sorted(_one_label_each(path, labels).items()):
        if arm == "excluded":
            excluded.append(geo)
        elif pair is None:
            raise InputError(f"{path}, row {row}: {geo!r} is in {arm} but its pair is empty. Fill it in.")
        else:
            arms.setdefault(pair, {"treatment": [], "control": []})[arm].append(geo)
    # Shorter names first puts numbered pairs in numeric order.
    names = sorted(arms, key=lambda name: (len(name), name))
    if broken := [name for name in names if any(len(geos) != 1 for geos in arms[name].values())]:
        described = (f"pair {name!r} has {_members(arms[name])}" for name in broken[:3])
        more = f"; and {len(broken) - 3:,} more pairs" if len(broken) > 3 else ""
        raise InputError(
            f"{path}: a pair needs one geo in each arm, but {'; '.join(described)}{more}. "
            "Correct the assignment, or exclude the whole pair."
        )
    if not MIN_PAIRS <= len(names) <= MAX_PAIRS:
        raise InputError(
            f"{path} has too {'few' if len(names) < MIN_PAIRS else 'many'} pairs: {len(names):,}. "
            f"An analysis takes {MIN_PAIRS} to {MAX_PAIRS:,}."
        )
    pairs = (Pair(name, arms[name]["treatment"][0], arms[name]["control"][0]) for name in names)
    return Assignment(tuple(pairs), tuple(excluded))


def _one_label_each(path: Origin, labels: pl.DataFrame) -> dict[str, tuple[str | None, str, int]]:
    found: dict[str, tuple[str | None, str, int]] = {}
    for geo, pair, word, row in labels.select("geo", "pair", "assignment", ROW).iter_rows():
        label = pair, _arm(path, word, row), row
        first = found.setdefault(geo, label)
        if first[:2] != label[:2]:
            raise InputError(
                f"{path}: {geo!r} is {first[1]} in pair {first[0]!r} in row {first[2]}, but {label[1]} "
                f"in pair {pair!r} in row {row}. A geo keeps one pair and one arm throughout."
            )
        if len(found) > MAX_GEOS:
            check_size(path, 0, len(found))
    return found


def _arm(path: Origin, word: str, row: int) -> str:
    if (arm := assigned_arm(word)) is None:
        raise InputError(f"{path}, row {row}: {word!r} is not an assignment. {ASSIGNMENT_ADVICE}")
    return arm


def _members(arms: dict[str, list[str]]) -> str:
    return " and ".join(f"{listing(map(repr, geos), 3) or 'none'} in {arm}" for arm, geos in arms.items())
