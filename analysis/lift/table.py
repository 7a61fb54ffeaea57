"""A study's table, checked into a sample."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import polars as pl

from analysis.lift.arms import Arms, Level, choose_arms
from analysis.lift.sample import Sample
from analysis.missing import MissingRows
from bidlift.errors import InputError, listing
from bidlift.tables import Column, ReadOptions, Table, TableLike, open_table

MOST_COVARIATES = 200
_MOST_NAME_PARTS = 4
_BATCH_CELLS = 3_000_000
# Whole numbers past this are identifiers, which floating point would run together.
_LARGEST_CODE = 1e15


@dataclass(frozen=True)
class Question:
    """Which columns play which part."""

    outcome: str
    treatment: str
    treated: Level | None
    control: Level | None
    covariates: Sequence[str]
    outcome_covariates: Sequence[str]
    categorical: Sequence[str]


@dataclass(frozen=True)
class Study:
    question: Question
    """With every column named as the table names it."""
    sample: Sample
    arms: Arms
    missing: dict[str, int]
    warnings: list[str]


def open_study(table: TableLike, reading: ReadOptions | None) -> Table:
    if reading is not None and reading.columns:
        raise InputError("Name a study's columns with --outcome, --treatment and --covariates, not --column.")
    return open_table(table, reading)


def read_study(source: Table, question: Question, files: ExitStack) -> Study:
    """Read the table once into a sample. ``files`` closes the temporary file that a large one needs."""
    question = _resolve(source, question)
    names = list(dict.fromkeys([*question.covariates, *question.outcome_covariates]))
    _check_names(question, names)
    treatment = _column("treatment", question.treatment)
    columns, numeric = _choose_kinds(source, question, names)
    levels = (batch["treatment"] for batch in source.batches([treatment]))
    arms = choose_arms(question.treatment, levels, question.treated, question.control)

    sample = Sample(numeric, [name for name in names if name not in numeric], files)
    columns = [treatment, *columns]
    missing = MissingRows({column.role: str(column.name) for column in columns})
    for batch in source.batches(columns, rows=_batch_rows(columns)):
        other_arm = ~batch["treatment"].is_in([*arms.treated, *arms.control]).fill_null(True)
        complete = missing.drop(batch.filter(~other_arm) if other_arm.any() else batch)
        if not complete.is_empty():
            covariates = {name: complete[_role(at)] for at, name in enumerate(names)}
            sample.add(complete["outcome"], complete["treatment"].is_in(arms.treated), covariates)
    warnings = [*source.warnings, *missing.warnings(), *_empty_outcome_warnings(question.outcome, missing)]
    warnings += [warning for watch in sample.watches for warning in watch.warnings()]
    for covariate in sample.covariates().values():
        if covariate.levels is not None and covariate.name not in question.categorical:
            _refuse_stray_text(covariate.name, covariate.levels)
            warnings += _placeholder_warnings(covariate.name, covariate.levels)
            warnings += _spelling_warnings(covariate.name, covariate.levels)
    return Study(question, sample, arms, dict(missing.by_column), warnings)


def _column(role: str, name: str) -> Column:
    return Column(role, "auto", allow_empty=True, name=name)


def _role(position: int) -> str:
    return f"covariate {position + 1}"


def _batch_rows(columns: Sequence[Column]) -> int:
    return min(250_000, _BATCH_CELLS // len(columns))


def _resolve(source: Table, question: Question) -> Question:
    """Spell each name as the table does. One that it lacks is left for the reader to refuse."""

    def header(name: str) -> str:
        return source.find(_column("covariate", str(name))) or str(name)

    def headers(names: Sequence[str]) -> list[str]:
        if isinstance(names, str):
            raise InputError(f"Give covariates as a list of names, such as [{names!r}].")
        return list(dict.fromkeys(map(header, _rejoined(source, list(map(str, names))))))

    return replace(
        question,
        outcome=header(question.outcome),
        treatment=header(question.treatment),
        covariates=headers(question.covariates),
        outcome_covariates=headers(question.outcome_covariates),
        categorical=headers(question.categorical),
    )


def _rejoined(source: Table, names: Sequence[str]) -> Iterator[str]:
    """A flag's list is split at commas, which also cuts up a name such as "Sales, last year"."""
    at = 0
    while at < len(names):
        joined = (",".join(names[at : at + parts]) for parts in range(1, _MOST_NAME_PARTS + 1))
        found = (parts for parts, name in enumerate(joined, 1) if source.find(_column("covariate", name)))
        parts = next(found, 1)
        yield ",".join(names[at : at + parts])
        at += parts


def _check_names(question: Question, covariates: list[str]) -> None:
    if len(covariates) > MOST_COVARIATES:
        raise InputError(f"There are {len(covariates):,} covariates, and the limit is {MOST_COVARIATES}.")
    if question.outcome == question.treatment:
        raise InputError(f"The column {question.outcome!r} cannot be both the outcome and the treatment.")
    for part, name in (("outcome", question.outcome), ("treatment", question.treatment)):
        if name in covariates:
            raise InputError(f"The {part} {name!r} cannot be a covariate too. Take it out of the covariates.")
    if strays := [repr(name) for name in question.categorical if name not in covariates]:
        raise InputError(f"--categorical names {listing(strays)}, but the covariates do not. Add it to them.")


def _choose_kinds(source: Table, question: Question, names: list[str]) -> tuple[list[Column], list[str]]:
    """How to read the outcome and the covariates, and which covariates are numbers or flags."""
    outcome = _column("outcome", question.outcome)
    covariates = [_column(_role(at), name) for at, name in enumerate(names)]
    first = next(iter(source.batches([outcome, *covariates], rows=1_000)), None)
    if first is None or first.is_empty():
        raise InputError("The table has no rows.")
    if first["outcome"].dtype == pl.String:
        # Asked for numbers, the reader names the cell that is not one.
        outcome = replace(outcome, kind="number")
    numeric = []
    for at, name in enumerate(names):
        cells = first[_role(at)]
        if cells.dtype == pl.Boolean or (cells.dtype == pl.Float64 and name not in question.categorical):
            numeric.append(name)
        elif cells.dtype == pl.Float64 and (cells.abs() > _LARGEST_CODE).any():
            covariates[at] = replace(covariates[at], kind="text")
    return [outcome, *covariates], numeric


def _empty_outcome_warnings(name: str, missing: MissingRows) -> list[str]:
    """Sales joined onto households are empty for those who bought nothing."""
    if missing.by_column[name] <= 0.05 * missing.seen:
        return []
    return [
        f"If an empty {name!r} means that nothing was bought, write 0 there. Leaving out those rows biases "
        "the lift."
    ]


def _placeholder_warnings(name: str, levels: Sequence[str]) -> list[str]:
    """In text, NA is R's missing value and also North America, so it is kept and pointed out."""
    return [
        f"In {name!r}, {level!r} was kept as a level. Empty those cells if it means a missing value."
        for level in levels
        if level.casefold() in ("na", "n/a", "#n/a", "nan", "null")
    ]


def _spelling_warnings(name: str, levels: Sequence[str]) -> list[str]:
    counts = Counter(level.casefold() for level in levels)
    if alike := [repr(level) for level in levels if counts[level.casefold()] > 1]:
        return [f"In {name!r}, {listing(alike)} differ only in case, and were kept as separate levels."]
    return []


def _refuse_stray_text(name: str, levels: Sequence[str]) -> None:
    """One cell such as "unknown" must not turn a column of ages into seventy categories unseen."""
    cells = pl.Series(levels, dtype=pl.String)
    words = cells.filter(~cells.str.contains(r"^[^\pL\d]*\d[\d.,\s']*([eE][-+]?\d+)?[^\pL\d]*$"))
    if len(levels) >= 10 and 0 < len(words) <= len(levels) / 5:
        raise InputError(
            f"The covariate {name!r} holds numbers, but also {listing(map(repr, words), most=3)}. Correct or "
            "empty those cells, or name it in --categorical."
        )
