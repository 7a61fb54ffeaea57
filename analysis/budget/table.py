"""A campaign table, with any number of rows for each campaign, checked into one row for each."""

import difflib
from dataclasses import dataclass
from datetime import date

import polars as pl

from analysis.amounts import ratio_faults
from analysis.budget.arms import Level, name_arms
from analysis.budget.campaigns import AMOUNTS
from analysis.budget.columns import CAMPAIGN, COMMON, DESIGN, GOAL, LONG, PERIOD, ROLES, WIDE, reward_name
from analysis.budget.parts import blanks_as_zero, by_arm, check_parts, date_faults
from analysis.findings import Findings
from analysis.missing import MissingRows
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import ROW, Column, Origin, ReadOptions, Table, open_table
from bidlift.tables.cells import FLAG_WORDS

MOST_ROWS = 2_000_000
MOST_GOALS = 50
ONLY_GOAL = "all"
_DESIGNS = ("shared", "split", "geo")
_MUCH_MISSING = 0.1


@dataclass(frozen=True)
class Period:
    """The days that a table covers."""

    start: date
    through: date
    is_cut_short: bool = False
    """Whether it holds only a part of the last day."""


@dataclass(frozen=True)
class CampaignTable:
    """One experiment's campaigns, and what the table says about how it was run."""

    goals: dict[str, pl.DataFrame]
    """For each goal, the four amounts of each campaign."""
    by_date: dict[str, pl.DataFrame] | None
    """The same by campaign and date, with those two columns, if the table has a row for each."""
    period: Period | None
    experiment: str | None
    design: str | None
    test_share: float | None
    requests: tuple[int, int] | None
    reward: str | None
    """What the rewards are, such as "clicks"."""
    currency: str | None
    missing: dict[str, int]
    findings: Findings


def read_campaigns(
    path: Origin,
    experiment: str | None,
    reading: ReadOptions | None,
    *,
    test: Level | None = None,
    control: Level | None = None,
    with_period: bool = False,
) -> CampaignTable:
    table = open_table(path, reading, roles=ROLES)
    findings = Findings()
    layout = _layout(table)
    table.require_different(layout)
    columns = (*COMMON, *layout, *(PERIOD if with_period else ()))
    rows = _without_other_design(table, _one_experiment(path, _read(table, columns), experiment), findings)
    findings.columns = {one.role: table.find(one) or "" for one in columns if one.role in rows}
    if layout is LONG:
        rows = name_arms(table, rows, test, control, findings)
    elif (test, control) != (None, None):
        raise InputError(
            f"{path} has a column for each arm, and no arms to name. Leave out --test and --control."
        )
    _refuse_bad_cells(table, rows, columns)
    key = ["goal", "campaign", *["arm"] * (layout is LONG)]
    missing = MissingRows(
        {one.role: findings.columns.get(one.role, one.role) for one in (CAMPAIGN, GOAL, *layout)}
    )
    complete = _complete(path, blanks_as_zero(_with_goals(rows), key, findings), missing, findings)
    complete = check_parts(table, complete, key, dict(findings.columns), findings)
    _require_shared_names(path, complete)
    campaigns = by_arm(complete, key[:2])
    days = by_arm(complete, [*key[:2], "date"]) if "date" in complete else None
    findings.faults += ratio_faults(findings.columns)
    findings.faults += [] if days is None else date_faults(days)
    findings.warnings += _several_goals(campaigns)
    findings.add_table(table)
    return CampaignTable(
        goals=_by_goal(path, campaigns, AMOUNTS),
        by_date=None if days is None else _by_goal(path, days, ("date", "campaign", *AMOUNTS)),
        period=_period(rows),
        experiment=next(iter(_distinct(rows, "experiment")), None),
        design=next(iter(_at_most_one(path, rows, "design")), None),
        test_share=next(map(float, _at_most_one(path, rows, "test_share")), None),
        requests=_requests(rows),
        reward=reward_name(table.find(layout[-1]) or ""),
        currency=table.currency(layout[1]),
        missing=dict(missing.by_column),
        findings=findings,
    )


def _without_other_design(table: Table, rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """A column named Design may as well hold the kind of creative."""
    values = _distinct(rows, "design")
    if not values or table.chosen(DESIGN) or any(_is_design(value) for value in values[:50]):
        return rows
    findings.warnings.append(
        f"{table.path}: the column {table.find(DESIGN)!r} holds {listing(map(repr, values), 3)}, not shared "
        "or split, so it is not taken as the experiment's design."
    )
    return rows.drop("design")


def _is_design(value: str) -> bool:
    """A misspelt design counts, so that it is refused and not passed over."""
    return bool(difflib.get_close_matches(value.casefold().split()[0], _DESIGNS, cutoff=0.75))


def _refuse_bad_cells(table: Table, rows: pl.DataFrame, columns: tuple[Column, ...]) -> None:
    """Only now, because the rows of other experiments and arms may hold anything."""
    for row in rows.filter(pl.any_horizontal(pl.col(pl.Float64).is_nan()))[ROW].head(1):
        table.refuse(columns, row)


def _require_shared_names(path: Origin, rows: pl.DataFrame) -> None:
    """Platforms give a trial campaign a name of its own, such as "Shoes - trial"."""
    if (
        "arm" in rows
        and rows["arm"].n_unique() > 1
        and rows.n_unique(["campaign", "arm"]) == rows.n_unique("campaign")
    ):
        raise InputError(
            f"{path} has no campaign with a row in both arms, so no costs can be compared. Give the two arms "
            "of each campaign the same name, or name a column that they share with --column campaign=NAME."
        )


def _with_goals(rows: pl.DataFrame) -> pl.DataFrame:
    if "goal" not in rows.columns or rows["goal"].null_count() == rows.height:
        return rows.with_columns(goal=pl.lit(ONLY_GOAL))
    # CPC and cpc are one goal, under its first spelling.
    return rows.with_columns(pl.col("goal").first().over(pl.col("goal").str.to_lowercase()))


def _complete(path: Origin, rows: pl.DataFrame, missing: MissingRows, findings: Findings) -> pl.DataFrame:
    complete = missing.drop(rows)
    if complete.is_empty():
        raise InputError(" ".join([f"{path} has no complete row.", *missing.warnings()]))
    spend, kept = (one.select(pl.sum_horizontal("^spend.*$").sum()).item() for one in (rows, complete))
    if missing.dropped > _MUCH_MISSING * missing.seen or kept < (1 - _MUCH_MISSING) * spend:
        advice = "That is too much to leave out. Fill in those cells, with 0 where there was none."
        findings.faults += [f"{warning} {advice}" for warning in missing.warnings()]
    else:
        findings.warnings += missing.warnings()
    return complete


def _layout(table: Table) -> tuple[Column, ...]:
    """The layout that the header is nearer to, so that the reader's error names the right column."""
    wide = sum(table.find(column) is not None for column in WIDE)
    long = 0 if wide == len(WIDE) else sum(table.find(column) is not None for column in LONG)
    if not wide and not long:
        raise InputError(
            f"{table.path} needs the columns {', '.join(AMOUNTS)}, or else arm, spend and reward. It has "
            f"{listing(table.names, most=8)}. Name yours with --column ROLE=NAME."
        )
    return WIDE if wide / len(WIDE) >= long / len(LONG) else LONG


def _read(table: Table, columns: tuple[Column, ...]) -> pl.DataFrame:
    batches = []
    count = 0
    for batch in table.batches(columns):
        batches.append(batch)
        count += batch.height
        if count > MOST_ROWS:
            raise InputError(f"{table.path} has over {MOST_ROWS:,} rows. Sum it to one row a campaign.")
    if not count:
        raise InputError(f"{table.path} has no campaigns in it.")
    return pl.concat(batches)


def _distinct(rows: pl.DataFrame, role: str) -> list[str]:
    if role not in rows.columns:
        return []
    return rows[role].drop_nulls().unique(maintain_order=True).cast(pl.String).to_list()


def _at_most_one(path: Origin, rows: pl.DataFrame, role: str) -> list[str]:
    values = _distinct(rows, role)
    if len(values) > 1:
        raise InputError(f"{path} has more than one {role}: {listing(values)}. Analyse each by itself.")
    return values


def _one_experiment(path: Origin, rows: pl.DataFrame, wanted: str | None) -> pl.DataFrame:
    found = _distinct(rows, "experiment")
    if wanted is None:
        if len(found) > 1:
            raise InputError(
                f"{path} holds several experiments: {listing(found)}. Pick one: --experiment ID."
            )
        return rows
    if wanted not in found:
        raise InputError(f"{path} has no experiment {wanted!r}.{suggestion(wanted, found)}")
    return rows.filter(pl.col("experiment") == wanted)


def _period(rows: pl.DataFrame) -> Period | None:
    if not {"period_start", "period_end"} <= set(rows.columns):
        return None
    start, through = rows.select(pl.min("period_start"), pl.max("period_end")).row(0)
    if start is None or through is None:
        return None
    is_whole = all(FLAG_WORDS.get(word.casefold(), True) for word in _distinct(rows, "last_day_complete"))
    return Period(start, through, not is_whole)


def _requests(rows: pl.DataFrame) -> tuple[int, int] | None:
    """The bidder repeats an experiment's counts on every row. Counts that differ are each campaign's own."""
    if not {"requests_test", "requests_control"} <= set(rows.columns):
        return None
    counts = rows.select("campaign", "requests_test", "requests_control").unique().drop("campaign")
    counts = counts.drop_nulls()
    if counts.n_unique() == 1:
        counts = counts.head(1)
    test, control = (round(float(column.sum())) for column in counts)
    return test, control


def _by_goal(path: Origin, campaigns: pl.DataFrame, columns: tuple[str, ...]) -> dict[str, pl.DataFrame]:
    if (count := campaigns["goal"].n_unique()) > MOST_GOALS:
        raise InputError(
            f"{path} has {count:,} goals, and the limit is {MOST_GOALS}. A goal is CPC, CPA or the like."
        )
    parts = campaigns.partition_by("goal", as_dict=True)
    return {str(goal): parts[goal,].select(columns) for (goal,) in sorted(parts)}


def _several_goals(campaigns: pl.DataFrame) -> list[str]:
    names = campaigns["campaign"]
    repeated = names.filter(names.is_duplicated()).unique(maintain_order=True)
    if repeated.is_empty():
        return []
    return [f"Some campaigns are repeated under several goals, and count in each: {listing(repeated)}."]
