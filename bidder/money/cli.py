"""`bidlift status`."""

import time
from dataclasses import asdict

from bidder.config import load_config
from bidder.money.plots import budget_plots, pacing_plots
from bidder.money.status import AccountStatus, read_status
from bidlift.options import ConfigFlag, JsonFlag, ReportFlag
from bidlift.report import Page, Table, emit, percent

_NOTE = (
    "Held: by bids that await a notice. Leased: in workers' hands, not yet bid. Pace multiplies the value."
)


def status(config: ConfigFlag, as_json: JsonFlag = False, report: ReportFlag = None) -> None:
    """Show each campaign's spend, bids, wins, clicks and pacing."""
    settings = load_config(config)
    now = time.time()
    result = read_status(settings, now)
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
            ["Campaign", "Budget", "Spend", "Held", "Leased"],
            list(map(_budget_row, accounts)),
        ),
        Table(
            "Delivery",
            ["Campaign", "Bids", "Wins", "Win rate", "Impressions", "Clicks", "CPM", "CPC"],
            list(map(_delivery_row, accounts)),
        ),
        Table(
            f"Pacing, today in {settings.server.timezone}",
            ["Campaign", "State", "Daily budget", "Today", "Pacing", "Pace"],
            list(map(_pacing_row, accounts)),
            _NOTE,
        ),
    ]
    plots = [*budget_plots(campaigns), *pacing_plots(settings, result.books, accounts, now)]
    page = Page("Status", conclusion, result.warnings, plots, tables if accounts else [])
    emit(
        page,
        {"currency": currency, "campaigns": list(map(asdict, campaigns))},
        as_json=as_json,
        report=report,
    )


def _budget_row(one: AccountStatus) -> list[object]:
    return [one.id, *map(money_text, (one.budget, one.spend, one.held, one.leased))]


def _delivery_row(one: AccountStatus) -> list[object]:
    costs = [None if cost is None else money_text(cost) for cost in (one.cpm, one.cpc)]
    return [one.id, one.bids, one.wins, percent(one.win_rate), one.impressions, one.clicks, *costs]


def _pacing_row(one: AccountStatus) -> list[object]:
    daily = None if one.daily_budget is None else money_text(one.daily_budget)
    return [one.id, one.state, daily, money_text(one.spend_today), one.pacing, f"{one.pace:.2f}"]


def money_text(amount: float) -> str:
    # One impression costs a fraction of a cent, and must not show as nothing.
    return f"{amount:,.4f}" if 0 < amount < 1 else f"{amount:,.2f}"
