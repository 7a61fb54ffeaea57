"""Several rows for a campaign and arm, such as one for each day, checked and summed."""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from analysis.budget.columns import DATE
from analysis.findings import Findings
from bidlift.errors import InputError, listing
from bidlift.tables import ROW, Table
from bidlift.tables.repeats import judge_repeats

_ARMS = ("test", "control")
# A count that is usually this large is not zero by chance.
_NEVER_ZERO = 20


def blanks_as_zero(rows: pl.DataFrame, key: Sequence[str], findings: Findings) -> pl.DataFrame:
    """In a report by day or by ad, a platform leaves empty what did not happen."""
    filled = rows
    suffixes = [""] if "arm" in key else [f"_{arm}" for arm in _ARMS]
    for spend, reward in ((pl.col(f"spend{one}"), pl.col(f"reward{one}")) for one in suffixes):
        if rows.select((spend.is_null() | reward.is_null()).any()).item():
            has_parts = pl.len().over(key) > 1
            filled = filled.with_columns(
                # A reward without a cost is a cost that is missing.
                spend.fill_null(pl.when(has_parts & (reward.fill_null(0) == 0)).then(0.0)),
                reward.fill_null(pl.when(has_parts).then(0.0)),
            )
    if count := sum(rows.null_count().row(0)) - sum(filled.null_count().row(0)):
        findings.warnings.append(f"Empty amounts in rows that are summed count as zero. There are {count:,}.")
    return filled


def check_parts(
    table: Table, rows: pl.DataFrame, key: list[str], read: dict[str, str], findings: Findings
) -> pl.DataFrame:
    """Refuse rows that are copies. The result has ``date`` if the parts are dated."""
    repeated = rows.filter(rows.select(key).is_duplicated())
    if repeated.is_empty():
        return rows
    amounts = [role for role in read if role.startswith(("spend", "reward"))]
    repeats = judge_repeats(table, repeated, key, amounts, set(read.values()))
    unit = "campaign and arm" if "arm" in key else "campaign"
    if not repeats.copies.is_empty():
        first = repeats.copies.row(0, named=True)
        places = repeats.copies.filter(*(pl.col(role) == first[role] for role in key))[ROW]
        raise InputError(
            f"{table.path}: campaign {first['campaign']!r} is repeated, in rows {listing(places)}, with no "
            f"label to tell them apart. Remove the copies, or sum the table to one row for each {unit}."
        )
    findings.warnings.append(repeats.note(table, unit))
    dates = _date_column(table)
    # A steady campaign may have the same figures every day.
    if repeats.differ_in != [dates]:
        findings.faults += [
            repeats.join_fault(table, role.replace("_", " in ")) for role in repeats.doubled[:1]
        ]
    return _dated(table, rows, findings) if dates in repeats.differ_in else rows


def by_arm(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """The four amounts for each key. An arm without a row spent nothing."""
    names = [(amount, arm) for amount in ("spend", "reward") for arm in _ARMS]
    if "arm" in rows:
        sums = [
            pl.col(amount).filter(pl.col("arm") == arm).sum().alias(f"{amount}_{arm}")
            for amount, arm in names
        ]
    else:
        sums = [pl.sum(f"{amount}_{arm}") for amount, arm in names]
    return rows.group_by(key, maintain_order=True).agg(sums)


def date_faults(days: pl.DataFrame) -> list[str]:
    """``days`` has the four amounts for each goal, campaign and date."""
    faults = []
    steps = days.sort("date").select(pl.col("spend_test", "spend_control").diff().over("goal", "campaign"))
    rises = pl.concat(steps.get_columns()).drop_nulls()
    falls, climbs = rises.filter(rises < 0).len(), rises.filter(rises > 0).len()
    if days["date"].n_unique() > 3 and falls <= 0.01 * rises.len() and climbs > 0.5 * rises.len():
        faults.append(
            "The amounts look like running totals: every campaign's spend rises from each date to the next. "
            "Keep only the last date's rows."
        )
    totals = days.group_by("date").agg(pl.sum("^(spend|reward)_.*$")).sort("date")
    for arm in _ARMS:
        lost = totals.filter(pl.col(f"spend_{arm}") == 0, pl.sum_horizontal("^spend_.*$") > 0)["date"]
        if 0 < lost.len() < totals.height:
            faults.append(
                f"The {arm} arm has no spend on {listing(lost)}, while the other has. Add its rows, or "
                "remove those dates from both arms."
            )
    return faults + _lost_rewards(totals)


def _lost_rewards(totals: pl.DataFrame) -> list[str]:
    """Dates on which one arm's tracking failed: it has no reward, where the other's rate promises plenty."""
    faults = []
    for arm, other in (_ARMS, _ARMS[::-1]):
        spends = pl.col(f"spend_{arm}"), pl.col(f"spend_{other}")
        due = pl.col(f"reward_{other}") * pl.min_horizontal(spends[0] / spends[1], 1)
        lost = totals.filter(pl.col(f"reward_{arm}") == 0, spends[0] > 0, due >= _NEVER_ZERO)["date"]
        # Rewards that are values, not counts, can be large and still rare.
        if 0 < lost.len() < totals.height and (totals[f"reward_{other}"] > 0).all():
            faults.append(
                f"The {arm} arm has spend but no reward on {listing(lost)}, while the other has both. Add "
                "its rewards, or remove those dates from both arms."
            )
    return faults


def _date_column(table: Table) -> str | None:
    """The totals need no dates, so a doubt about them stops nothing."""
    with suppress(InputError):
        return table.find(DATE)
    return None


def _dated(table: Table, rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    with suppress(InputError):
        dated = rows.join(table.read([DATE]), ROW, how="left", maintain_order="left")
        if not dated["date"].has_nulls():
            findings.columns["date"] = table.find(DATE) or ""
            return dated
    return rows
