"""`bidlift reconcile`."""

import time
from contextlib import closing
from dataclasses import asdict
from typing import Annotated

import typer

from bidder.config import Config, load_config
from bidder.export.cli import LogsFlag
from bidder.money.cli import money_text
from bidder.money.reconcile import Comparison, Reconciliation, reconcile_books
from bidder.money.store import open_store
from bidder.money.unbilled import forgive
from bidlift.errors import InputError, listing
from bidlift.options import ConfigFlag, JsonFlag, ReportFlag
from bidlift.report import Page, Table, emit


def reconcile(
    config: ConfigFlag,
    logs: LogsFlag = None,
    apply: Annotated[
        bool, typer.Option("--apply", help="Book the logged bills that the books lack.")
    ] = False,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Let nodes bid again, though the books have lost bills.")
    ] = False,
    resume: Annotated[
        list[str] | None,
        typer.Option(metavar="EXCHANGE", help="Bid again where wins went unbilled. Repeatable."),
    ] = None,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
) -> None:
    """Compare the books with the logs, and rebuild them after the store has lost bills."""
    settings = load_config(config)
    if resume:
        _resume(settings, resume)
    result = reconcile_books(settings, logs or (), apply=apply, accept_loss=accept_loss)
    conclusion = _conclusion(result, apply) + (f" Bidding resumes at {listing(resume)}." if resume else "")
    table = Table(
        f"Spend, in {settings.server.currency}",
        ["Campaign", "Booked", "Logged", "Bills booked", "Bills logged"],
        list(map(_row, result.campaigns)),
    )
    page = Page("Reconciliation", conclusion, _warnings(result), tables=[table] if result.campaigns else [])
    data = {
        "currency": settings.server.currency,
        "halted": result.halted,
        "campaigns": list(map(asdict, result.campaigns)),
    }
    emit(page, data, as_json=as_json, report=report)
    if apply and result.halted:
        raise typer.Exit(1)


def _resume(config: Config, exchanges: list[str]) -> None:
    if unknown := [name for name in exchanges if name not in config.exchanges]:
        raise InputError(f"--resume {unknown[0]} names no exchange. There are: {listing(config.exchanges)}.")
    with closing(open_store(config.server)) as store:
        for name in exchanges:
            forgive(store, name, time.time())


def _conclusion(result: Reconciliation, applied: bool) -> str:
    lacking = [one for one in result.campaigns if one.logged_impressions > one.booked_impressions]
    if lacking:
        bills = sum(one.logged_impressions - one.booked_impressions for one in lacking)
        spend = sum(one.logged - one.booked for one in lacking)
        found = f"The books lack {bills:,} of the logged bills, worth {money_text(spend)}. Run with --apply."
    elif all(one.booked == one.logged for one in result.campaigns):
        found = f"The books {'now ' if applied else ''}agree with the logs."
    else:
        found = "The books have at least as many bills as the logs, but the totals differ."
    if result.halted:
        return f"{found} No node is bidding, because the books went backwards."
    return f"{found} Nodes bid again within seconds." if result.resumed else found


def _warnings(result: Reconciliation) -> list[str]:
    found = list(result.warnings)
    lacking = sum(max(0, one.logged_impressions - one.booked_impressions) for one in result.campaigns)
    if result.halted and result.bills_short > lacking:
        found.append(
            f"At least {result.bills_short - lacking:,} lost bills are in none of these logs. Name every "
            "node's logs with --logs. If they are gone, lower the budgets and use --accept-loss."
        )
    if unlogged := [one.id for one in result.campaigns if one.booked_impressions > one.logged_impressions]:
        found.append(
            f"The books have bills of {listing(unlogged)} that these logs lack: another node's, those of "
            "deleted days, or the last moment's."
        )
    return found


def _row(one: Comparison) -> list[object]:
    amounts = map(money_text, (one.booked, one.logged))
    return [one.id, *amounts, one.booked_impressions, one.logged_impressions]
