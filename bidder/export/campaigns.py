"""A budget experiment's table, which `bidlift ab` reads: each campaign's spend and reward in both arms."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

import polars as pl

from bidder.config import Config
from bidder.export.source import Exported, PeriodLogs
from bidder.export.spend import daily_totals, in_currency
from bidder.log import TrafficRecord
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import write_table

_REWARDS = {"cpm": "impressions", "cpc": "clicks", "cpa": "conversions", "cpi": "conversions"}
_ARMS = ("test", "control")


@dataclass
class _Traffic:
    """The requests under one design and share."""

    design: str
    test_share: float
    first: float
    test: int = 0
    control: int = 0


def export_campaigns(
    config: Config,
    out: Path | str,
    *,
    logs: Sequence[Path | str] = (),
    since: float | None = None,
    until: float | None = None,
    experiment: str | None = None,
    by_day: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Exported:
    """Write a row for each campaign that spent in a budget experiment, as ``bidlift export campaigns``.

    Args:
        config: The bidder's settings, from `load_config`.
        out: The table to write: .csv, .tsv, .gz or .parquet.
        logs: Other nodes' log folders or s3:// URLs, to read with this node's.
        since: The earliest bid to count, in Unix seconds.
        until: Count the bids before this time, in Unix seconds.
        experiment: Which shared or split experiment, if there are several.
        by_day: A row for each campaign and day, so that `ab` can cut the table back to a weekly look.
        jobs: Share the work among this many processes.
        cluster: Run it on the Dask scheduler at this address.

    >>> import bidlift
    >>> with open("examples/bidder.toml") as usual, open("trial.toml", "w") as trial:
    ...     print(usual.read(), "[[experiments]]", 'id = "trial"', 'design = "shared"', sep="\\n", file=trial)
    >>> config = bidlift.load_config("trial.toml")
    >>> exported = bidlift.export_campaigns(config, "campaigns.csv")
    """
    source = PeriodLogs(config, logs, since, until, jobs=jobs, cluster=cluster)
    experiment, traffic = _choose(config, _logged_traffic(source), experiment)
    totals = daily_totals(config, source, Path(out).parent).filter(pl.col("experiment") == experiment)
    goals = {campaign.id: campaign.goal for campaign in config.campaigns}
    warnings = source.warnings()
    if removed := sorted(set(totals["campaign"]) - set(goals)):
        warnings.append(
            f"These campaigns are left out, because the file no longer gives their goal: {listing(removed)}."
        )
    keys = ["campaign", "goal", *["date"] * by_day]
    table = _summed(
        totals, pl.DataFrame(list(goals.items()), {"campaign": str, "goal": str}, orient="row"), keys
    )
    table = table.with_columns(
        experiment=pl.lit(experiment),
        design=pl.lit(traffic.design),
        requests_test=pl.lit(traffic.test, pl.Int64),
        requests_control=pl.lit(traffic.control, pl.Int64),
        test_share=pl.lit(traffic.test_share),
        **_period(config, source, experiment, totals["date"].unique().to_list()),
    )
    if table.is_empty():
        warnings.append(f"The experiment {experiment!r} has no bills in this period.")
    write_table(table.select(*keys, "experiment", "design", pl.col("^(spend|re|test|period|last).*$")), out)
    return Exported(table.height, warnings=warnings, out=Path(out))


def _period(config: Config, source: PeriodLogs, experiment: str, billed: list[date]) -> dict[str, pl.Expr]:
    """The days that the table covers, by which `ab` tells which weekly look it is."""
    zone = config.server.zone

    def day(moment: float) -> date:
        return datetime.fromtimestamp(moment, zone).date()

    ends = (one.period(zone)[1] for one in config.experiments if one.id == experiment)
    planned_end = next(ends, float("inf"))
    through = max(billed, default=None)
    is_complete = through is None or through < day(source.complete_until)
    if through is not None and (stop := min(source.until, planned_end)) <= source.complete_until:
        # Quiet days before a stated end are covered too.
        through = max(through, day(stop - 0.001))
        is_complete = stop == planned_end or through < day(stop)
    return {
        "period_start": pl.lit(min(billed, default=None), pl.Date),
        "period_end": pl.lit(through, pl.Date),
        "last_day_complete": pl.lit(is_complete),
    }


def _summed(totals: pl.DataFrame, goals: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    reward = pl.coalesce(pl.when(pl.col("goal") == goal).then(event) for goal, event in _REWARDS.items())
    sums = {
        f"{amount}_{arm}": pl.col(amount).filter(pl.col("arm") == arm).sum()
        for amount in ("spend", "reward")
        for arm in _ARMS
    }
    table = totals.join(goals, on="campaign").with_columns(reward=reward).group_by(keys).agg(**sums)
    return in_currency(table.sort(keys), "spend_test", "spend_control")


def _logged_traffic(source: PeriodLogs) -> dict[str, list[_Traffic]]:
    """For each experiment in the period, its traffic under each of the settings that it ran with."""
    found: dict[str, dict[tuple[str, float], _Traffic]] = {}
    for record in source.reader.records(TrafficRecord, source.since, source.until):
        if source.since <= record.time < source.until and record.design != "geo":
            setting = (record.design, record.test_share)
            traffic = found.setdefault(record.experiment, {}).setdefault(
                setting, _Traffic(*setting, record.time)
            )
            traffic.first = min(traffic.first, record.time)
            traffic.test += record.test
            traffic.control += record.control
    return {name: list(settings.values()) for name, settings in found.items()}


def _choose(config: Config, logged: dict[str, list[_Traffic]], wanted: str | None) -> tuple[str, _Traffic]:
    configured = {
        one.id: [_Traffic(one.design, one.test_share, 0)] for one in config.experiments if one.design != "geo"
    }
    known = configured | logged
    if wanted is None:
        wanted = _only(list(logged or configured))
    elif wanted not in known:
        raise InputError(f"There is no shared or split experiment {wanted!r}.{suggestion(wanted, known)}")
    if len(known[wanted]) > 1:
        changed = datetime.fromtimestamp(max(traffic.first for traffic in known[wanted]), UTC)
        raise InputError(
            f"The design or test_share of {wanted!r} changed at about {changed:%Y-%m-%dT%H:%M:%SZ}, and its "
            "arms cannot be compared across that. Export one side of it, with --since or --until."
        )
    return wanted, known[wanted][0]


def _only(names: list[str]) -> str:
    if not names:
        raise InputError(
            "There is no shared or split experiment in the settings or the logs. "
            "For spend by campaign, use `bidlift export spend`."
        )
    if len(names) > 1:
        raise InputError(f"Choose one experiment with --experiment: {listing(sorted(names))}.")
    return names[0]
