"""Which geos were treated, which were their controls, and how they were paired."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from analysis.geo.design.stored import Design, Kind, load_design
from analysis.geo.limits import MAX_GEOS, MAX_PAIRS, MIN_PAIRS
from analysis.geo.panels.columns import PAIR, is_placeholder
from analysis.geo.panels.rows import check_size, distinct_labels
from analysis.geo.panels.sources import Sources
from analysis.geo.unpaired.selection.stored import Selection
from bidlift.arms import ASSIGNMENT, ASSIGNMENT_ADVICE, GEO, assigned_arm
from bidlift.designs import design_behind
from bidlift.errors import InputError, listing
from bidlift.tables import ROW, Origin, Table, TableLike, as_origins

ROLES = ("geo", "pair", "assignment")
Assignments = TableLike | Design | Selection | Sequence[TableLike]
# A geo's pair, its arm, and the row that says so.
_Label = tuple[str | None, str, int]


@dataclass(frozen=True)
class Pair:
    name: str
    treatment: str
    control: str


@dataclass(frozen=True)
class Assignment:
    treated: tuple[str, ...]
    control: tuple[str, ...]
    pairs: tuple[Pair, ...] = ()
    """Empty in an unpaired test. Otherwise the arms are in this order."""
    excluded: tuple[str, ...] = ()
    kind: Kind | None = None
    """What its design says that the treatment was."""
    selection: Selection | None = None
    """The lottery that the treated geos came from, if they did."""


def read_assignment(given: Assignments, sources: Sources, *, use_pairs: bool = True) -> Assignment:
    """The arms in a design or its design.json, or in tables of geo, pair and assignment."""
    if isinstance(given, Design | Selection):
        return _from_design(given, use_pairs)
    origins = as_origins(given, "assignment")
    designs = [one for one in origins if isinstance(one, Path) and one.suffix.lower() == ".json"]
    if len(origins) != 1 and (designs or not origins):
        raise InputError("--assignment takes one design.json, or tables. Give the one that the test ran by.")
    if designs:
        return _from_design(load_design(designs[0]), use_pairs)

    def fit(table: Table) -> int:
        return int(table.find(ASSIGNMENT) is not None)

    labels = []
    for origin in origins:
        columns, rows = sources.read(origin, "assignment", ROLES, fit, _read_labels)
        sources.note_columns(columns, "assignment")
        labels.append(rows)
    arms = check_labels(listing(origins), pl.concat(labels), use_pairs=use_pairs)
    return _with_selection(arms, origins[0]) if isinstance(origins[0], Path) and not arms.pairs else arms


def _with_selection(arms: Assignment, path: Path) -> Assignment:
    """The assignment.csv of `geo select` brings the design that lies beside it."""
    design = None if (beside := design_behind(path, arms.treated)) is None else load_design(beside)
    if isinstance(design, Selection) and set(design.treated) == set(arms.treated):
        return replace(arms, kind=design.settings.kind, selection=design)
    return arms


def _read_labels(table: Table) -> tuple[dict[str, str], pl.DataFrame]:
    columns = [GEO, PAIR, replace(ASSIGNMENT, allow_empty=True)]
    batches = []
    rows = 0
    for batch in table.batches(columns):
        batches.append(distinct_labels(batch))
        rows += len(batch)
        check_size(table.path, rows, batches[-1]["geo"].n_unique())
    return {column.role: name for column in columns if (name := table.find(column))}, pl.concat(batches)


def _from_design(design: Design | Selection, use_pairs: bool) -> Assignment:
    excluded = tuple(one.geo for one in design.assignment if one.assignment == "excluded")
    if isinstance(design, Selection):
        control = tuple(one.geo for one in design.assignment if one.assignment == "control")
        return Assignment(design.treated, control, (), excluded, design.settings.kind, design)
    pairs = tuple(Pair(str(one.pair), one.geo, other.geo) for one, other in design.pairs())
    arms = _paired(pairs, excluded)
    return replace(arms, pairs=pairs if use_pairs else (), kind=design.settings.kind)


def check_labels(path: Origin | str, labels: pl.DataFrame, *, use_pairs: bool = True) -> Assignment:
    """The arms in rows of geo, pair and assignment, in which a geo may be repeated."""
    found = dict(sorted(_one_label_each(path, labels).items()))
    excluded = tuple(geo for geo, (_, arm, _) in found.items() if arm == "excluded")
    found = {geo: label for geo, label in found.items() if label[1] != "excluded"}
    # One "pair" that holds every geo is how people write an unpaired test into a table of pairs.
    if use_pairs and len({pair for pair, _, _ in found.values()}) > 1:
        return _paired(_pairs(path, found), excluded)
    arms = {arm: tuple(geo for geo in found if found[geo][1] == arm) for arm in ("treatment", "control")}
    for arm in (arm for arm, geos in arms.items() if not geos):
        raise InputError(f"{path} puts no geo in {arm}. {ASSIGNMENT_ADVICE}")
    return Assignment(arms["treatment"], arms["control"], excluded=excluded)


def _paired(pairs: tuple[Pair, ...], excluded: tuple[str, ...]) -> Assignment:
    treated, control = tuple(pair.treatment for pair in pairs), tuple(pair.control for pair in pairs)
    return Assignment(treated, control, pairs, excluded)


def _pairs(path: Origin | str, labels: dict[str, _Label]) -> tuple[Pair, ...]:
    arms: dict[str, dict[str, list[str]]] = {}
    for geo, (pair, arm, row) in labels.items():
        if pair is None:
            raise InputError(f"{path}, row {row}: {geo!r} is in {arm} but its pair is empty. Fill it in.")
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
    return tuple(Pair(name, arms[name]["treatment"][0], arms[name]["control"][0]) for name in names)


def _one_label_each(path: Origin | str, labels: pl.DataFrame) -> dict[str, _Label]:
    found: dict[str, _Label] = {}
    has_pairs = labels["pair"].count() > 0
    for geo, pair, word, row in labels.select("geo", "pair", "assignment", ROW).iter_rows():
        # A join leaves both empty for a geo outside the test. Without pairs, an empty arm may mean control.
        if word is None and (is_placeholder(geo) or (has_pairs and pair is None)):
            continue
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


def _arm(path: Origin | str, word: str | None, row: int) -> str:
    if word is None:
        raise InputError(f"{path}, row {row}: the assignment is empty. {ASSIGNMENT.if_empty}")
    if (arm := assigned_arm(word)) is None:
        raise InputError(f"{path}, row {row}: {word!r} is not an assignment. {ASSIGNMENT_ADVICE}")
    return arm


def _members(arms: dict[str, list[str]]) -> str:
    return " and ".join(f"{listing(map(repr, geos), 3) or 'none'} in {arm}" for arm, geos in arms.items())
