"""A campaign table, with one or two rows for each campaign, checked into one row for each."""

from dataclasses import dataclass

import polars as pl

from analysis.budget.campaigns import AMOUNTS
from analysis.missing import MissingRows
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import ROW, Column, Origin, ReadOptions, Table, open_table
from bidlift.tables.cells import FLAG_WORDS

MOST_ROWS = 2_000_000
MOST_GOALS = 50
ONLY_GOAL = "all"

_ARMS = dict.fromkeys(["test", "treatment", "treated", "1.0"], "test")
_ARMS |= dict.fromkeys(["control", "0.0"], "control")
_ARMS |= {word: "test" if flag else "control" for word, flag in FLAG_WORDS.items()}


def _amount(role: str, *synonyms: str, required: bool = True) -> Column:
    return Column(role, "number", synonyms, required=required, allow_empty=True, non_negative=True)


_COMMON = (
    Column("campaign", "text", ("campaign_id", "campaign_name"), allow_empty=True),
    Column("goal", "text", ("goal_type",), required=False, allow_empty=True),
    Column("experiment", "text", required=False, allow_empty=True),
    Column("design", "text", required=False, allow_empty=True),
    _amount("test_share", required=False),
    _amount("requests_test", required=False),
    _amount("requests_control", required=False),
)
_WIDE = (
    _amount("spend_test", "test_spend", "cost_test", "spend_treatment"),
    _amount("spend_control", "control_spend", "cost_control"),
    _amount("reward_test", "test_reward", "rewards_test", "reward_treatment"),
    _amount("reward_control", "control_reward", "rewards_control"),
)
_LONG = (
    Column("arm", "text", ("group", "variant"), allow_empty=True),
    _amount("spend", "cost"),
    _amount("reward", "rewards"),
)


@dataclass(frozen=True)
class CampaignTable:
    """One experiment's campaigns, and what the table says about how it was run."""

    goals: dict[str, pl.DataFrame]
    """For each goal, the four amounts of each campaign."""
    experiment: str | None
    design: str | None
    test_share: float | None
    requests: tuple[int, int] | None
    missing: dict[str, int]
    warnings: list[str]


def read_campaigns(path: Origin, experiment: str | None, reading: ReadOptions | None) -> CampaignTable:
    table = open_table(path, reading, roles=[column.role for column in (*_COMMON, *_WIDE, *_LONG)])
    layout = _layout(table)
    table.require_different(layout)
    rows = _one_experiment(path, _read(table, (*_COMMON, *layout)), experiment)
    if "goal" not in rows.columns or rows["goal"].null_count() == rows.height:
        rows = rows.with_columns(goal=pl.lit(ONLY_GOAL))
    # CPC and cpc are one goal, under its first spelling.
    rows = rows.with_columns(pl.col("goal").first().over(pl.col("goal").str.to_lowercase()))
    needed = (*_COMMON[:2], *layout)
    missing = MissingRows({column.role: table.find(column) or column.role for column in needed})
    complete = missing.drop(rows)
    if complete.is_empty():
        raise InputError(" ".join([f"{path} has no complete row.", *missing.warnings()]))
    campaigns = _pair_arms(path, complete) if layout is _LONG else complete
    _refuse_repeats(path, campaigns, ["goal", "campaign"])
    return CampaignTable(
        goals=_by_goal(path, campaigns),
        experiment=next(iter(_distinct(rows, "experiment")), None),
        design=next(iter(_at_most_one(path, rows, "design")), None),
        test_share=next(map(float, _at_most_one(path, rows, "test_share")), None),
        requests=_requests(rows),
        missing=dict(missing.by_column),
        warnings=[*table.warnings, *missing.warnings(), *_several_goals(campaigns)],
    )


def _layout(table: Table) -> tuple[Column, ...]:
    """The layout that the header is nearer to, so that the reader's error names the right column."""
    wide, long = (sum(table.find(column) is not None for column in layout) for layout in (_WIDE, _LONG))
    if not wide and not long:
        raise InputError(
            f"{table.path} needs the columns {', '.join(AMOUNTS)}, or else arm, spend and reward. It has "
            f"{listing(table.names, most=8)}. Name yours with --column ROLE=NAME."
        )
    return _WIDE if wide / len(_WIDE) >= long / len(_LONG) else _LONG


def _read(table: Table, columns: tuple[Column, ...]) -> pl.DataFrame:
    batches, count = [], 0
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


def _pair_arms(path: Origin, rows: pl.DataFrame) -> pl.DataFrame:
    arms = rows["arm"].str.to_lowercase().replace_strict(_ARMS, default=None, return_dtype=pl.String)
    if arms.has_nulls():
        bad = rows.filter(arms.is_null()).row(0, named=True)
        raise InputError(f"{path}, row {bad[ROW]}: the arm is {bad['arm']!r}. Write test or control.")
    rows = rows.with_columns(arm=arms)
    _refuse_repeats(path, rows, ["goal", "campaign", "arm"])
    # An arm without a row spent nothing, so its campaign is dropped and counted like any other zero.
    return rows.group_by("goal", "campaign", maintain_order=True).agg(
        pl.col(amount).filter(pl.col("arm") == arm).sum().alias(f"{amount}_{arm}")
        for amount in ("spend", "reward")
        for arm in ("test", "control")
    )


def _refuse_repeats(path: Origin, rows: pl.DataFrame, key: list[str]) -> None:
    repeats = rows.filter(rows.select(key).is_duplicated())
    if repeats.is_empty():
        return
    first = repeats.row(0, named=True)
    places = repeats.filter(*(pl.col(role) == first[role] for role in key))[ROW]
    unit = "campaign and arm" if "arm" in key else "campaign"
    raise InputError(
        f"{path}: campaign {first['campaign']!r} is repeated, in rows {listing(places)}. Sum the table to "
        f"one row for each {unit}."
    )


def _by_goal(path: Origin, campaigns: pl.DataFrame) -> dict[str, pl.DataFrame]:
    if (count := campaigns["goal"].n_unique()) > MOST_GOALS:
        raise InputError(
            f"{path} has {count:,} goals, and the limit is {MOST_GOALS}. A goal is CPC, CPA or the like."
        )
    parts = campaigns.partition_by("goal", as_dict=True)
    return {str(goal): parts[goal,].select(AMOUNTS) for (goal,) in sorted(parts)}


def _several_goals(campaigns: pl.DataFrame) -> list[str]:
    names = campaigns["campaign"]
    repeated = names.filter(names.is_duplicated()).unique(maintain_order=True)
    if repeated.is_empty():
        return []
    return [f"Some campaigns are repeated under several goals, and count in each: {listing(repeated)}."]
