"""The plots of the status page."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, tzinfo
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from bidder.config import Config
from bidder.log import NoticeRecord
from bidder.log.reader import LogReader
from bidder.money.accounts import NANOS, Day, accounts_of
from bidder.money.limits import pacing_line
from bidder.money.status import AccountStatus
from bidder.money.store.base import Books
from bidlift.report import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 20
_MOST_DAYS = 6
# More would keep the page waiting for several seconds.
_MOST_LOG_BYTES = 100 * 2**20
_POINTS = 289
# The books and the logs are read a moment apart.
_TOLERANCE = 0.02
_PACING_CAPTION = (
    "Spend above the line lowers the pace. A campaign that falls behind gets a steeper line from where it "
    "is. The course of the spend is drawn only where this node's logs hold the day's bills."
)

Bills = dict[str, tuple[float, int]]
"""By bid id: the bid's time and its cost."""


def budget_plots(campaigns: Sequence[AccountStatus]) -> list[Plot]:
    funded = sorted((one for one in campaigns if one.budget), key=lambda one: -one.budget)
    shown = funded[:_MOST_BARS]
    caption = f"The {_MOST_BARS} largest budgets." if len(funded) > len(shown) else ""
    height = 1.2 + 0.25 * len(shown)
    return [Plot("Budgets used", partial(_draw_budgets, shown), caption, height)] if shown else []


def pacing_plots(config: Config, books: Books, statuses: Sequence[AccountStatus], now: float) -> list[Plot]:
    """Today's spend against the pacing line, for the evenly paced accounts that have spent most today."""
    zone = config.server.zone
    day = Day.at(now, zone)
    today = {one.id: one.spend_today for one in statuses}
    paced = [account for account in accounts_of(config) if account.even and account.runs(now)]
    paced.sort(key=lambda account: -today[account.key])
    logged = cache(partial(_logged_bills, config, day))
    moments = np.linspace(day.start, day.end, _POINTS)

    def draw(index: int, axes: "Axes") -> None:
        account = paced[index]
        line = pacing_line(account, books.totals, day, now, moments.tolist())
        amounts = np.array(line) / NANOS
        # Faint behind the present, because an earlier line may have been less steep.
        axes.plot(moments, amounts, "--", color="C1", alpha=0.3)
        ahead = moments >= now - (moments[1] - moments[0])
        axes.plot(moments[ahead], amounts[ahead], "--", color="C1", label="Pacing line")
        _draw_spend(axes, logged().get(account.key, {}), today[account.key], day, now)
        _label_day(axes, day, zone)
        axes.set_ylabel(config.server.currency)

    plots = []
    for index, account in enumerate(paced[:_MOST_DAYS]):
        caption = "" if index else _PACING_CAPTION
        if index == _MOST_DAYS - 1 and len(paced) > _MOST_DAYS:
            caption = f"These are the {_MOST_DAYS} that have spent most today, of {len(paced):,}."
        plots.append(
            Plot(f"{account.key}: today's spend and pacing line", partial(draw, index), caption, 2.6)
        )
    return plots


def _logged_bills(config: Config, day: Day) -> dict[str, Bills]:
    reader = LogReader([config.server.state_folder / "log"])
    bills: dict[str, Bills] = defaultdict(dict)
    if sum(file.size for file in reader.files("notices", day.start)) <= _MOST_LOG_BYTES:
        for notice in reader.records(NoticeRecord, day.start, day.end):
            if notice.kind == "bill" and notice.cost and day.start <= notice.bid_time < day.end:
                bills[notice.campaign][notice.bid_id] = (notice.bid_time, notice.cost)
    return bills


def _draw_spend(axes: "Axes", bills: Bills, booked: float, day: Day, now: float) -> None:
    times, costs = np.array(list(bills.values()), float).reshape(-1, 2).T
    if booked and abs(costs.sum() / NANOS - booked) <= _TOLERANCE * booked:
        sums, edges = np.histogram(times, _POINTS, (day.start, now), weights=costs / NANOS)
        axes.plot(edges, [0, *sums.cumsum()], color="C0", label="Spend")
    axes.plot([now], [booked], "o", color="C0", label="Spend now", clip_on=False)


def _label_day(axes: "Axes", day: Day, zone: tzinfo) -> None:
    ticks = np.arange(day.start, day.end + 1, 4 * 3600)
    axes.set_xticks(ticks, [f"{datetime.fromtimestamp(tick, zone):%H:%M}" for tick in ticks])
    axes.set_xlim(day.start, day.end)
    axes.set_ylim(bottom=0)
    axes.set_xlabel(f"Time in {zone}")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _draw_budgets(campaigns: list[AccountStatus], axes: "Axes") -> None:
    rows = range(len(campaigns))
    spent = [100 * one.spend / one.budget for one in campaigns]
    axes.barh(rows, spent, label="Spend")
    axes.barh(rows, [100 * one.held / one.budget for one in campaigns], left=spent, label="Held")
    axes.set_yticks(
        rows, [one.id if len(one.id) <= 24 else f"{one.id[:11]}…{one.id[-12:]}" for one in campaigns]
    )
    axes.invert_yaxis()
    axes.set_xlim(0, max(100, *spent))
    axes.set_xlabel("Percent of the budget")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
