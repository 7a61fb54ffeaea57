"""What geo and budget experiments promise, each target beside its figure: looks, power and chasing."""

import argparse
import time
from collections.abc import Iterator
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from analysis.budget import shared_budget_test, split_budget_test
from analysis.budget.campaigns import check_campaigns
from analysis.budget.chasing import chasing_risk
from analysis.budget.estimators import local_fit
from analysis.geo import analyze_panel, design_experiment, trimmed_match
from analysis.geo.design.power import Power
from analysis.geo.design.pretest import split_panel
from analysis.geo.design.simulation import detection_factor
from analysis.geo.paired.signflip import draw_flips, p_values
from analysis.geo.panels.experiment import read_history
from analysis.interval import Interval
from analysis.looks.schedule import Schedule
from benchmarks.budget_simulation import simulate_campaigns, weekly_campaigns
from benchmarks.geo_simulation import daily_panel, daily_pretest, injected
from benchmarks.measure import data, table

Rows = Iterator[list[str]]
WEEKS = 8
VOLUMES = {"steady": np.ones(WEEKS), "doubling": 2.0 ** np.arange(WEEKS)}
_PAIRS = 20


class AARuns(NamedTuple):
    false_finds: float
    unprotected: float
    """The false finds if every look had the whole level."""
    width: float
    """The median ratio of the last interval to that of a test that is read once."""


def levels(level: float) -> list[float]:
    schedule = Schedule(date(2026, 1, 5), date(2026, 1, 4) + timedelta(weeks=WEEKS), level)
    return [schedule.confidence(number + 1) for number in range(schedule.looks)]


def geo_aa(volumes: np.ndarray, runs: int) -> AARuns:
    """An interval can leave out zero only where the p-value is under its level, so that is counted."""
    rng = np.random.default_rng(0)
    found, unprotected, widths = np.zeros(runs, bool), np.zeros(runs, bool), []
    for run in range(runs):
        sizes = rng.lognormal(0, 0.7, _PAIRS)
        spend = np.outer(volumes, sizes).cumsum(axis=0)
        response = (np.outer(volumes, sizes) * rng.normal(size=spend.shape)).cumsum(axis=0)
        rough = p_values(response, draw_flips(_PAIRS, 500, rng), range(_PAIRS // 4 + 1))
        unprotected[run] = rough.min() <= 0.1
        for x, y, level, p_value in zip(spend, response, levels(0.9), rough, strict=True):
            # The full test is slow, and cannot pass where the rough one is this far off.
            if p_value <= 1 - level + 0.06 and not found[run]:
                found[run] = trimmed_match(x, y, confidence_level=level).p_value(rng=run) <= 1 - level
        if run % 20 == 0:
            last, once = (trimmed_match(x, y, confidence_level=one).exact_interval() for one in (level, 0.9))
            widths.append(np.ptp(last) / np.ptp(once))
    return AARuns(found.mean(), unprotected.mean(), float(np.median(widths)))


def shared_interval(amounts: np.ndarray, level: float) -> Interval:
    """That of `shared_budget_test`, without the time that its other bandwidths take."""
    return local_fit(check_campaigns(*amounts, 0.5), 0.1, None, True, level).line.interval


def split_interval(amounts: np.ndarray, level: float) -> Interval:
    return split_budget_test(*amounts, confidence_level=level).interval


def budget_aa(volumes: np.ndarray, runs: int, design: str) -> AARuns:
    rng = np.random.default_rng(0)
    interval, count = (shared_interval, 1_300) if design == "shared" else (split_interval, 200)
    found, unprotected, widths = np.zeros(runs, bool), np.zeros(runs, bool), []
    for run in range(runs):
        totals = weekly_campaigns(rng, count, volumes, design).cumsum(axis=1)
        for week, level in enumerate(levels(0.95)):
            once = interval(totals[:, week], 0.95)
            unprotected[run] |= not once.contains(0)
            # A look's interval is the wider, so it holds zero whenever this one does.
            if not once.contains(0) or week == WEEKS - 1:
                look = interval(totals[:, week], level)
                found[run] |= not look.contains(0)
        widths.append(np.ptp(look) / np.ptp(once))
    return AARuns(found.mean(), unprotected.mean(), float(np.median(widths)))


def looks(runs: int) -> Rows:
    yield ["A/A test, 8 looks", "Volume", "False finds", "Target", "Without looks", "Last width", "Target"]
    for name, study, most in (
        (f"Geo, {_PAIRS} pairs, 90%", geo_aa, "11.5%"),
        ("Split budget, 200 campaigns, 95%", partial(budget_aa, design="split"), "6%"),
        ("Shared budget, 1,300 campaigns, 95%", partial(budget_aa, design="shared"), "6%"),
    ):
        for volume, volumes in VOLUMES.items():
            found, unprotected, width = study(volumes, runs)
            yield [name, volume, f"{found:.1%}", f"≤ {most}", f"{unprotected:.0%}", f"{width:.3f}", "≤ 1.10"]


def rolling_power(
    sales: pl.DataFrame, history: int, weeks: int, step: int, *, weekly_looks: bool = False
) -> np.ndarray:
    """For each test, whether the promised iROAS was found, and whether the paper's figure was."""
    found = []
    dates = sales["date"].unique().sort().to_list()
    for seed, start in enumerate(dates[history::step]):
        end = start + timedelta(days=7 * weeks - 1)
        recent = sales.filter(pl.col("date").is_between(start - timedelta(weeks=history), end))
        if recent.filter(pl.col("date") >= start)["date"].n_unique() != weeks:
            continue
        past = recent.filter(pl.col("date") < start)
        plan = design_experiment(
            past, budget=1e6, test_days=7 * weeks, simulations=300, weekly_looks=weekly_looks, rng=seed
        )
        found.append([])
        for iroas in (plan.chosen.minimum_detectable_iroas, plan.chosen.rmse * detection_factor(0.9, 0.8)):
            ran = injected(recent.filter(pl.col("date") >= start), plan, start, end, iroas=iroas)
            last_row = ran["date"].max()
            result = analyze_panel(
                ran, test_start=start, test_end=last_row, planned_end=end if weekly_looks else None
            )
            found[-1].append((result.look.interval if weekly_looks else result.exact_interval).low > 0)
    return np.array(found)


def weekly_sales(path: Path) -> pl.DataFrame:
    sales = pl.read_csv(path, try_parse_dates=True)
    return sales.rename(dict(zip(sales.columns, ["date", "geo", "response"], strict=True)))


def power(panel: Path | None, history: int, weeks: list[int], step: int) -> Rows:
    yield ["Weeks", "Read", "Tests", "Promised iROAS found", "Target", "The paper's figure found"]
    sales = weekly_sales(panel or data("geo/avocado_sales.csv.gz"))
    for length, weekly in [*((one, False) for one in weeks), (weeks[0], True)]:
        found = rolling_power(sales, history, length, step, weekly_looks=weekly)
        ours, paper = (f"{share:.0%}" for share in found.mean(axis=0))
        yield [str(length), "weekly" if weekly else "once", str(len(found)), ours, "74% to 90%", paper]


def speed() -> Rows:
    yield ["Design for 100 geos", "CPU time with rehearsals, over that without", "Target"]
    for days, test_days in ((42, 14), (364, 28)):
        response, spend = daily_pretest(100, days, np.random.default_rng(0))
        panel = daily_panel(response=response, spend=spend)
        design_experiment(panel, budget=1e6, test_days=test_days, pairs=10)
        clock = [time.process_time()]
        plan = design_experiment(panel, budget=1e6, test_days=test_days)
        clock.append(time.process_time())
        pretest = split_panel(read_history(panel), plan.settings, None)
        clock.append(time.process_time())
        rehearsals = Power(pretest, plan.chosen.pairs, plan.settings)
        rehearsals.at(rehearsals.detectable_iroas(plan.chosen.rmse * detection_factor(0.9, 0.8)))
        whole, _, added = np.diff([*clock, time.process_time()])
        yield [f"{days} days", f"{whole / (whole - added):.2f}", "≤ 1.5"]


def chased(count: int, mean_tilt: float, runs: int) -> list[float]:
    """With no true effect: the bias, the coverage, and the false verdicts that are called safe."""
    rng = np.random.default_rng(count)
    found = []
    for _ in range(runs):
        result = shared_budget_test(*simulate_campaigns(rng, count, chasing=4, effect=0, mean_tilt=mean_tilt))
        is_covered = result.interval.contains(0)
        found.append([result.estimate, is_covered, not is_covered and chasing_risk(result).verdict_safe])
    return np.mean(found, axis=0).tolist()


def chasing(runs: int) -> Rows:
    yield ["Campaigns", "The test arm spent", "Bias", "Coverage", "False verdicts called safe", "Target"]
    for count, tilt in ((200, -0.06), (1_300, -0.06), (15_000, -0.06), (1_300, 0.06), (1_300, 0)):
        bias, coverage, safe = chased(count, tilt, runs // 4)
        spent = f"{abs(tilt):.0%} {'less' if tilt < 0 else 'more'}" if tilt else "the same"
        yield [f"{count:,}", spent, f"{bias:+.4f}", f"{coverage:.0%}", f"{safe:.1%}", "≤ 5%"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="Some of looks, power, speed and chasing. Default: all.")
    parser.add_argument("--runs", type=int, default=2_000)
    parser.add_argument("--panel", type=Path, help="Weekly date, geo and response. Default: avocado sales.")
    parser.add_argument("--history", type=int, default=52, help="The weeks that a design sees.")
    parser.add_argument("--weeks", type=int, nargs="+", default=[8, 4], help="The lengths of the tests.")
    parser.add_argument("--step", type=int, default=2, help="The weeks from one test's start to the next.")
    given = parser.parse_args()
    studies = {
        "looks": partial(looks, given.runs),
        "power": partial(power, given.panel, given.history, given.weeks, given.step),
        "speed": speed,
        "chasing": partial(chasing, given.runs),
    }
    if unknown := set(given.studies) - studies.keys():
        parser.error(f"No study is named {', '.join(unknown)}.")
    for name in given.studies or studies:
        rows = studies[name]()
        table(next(rows), rows)


if __name__ == "__main__":
    main()
