"""`bidlift status`."""

import time
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

from bidder.config import load_config
from bidder.money.status import AccountStatus, read_status
from bidlift.options import ConfigFlag, JsonFlag, ReportFlag
from bidlift.report import Page, Plot, Table, emit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 20
_NOTE = (
    "Held: by bids that await a notice. Leased: in workers' hands, not yet bid. Pace multiplies the value."
)


def status(config: ConfigFlag, as_json: JsonFlag = False, report: ReportFlag = None) -> None:
    """Show spend, holds and pacing for each campaign."""
    settings = load_config(config)
    result = read_status(settings, time.time())
    currency = settings.server.currency
    campaigns = result.campaigns
    accounts = [one for campaign in campaigns for one in (campaign, *campaign.copies)]
    spend, budget = sum(one.spend for one in campaigns), sum(one.budget for one in campaigns)
    subject = "1 campaign has" if len(campaigns) == 1 else f"{len(campaigns):,} campaigns have"
    impressions = sum(one.impressions for one in campaigns)
    amounts = f"{money_text(spend)} of {money_text(budget)} {currency}"
    conclusion = f"{subject} spent {amounts}; impressions: {impressions:,}."
    tables = [
        Table(
            f"Budgets, in {currency}",
            ["Campaign", "Budget", "Spend", "Held", "Leased", "Impressions"],
            list(map(_budget_row, accounts)),
        ),
        Table(
            f"Pacing, today in {settings.server.timezone}",
            ["Campaign", "State", "Daily budget", "Today", "Pacing", "Pace"],
            list(map(_pacing_row, accounts)),
            _NOTE,
        ),
    ]
    page = Page("Status", conclusion, result.warnings, _plots(campaigns), tables if accounts else [])
    emit(
        page,
        {"currency": currency, "campaigns": list(map(asdict, campaigns))},
        as_json=as_json,
        report=report,
    )


def _plots(campaigns: list[AccountStatus]) -> list[Plot]:
    funded = sorted((one for one in campaigns if one.budget), key=lambda one: -one.budget)
    shown = funded[:_MOST_BARS]
    caption = f"The {_MOST_BARS} largest budgets." if len(funded) > len(shown) else ""
    return [Plot("Budgets used", partial(_draw, shown), caption, 1.2 + 0.25 * len(shown))] if shown else []


def _draw(campaigns: list[AccountStatus], axes: "Axes") -> None:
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


def _budget_row(one: AccountStatus) -> list[object]:
    return [one.id, *map(money_text, (one.budget, one.spend, one.held, one.leased)), one.impressions]


def _pacing_row(one: AccountStatus) -> list[object]:
    daily = None if one.daily_budget is None else money_text(one.daily_budget)
    return [one.id, one.state, daily, money_text(one.spend_today), one.pacing, f"{one.pace:.2f}"]


def money_text(amount: float) -> str:
    # One impression costs a fraction of a cent, and must not show as nothing.
    return f"{amount:,.4f}" if 0 < amount < 1 else f"{amount:,.2f}"
