"""A study's table, checked into a sample."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import polars as pl

from analysis.findings import Findings
from analysis.lift import units
from analysis.lift.arms import Arms, choose_arms, reversal_faults
from analysis.lift.question import Question, named_column, resolve
from analysis.lift.sample import FEW_VALUES, Covariate, Sample
from analysis.missing import MissingRows
from bidlift.errors import InputError, listing
from bidlift.tables import ROW, Column, ReadOptions, Table, TableLike, open_table
from bidlift.tables.cells import is_missing
from bidlift.tables.days import parse_day

_BATCH_CELLS = 3_000_000
# Whole numbers past this are identifiers, which floating point would run together.
_LARGEST_CODE = 1e15
_LARGEST_COUNT = 1e12
_CLOCK = re.compile(r"[T, ]+(at )?\d\d?:\d\d.*")


@dataclass(frozen=True)
class Measure:
    """How to speak of the outcome."""

    is_rate: bool
    """It is yes or no, so its mean is a share."""
    unit: str | None
    """What one row is, such as "customer", where the table says."""
    currency: str | None


@dataclass(frozen=True)
class Study:
    question: Question
    """With every column named as the table names it."""
    sample: Sample
    arms: Arms
    measure: Measure
    missing: dict[str, int]
    has_copies: bool
    faults: list[str]
    warnings: list[str]

    def covariates(self) -> dict[str, Covariate]:
        """Those of the sample, but for exposure, which rides along as one and enters no model."""
        return {name: one for name, one in self.sample.covariates().items() if name != self.question.exposure}


def open_study(table: TableLike, reading: ReadOptions | None) -> Table:
    if reading is not None and reading.columns:
        raise InputError("Name a study's columns with --outcome, --treatment and --covariates, not --column.")
    return open_table(table, reading)


def read_study(source: Table, question: Question, files: ExitStack) -> Study:
    """Read the table once into a sample. ``files`` closes the temporary file that a large one needs."""
    question = resolve(source, question)
    reader = _Reader(source, question, files)
    sample, arms, missing = reader.sample, reader.arms, reader.missing
    found = Findings()
    found.add_table(source)
    faults, warnings = found.faults, found.warnings
    warnings += missing.warnings()
    for covariate in sample.covariates().values():
        if covariate.levels is not None and covariate.name not in question.categorical:
            _refuse_stray_text(covariate.name, covariate.levels)
            warnings += _placeholder_warnings(covariate.name, covariate.levels)
            warnings += _spelling_warnings(covariate.name, covariate.levels)
    for watch in sample.watches:
        watch.report(found)
    if question.treated is None and question.control is None:
        faults += reversal_faults(question.treatment, arms)
    # Where no outcome is 0, the empty ones are almost surely the zeros.
    (warnings if reader.has_zeros else faults).extend(_empty_outcomes(question.outcome, missing))
    first = units.first_rows(source)
    copies: list[str] = []
    if question.weight is not None:
        faults += [] if reader.is_rate else units.summarised_outcome(reader.first_batch, question)
    elif repeated := units.repeated_identifier(first, question):
        (copies if repeated.is_fault else warnings).append(repeated.sentence)
    else:
        copies = reader.copies.faults()
        faults += units.ignored_counts(first, question)
    currency = source.currency(named_column("outcome", question.outcome))
    measure = Measure(reader.is_rate, units.unit_name(first, question), currency)
    by_column = dict(missing.by_column)
    return Study(question, sample, arms, measure, by_column, bool(copies), [*copies, *faults], warnings)


class _Reader:
    """The one pass over the rows, and what it noticed."""

    def __init__(self, source: Table, question: Question, files: ExitStack) -> None:
        self._source = source
        self._question = question
        columns, numeric = _choose_kinds(source, question)
        treatment = named_column("treatment", question.treatment)
        levels = (batch["treatment"] for batch in source.batches([treatment]))
        self.arms = choose_arms(question.treatment, levels, question.treated, question.control)
        categorical = [name for name in question.all_covariates if name not in numeric]
        self.sample = Sample([*numeric, *filter(None, [question.exposure])], categorical, files)
        self.missing = MissingRows({column.role: str(column.name) for column in (treatment, *columns)})
        self.copies = units.CopyWatch()
        self.first_batch = pl.DataFrame()
        self._fillers: dict[str, object] = {}
        self.is_rate = True
        self.has_zeros = False
        for batch in self._batches([treatment, *columns]):
            self._add(batch)

    def _batches(self, columns: list[Column]) -> Iterator[pl.DataFrame]:
        """The complete rows of the two arms."""
        weight, exposure = self._question.weight, self._question.exposure
        if weight is not None:
            empty = "Write how many people the row stands for."
            columns.append(Column("weight", "number", non_negative=True, name=weight, if_empty=empty))
        if exposure is not None:
            columns.append(named_column("exposure", exposure))
        for batch in self._source.batches(columns, rows=min(250_000, _BATCH_CELLS // len(columns))):
            wanted = batch["treatment"].is_in([*self.arms.treated, *self.arms.control]).fill_null(True)
            if weight is not None:
                self._require_whole(batch)
                wanted &= batch["weight"] > 0
            rows = batch if wanted.all() else batch.filter(wanted)
            complete = self.missing.drop(rows if self._question.randomised is None else self._filled(rows))
            if not complete.is_empty():
                yield complete

    def _filled(self, batch: pl.DataFrame) -> pl.DataFrame:
        """After a draw by lot a covariate cannot bias the result, so a gap in one need not cost a row."""
        for role in map(_role, range(len(self._question.all_covariates))):
            if (cells := batch[role]).has_nulls():
                if role not in self._fillers:
                    known = cells.drop_nulls().sort()
                    usual = known[len(known) // 2] if len(known) else cells.fill_null(strategy="zero")[0]
                    self._fillers[role] = "(empty)" if cells.dtype == pl.String else usual
                batch = batch.with_columns(cells.fill_null(self._fillers[role]))
        return batch

    def _add(self, batch: pl.DataFrame) -> None:
        question = self._question
        covariates = {name: batch[_role(at)] for at, name in enumerate(question.all_covariates)}
        outcome = batch["outcome"].cast(pl.Float64)
        treated = batch["treatment"].is_in(self.arms.treated)
        values = pl.DataFrame([outcome, *covariates.values()])
        self.is_rate = self.is_rate and ((outcome == 0) | (outcome == 1)).all()
        self.has_zeros = self.has_zeros or (outcome == 0).any()
        if question.weight is None:
            self.copies.see(values, treated)
        elif self.first_batch.is_empty():
            self.first_batch = values.with_columns(treated, batch["weight"])
        if question.exposure is not None:
            covariates[question.exposure] = self._exposed(batch["exposure"])
        self.sample.add(outcome, treated, covariates, batch.get_column("weight", default=None))

    def _require_whole(self, batch: pl.DataFrame) -> None:
        weight = pl.col("weight")
        if (wrong := batch.filter((weight != weight.floor()) | (weight > _LARGEST_COUNT))).height:
            raise InputError(
                f"{self._source.path}, row {wrong[ROW][0]}, column {self._question.weight!r}: "
                f"{wrong['weight'][0]:g} is not a count. --weight takes whole numbers of people, not a "
                "survey's weights, for which the interval would be wrong."
            )

    def _exposed(self, cells: pl.Series) -> pl.Series:
        """Exposure comes from a join with the ad server's log, which has no row for the others."""
        if cells.dtype == pl.String:
            raise InputError(
                f"The exposure {self._question.exposure!r} must be yes or no, or a count of impressions."
            )
        return cells.cast(pl.Float64).fill_null(0) > 0


def _role(position: int) -> str:
    return f"covariate {position + 1}"


def _choose_kinds(source: Table, question: Question) -> tuple[list[Column], list[str]]:
    """How to read the outcome and the covariates, and which covariates are numbers, flags or dates."""
    names = question.all_covariates
    outcome = named_column("outcome", question.outcome)
    covariates = [named_column(_role(at), name) for at, name in enumerate(names)]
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
        elif name not in question.categorical and _holds_many_dates(source, covariates[at]):
            covariates[at] = replace(covariates[at], kind="date")
            numeric.append(name)
    return [outcome, *covariates], numeric


def _holds_many_dates(source: Table, column: Column) -> bool:
    """A few dates, such as the months of cohorts, serve well as levels. Many become a count of days."""
    seen: set[str] = set()
    for batch in source.batches([column], rows=50_000):
        cells = batch[column.role].unique(maintain_order=True)
        seen.update(cells.filter(~is_missing(cells)).head(100))
        days = [_CLOCK.sub("", cell) for cell in seen]
        if sum(bool(parse_day(day, "dmy") or parse_day(day, "mdy")) for day in days) < 0.8 * len(days):
            return False
        if len(seen) > FEW_VALUES:
            return True
    return False


def _empty_outcomes(name: str, missing: MissingRows) -> list[str]:
    """Sales joined onto households are empty for those who bought nothing."""
    if (empty := missing.by_column[name]) <= 0.05 * missing.seen:
        return []
    return [
        f"{name!r} is empty in {empty / missing.seen:.0%} of the rows, and leaving those out can bias the "
        "lift. If empty means that nothing was bought, write 0 there. If it is unknown, remove the rows."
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
