"""`bidlift check` and `bidlift explain`."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bidder.cli import CertificateFlag, GrpcFlag, HttpFlag, KeyFlag, ModelFlag, WorkersFlag, server_flags
from bidlift.errors import InputError, listing
from bidlift.options import ConfigFlag, JsonFlag, ReportFlag
from bidlift.report import Page, Table, emit, number, percent, warn
from bidlift.system import require_linux

if TYPE_CHECKING:
    from bidder.dryrun.explain import Explanation, Impression


def check(
    config: ConfigFlag,
    model: ModelFlag = None,
    grpc: GrpcFlag = None,
    http: HttpFlag = None,
    workers: WorkersFlag = None,
    tls_certificate: CertificateFlag = None,
    tls_key: KeyFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what `serve` would refuse or warn of, given the same flags. Exit 2 if it would refuse."""
    require_linux("Checking a server's settings")
    from bidder.dryrun.check import check_setup

    checked = check_setup(config, server_flags(model, grpc, http, workers, tls_certificate, tls_key))
    campaigns = checked.config.campaigns if checked.config else ()
    paused = sum(one.paused for one in campaigns)
    counts = f"Campaigns: {len(campaigns):,}, of which paused: {paused:,}."
    page = Page("Check", f"serve would accept {config}. {counts}", checked.warnings)
    if as_json or not checked.refusals:
        emit(page, {"accepted": not checked.refusals, "refusals": checked.refusals}, as_json=as_json)
    else:
        for message in checked.warnings:
            warn(message)
    if checked.refusals:
        raise InputError(" Also: ".join(checked.refusals))


def explain(
    request: Annotated[Path, typer.Argument(metavar="REQUEST", help="A bid request, in JSON or protobuf.")],
    config: ConfigFlag,
    exchange: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if there are several.")] = None,
    model: ModelFlag = None,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
) -> None:
    """Show what each campaign would bid on a request, or what stops it. It spends nothing."""
    require_linux("Explaining a bid")
    from bidder.dryrun.explain import explain_request, read_request
    from bidder.server.setup import read_setup

    setup = read_setup(config, {"model": str(model.absolute())} if model else {})
    result = explain_request(setup, read_request(request), exchange, time.time())
    tables = list(map(_table, result.impressions))
    page = Page("Explain", _conclusion(result), result.warnings, tables=tables)
    emit(page, asdict(result), as_json=as_json, report=report)


def _conclusion(result: "Explanation") -> str:
    if result.reason:
        return f"No bid at {result.exchange}. A server would count the reason as {result.reason}."
    bids = [
        f"{one.id} bids {number(one.bid)} on impression {imp.id}"
        for imp in result.impressions
        for one in imp.campaigns
        if one.bid is not None
    ]
    terms = f"Prices are CPM in {result.currency}. Model: {result.model_version}."
    return f"At {result.exchange}, {listing(bids)}. {terms}"


def _table(imp: "Impression") -> Table:
    rows = [
        (
            one.id,
            one.value,
            one.bid,
            percent(one.chance),
            one.reason,
            one.advice or f"Creative {one.creative}.",
        )
        for one in sorted(imp.campaigns, key=lambda one: (one.bid is None, -(one.value or 0)))
    ]
    return Table(
        f"Impression {imp.id}", ["Campaign", "Value", "Bid", "Chance", "Stopped by", "Details"], rows
    )
