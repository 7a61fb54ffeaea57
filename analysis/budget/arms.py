"""Which of a long table's rows belong to the test arm, and which to the control."""

import re

import polars as pl

from analysis.budget.columns import ARM
from analysis.findings import Findings
from bidlift.arms import CONTROL_WORDS, named_arm
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import ROW, Table
from bidlift.tables.cells import FLAG_WORDS
from bidlift.tables.names import words

Level = str | int | float | bool
_ARMS = {"treatment": "test", "control": "control"}


def name_arms(
    table: Table, rows: pl.DataFrame, test: Level | None, control: Level | None, findings: Findings
) -> pl.DataFrame:
    """The rows of the two arms, with ``arm`` as "test" or "control"."""
    spellings = rows["arm"].drop_nulls().unique(maintain_order=True)
    levels = {_key(one): one for one in reversed(spellings)}
    named = {
        _find(table, level, levels): arm
        for arm, level in (("test", test), ("control", control))
        if level is not None
    }
    if None not in (test, control) and len(named) < 2:
        raise InputError(f"--test and --control both name {test!r}.")
    arms = _with_the_other(table, named, levels) if named else _by_their_words(table, rows, levels, findings)
    if others := [levels[key] for key in levels if key not in arms]:
        findings.warnings.append(f"The rows of other arms are left out: {listing(map(repr, others))}.")
    for key in (
        key
        for key, arm in named.items()
        if _ARMS.get(named_arm(key) or "", arm) != arm and key not in ("0", "1")
    ):
        findings.warnings.append(
            f"{levels[key]!r} is taken as the {named[key]} arm, as asked, despite its name."
        )
    by_spelling = {one: arms[_key(one)] for one in spellings if _key(one) in arms}
    kept = rows.filter(pl.col("arm").is_in(list(by_spelling)).fill_null(True))
    return kept.with_columns(pl.col("arm").replace(by_spelling))


def _key(level: Level) -> str:
    """The same for 1, 1.0, True and "Yes", and for words in any case."""
    text = str(level).strip().casefold().removesuffix(".0")
    return str(int(FLAG_WORDS[text])) if text in FLAG_WORDS else text


def _find(table: Table, level: Level, levels: dict[str, str]) -> str:
    if _key(level) not in levels:
        raise InputError(
            f"{table.path} has no arm {level!r}. It has {listing(map(repr, sorted(levels.values())))}."
            f"{suggestion(str(level), levels.values())}"
        )
    return _key(level)


def _with_the_other(table: Table, named: dict[str, str], levels: dict[str, str]) -> dict[str, str]:
    if len(named) == 2:
        return named
    (other,) = {"test", "control"} - set(named.values())
    rest = [key for key in levels if key not in named]
    if len(rest) > 1:
        rest = [key for key in rest if _ARMS.get(named_arm(key) or "") == other]
    if len(rest) != 1:
        raise InputError(
            f"{table.path} has the arms {listing(map(repr, sorted(levels.values())))}. Name the other one to "
            f"compare with --{other} LEVEL."
        )
    return {**named, rest[0]: other}


def _by_their_words(
    table: Table, rows: pl.DataFrame, levels: dict[str, str], findings: Findings
) -> dict[str, str]:
    arms = {key: _ARMS[arm] for key in levels if (arm := named_arm(key)) in _ARMS and arm is not None}
    if unknown := [key for key in levels if key not in arms]:
        first = rows.filter(pl.col("arm").is_in([levels[key] for key in unknown])).row(0, named=True)
        raise InputError(
            f"{table.path}, row {first[ROW]}: the arm is {first['arm']!r}. Of "
            f"{listing(map(repr, sorted(levels.values())))}, name the two to compare with --test LEVEL and "
            "--control LEVEL."
        )
    column = table.find(ARM) or ""
    if set(levels) == {"0", "1"} and re.search(rf"\b(?:{'|'.join(CONTROL_WORDS)})\b", words(column)):
        findings.faults.append(
            f"The arms look reversed: {column!r} sounds as if it marks the control, but the rows that it "
            f"marks were taken as the test. Name the test arm with --test {levels['0']}."
        )
    return arms
