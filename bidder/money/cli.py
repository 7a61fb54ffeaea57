"""`bidlift status`."""

import time
from dataclasses import asdict

from bidder.config import load_config
from bidder.money.status import AccountStatus, read_status
from bidlift.options import ConfigFlag, JsonFlag, ReportFlag
from bidlift.report import Page, Table, emit

_NOTE = (
    "Held: by bids that await a notice. Leased: in workers' hands, not yet bid. Pace multiplies the value."
)


def status(config: ConfigFlag, as_json: JsonFlag = False, report: ReportFlag = None) -> None:
    """Show spend, holds and pacing for each campaign."""
    settings = load_config(config)
    result, currency = read_status(settings, time.time()), settings.server.currency
    campaigns = result.campaigns
    accounts = [one for campaign in campaigns for one in (campaign, *campaign.copies)]
    spend, budget = sum(one.spend for one in campaigns), sum(one.budget for one in campaigns)
    subject = "1 campaign has" if len(campaigns) == 1 else f"{len(campaigns):,} campaigns have"
    impressions = sum(one.impressions for one in campaigns)
    conclusion = (
        f"{subject} spent {_money(spend)} of {_money(budget)} {currency}; impressions: {impressions:,}."
    )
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
    page = Page("Status", conclusion, result.warnings, tables=tables if accounts else [])
    emit(
        page,
        {"currency": currency, "campaigns": list(map(asdict, campaigns))},
        as_json=as_json,
        report=report,
    )


def _budget_row(one: AccountStatus) -> list[object]:
    return [one.id, *map(_money, (one.budget, one.spend, one.held, one.leased)), one.impressions]


def _pacing_row(one: AccountStatus) -> list[object]:
    daily = None if one.daily_budget is None else _money(one.daily_budget)
    return [one.id, one.state, daily, _money(one.spend_today), one.pacing, f"{one.pace:.2f}"]


def _money(amount: float) -> str:
    # One impression costs a fraction of a cent, and must not show as nothing.
    return f"{amount:,.4f}" if 0 < amount < 1 else f"{amount:,.2f}"
