"""`bidlift loadtest`, `bidlift market` and `bidlift demo`."""

import os
import signal
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from bidder.config.profiles import ProfileName
from bidlift.errors import BidliftError
from bidlift.options import JsonFlag, ReportFlag, SeedFlag
from bidlift.report import emit, progress
from bidlift.system import require_linux
from bidlift.tables import ReadOptions, reads_tables, write_table
from loadtest.target import DEFAULT_ADDRESSES, Protocol, Target


def _server_option(description: str, *names: str, metavar: str | None = None) -> object:
    return typer.Option(*names, help=description, metavar=metavar, rich_help_panel="The server")


AddressFlag = Annotated[
    str | None, _server_option("Default: 127.0.0.1:8080, or 127.0.0.1:50051 for gRPC.", metavar="HOST:PORT")
]
SettingsFlag = Annotated[
    Path | None, _server_option("Take the address, exchange, tokens and TLS from here.", metavar="FILE.toml")
]
ProtocolFlag = Annotated[Protocol, _server_option("OpenRTB over HTTP, gRPC Bid, or gRPC Shade.")]
ExchangeFlag = Annotated[str | None, _server_option("Whom to call as. Default: the first, or demo.")]
CertificateFlag = Annotated[Path | None, _server_option("Use TLS, trusting this.", metavar="FILE.pem")]
RemoteFlag = Annotated[bool, _server_option("Allow a server that is not on loopback.", "--allow-remote")]
ReplayFlag = Annotated[
    list[Path] | None,
    typer.Option(metavar="TABLE", help="Take the auctions from a table with min_to_win. Repeatable."),
]


@reads_tables
def loadtest(
    *,
    rate: Annotated[float, typer.Option(help="Requests a second.")] = 1000,
    seconds: Annotated[float, typer.Option(help="How long to send for.")] = 10,
    deadline_ms: Annotated[int, typer.Option(help="The requests' tmax. Slower answers are late.")] = 100,
    timeout: Annotated[float, typer.Option(help="Seconds after which a request has failed.")] = 2,
    connections: Annotated[int, typer.Option(help="Opened at the start. HTTP adds more as needed.")] = 32,
    max_in_flight: Annotated[int, typer.Option(help="The most requests awaiting an answer.")] = 1000,
    batch: Annotated[int, typer.Option(help="Opportunities in each Shade call.")] = 1,
    billable: Annotated[
        bool,
        typer.Option(
            "--billable", help="Do not mark requests as tests: bids hold budget and are trained on."
        ),
    ] = False,
    replay: ReplayFlag = None,
    config: SettingsFlag = None,
    address: AddressFlag = None,
    protocol: ProtocolFlag = "http",
    exchange: ExchangeFlag = None,
    certificate: CertificateFlag = None,
    allow_remote: RemoteFlag = False,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    reading: ReadOptions,
) -> None:
    """Send requests at a fixed rate, whatever the server does, and measure the answers."""
    from loadtest.generator.bodies import MOST_DISTINCT
    from loadtest.generator.report import data, page
    from loadtest.generator.run import run_load
    from loadtest.market.replay import read_auctions

    target = _target(config, address, protocol, exchange, certificate, allow_remote)
    auctions, warnings = (
        read_auctions(replay, MOST_DISTINCT, rng=seed, reading=reading) if replay else (None, [])
    )
    with progress("Sending", seconds) as advance:
        result = run_load(
            target,
            rate=rate,
            seconds=seconds,
            deadline_ms=deadline_ms,
            timeout=timeout,
            connections=connections,
            max_in_flight=max_in_flight,
            batch=batch,
            billable=billable,
            auctions=auctions,
            seed=seed,
            on_progress=advance,
        )
    emit(page(result, warnings), data(result), as_json=as_json, report=report)


@reads_tables
def market(
    *,
    auctions: Annotated[int, typer.Option(help="How many to run.")] = 10_000,
    rate: Annotated[float | None, typer.Option(help="The most auctions a second. Default: no limit.")] = None,
    seconds: Annotated[float, typer.Option(help="Start no auction after this long.")] = 600,
    profile: Annotated[
        ProfileName | None,
        typer.Option(help="Behave as this exchange. Default: as --config has it, or openrtb."),
    ] = None,
    format: Annotated[
        Literal["banner", "video", "native"], typer.Option(help="What the slots take.")
    ] = "banner",
    sites: Annotated[int, typer.Option(help="Sites in the simulated market.")] = 120,
    click_rate: Annotated[float, typer.Option(help="The mean chance of a click in that market.")] = 0.02,
    market_seed: Annotated[int, typer.Option(min=0, help="Decides the sites and their prices.")] = 0,
    replay: ReplayFlag = None,
    late: Annotated[float, typer.Option(help="Share of notices that come after the delay.")] = 0.05,
    repeated: Annotated[float, typer.Option(help="Share of notices that come again after it.")] = 0.02,
    missing: Annotated[float, typer.Option(help="Share of notices that never come.")] = 0.01,
    delay: Annotated[float, typer.Option(help="Seconds that late and repeated notices wait.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Write the market's record of each bid.")
    ] = None,
    config: SettingsFlag = None,
    address: AddressFlag = None,
    protocol: ProtocolFlag = "http",
    exchange: ExchangeFlag = None,
    certificate: CertificateFlag = None,
    allow_remote: RemoteFlag = False,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Decides the auctions. Default: new ones on each run.")
    ] = None,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
    reading: ReadOptions,
) -> None:
    """Run simulated auctions against a bidder. It books the bills and logs the bids: use a trial state."""
    from loadtest.market.exchange import run_market
    from loadtest.market.replay import read_auctions
    from loadtest.market.report import data, page
    from loadtest.market.rules import Faults
    from loadtest.market.world import Market

    target = _target(config, address, protocol, exchange, certificate, allow_remote)
    target = replace(target, profile=profile or target.profile)
    faults = Faults(late=late, repeated=repeated, missing=missing, delay=delay)
    if replay:
        offered, warnings = read_auctions(replay, auctions, rng=seed, reading=reading)
    else:
        offered = Market(sites=sites, rng=market_seed, click_rate=click_rate).auctions(auctions, rng=seed)
        warnings = []
    with progress("Running auctions", offered.height) as advance:
        result = run_market(
            target, offered, faults=faults, format=format, rate=rate, seconds=seconds, on_progress=advance
        )
    # A server that never answered must not cost the user an earlier run's record.
    if out and (result.records.height or not result.broken_off):
        write_table(result.records, out)
    if result.broken_off:
        kept = (
            f" {out} has the {result.records.height:,} bids until then."
            if out and result.records.height
            else ""
        )
        raise BidliftError(result.broken_off + kept)
    if result.auctions < offered.height:
        warnings.append(
            f"Time ran out after {result.auctions:,} of {offered.height:,} auctions. Raise --seconds."
        )
    emit(page(result, warnings), data(result), as_json=as_json, report=report)


def demo(
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to leave the results.")] = Path(
        "bidlift-demo"
    ),
    auctions: Annotated[int, typer.Option(help="Auctions in each of the three rounds.")] = 20_000,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
) -> None:
    """Run the whole story against a simulated market: bid, log, retrain, swap, experiment, read out."""
    require_linux("The demo")
    from loadtest.demo.report import data, page
    from loadtest.demo.story import run_demo

    # Being told to stop is taken as Ctrl-C, so that the demo removes its half-finished files.
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        story = run_demo(out, auctions=auctions, seed=seed)
    finally:
        signal.signal(signal.SIGTERM, usual)
    emit(page(story), data(story), as_json=as_json)


def _target(
    config: Path | None,
    address: str | None,
    protocol: Protocol,
    exchange: str | None,
    certificate: Path | None,
    allow_remote: bool,
) -> Target:
    if config is None:
        target = Target(
            address or DEFAULT_ADDRESSES[protocol], protocol, exchange or "demo", allow_remote=allow_remote
        )
    else:
        target = Target.from_config(
            config, address=address, protocol=protocol, exchange=exchange, allow_remote=allow_remote
        )
    # Tokens come from the environment, because other users of a machine can read a command's flags.
    return replace(
        target,
        token=os.environ.get("BIDLIFT_EXCHANGE_TOKEN") or target.token,
        admin_token=os.environ.get("BIDLIFT_ADMIN_TOKEN") or target.admin_token,
        shading_token=os.environ.get("BIDLIFT_SHADING_TOKEN") or target.shading_token,
        certificate=certificate or target.certificate,
    )
