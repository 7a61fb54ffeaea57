"""What the supervisor hands to each worker: the checked configuration and the files that it names."""

import ssl
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from msgspec.structs import astuple, replace

from bidder.config import Config, Server, load_config
from bidder.config.server import split_address
from bidder.experiments import Markets, check_kind, read_markets
from bidder.money.waiting import waiting_folder
from bidder.openrtb.prices import queries_of
from bidder.server.access import is_loopback
from bidder.tickets import MAX_URL_LENGTH, Signer, Ticket
from bidlift.errors import InputError
from bidlift.files import cannot_write


@dataclass(frozen=True)
class Setup:
    config: Config
    markets: Mapping[str, Markets] = field(default_factory=dict)
    """By experiment id."""
    signing_key: bytes | None = field(default=None, repr=False)
    """None for a server that only shades."""
    serial: int = 0
    """Counts the reloads."""


def with_server(config: Config, **settings: Any) -> Config:
    """The configuration with some of its [server] settings replaced."""
    try:
        return replace(config, server=replace(config.server, **settings))
    except ValueError as error:
        raise InputError(f"{error}.") from error


def read_setup(path: Path, flags: Mapping[str, Any]) -> Setup:
    """Read the file and what it refers to. Flags outrank its [server] section."""
    config = with_server(load_config(path), **flags)
    if not config.exchanges:
        raise InputError(f"{path}: no exchange is named. Add a section such as [exchanges.demo].")
    setup = Setup(config, {experiment.id: read_markets(experiment) for experiment in config.experiments})
    for experiment in config.experiments:
        if experiment.period(config.server.zone)[1] > time.time():
            check_kind(experiment, setup.markets[experiment.id])
    _check_url_length(path, setup)
    return setup


def public_url(server: Server) -> str:
    return server.public_url or f"{'https' if server.tls_key else 'http'}://{server.http}"


def check_tls(server: Server) -> None:
    if server.tls_certificate is None:
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(server.tls_certificate, server.tls_key, "")
    except OSError as error:
        raise InputError(
            f"{server.tls_certificate} and {server.tls_key} are not a PEM certificate and its "
            f"unencrypted key: {error.strerror}."
        ) from error


def check_state_folder(server: Server, *, make: bool = True) -> None:
    """Find out now, and not at the first bid or in the first outage, that nothing can be kept there.

    Without ``make``, a folder that is missing is judged by the one in which it would be made.
    """
    state = server.state_folder
    for folder in (state, state / "log", waiting_folder(state)):
        try:
            if make:
                folder.mkdir(parents=True, exist_ok=True)
            nearest = next(one for one in (folder, *folder.parents) if one.exists() or one.is_symlink())
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise cannot_write(folder, error) from error


def exposure_warnings(config: Config) -> list[str]:
    """What a server that others can reach has left open."""
    server = config.server
    hosts = [split_address(server.grpc)[0], split_address(server.http)[0]]
    listens_outside = not all(map(is_loopback, hosts))
    behind_proxy = not listens_outside and not is_loopback(urlsplit(public_url(server)).hostname or "")
    found = []
    if behind_proxy and server.admin_token is None:
        found.append("A proxy on this machine could reach /metrics and Notify. Set admin_token.")
    if listens_outside or behind_proxy:
        open_exchanges = [name for name, exchange in config.exchanges.items() if exchange.token is None]
        found += [f"Exchange {name!r} has no token: anyone can spend through it." for name in open_exchanges]
    if config.exchanges and listens_outside and server.public_url is None:
        found.append(f"public_url is not set, so notices will be sent to {public_url(server)}.")
    return found


def _check_url_length(path: Path, setup: Setup) -> None:
    """Some exchanges drop a long notice URL in silence, and with it the bill."""
    config = setup.config
    geos = [place.geo for markets in setup.markets.values() for place in markets.values()]
    longest = Ticket(
        bid_id="x" * 24,
        time=1.0,
        exchange=max(config.exchanges, key=len),
        campaign=max((campaign.id for campaign in config.campaigns), key=len, default=""),
        creative=2**32 - 1,
        price=1.0,
        rate=1.0,
        multiplier=2.0,
        lease="x" * 24,
        reserved=2**63,
        bill_on_win=False,
        experiment=max((experiment.id for experiment in config.experiments), key=len, default=""),
        arm="control",
        geo=max(geos, key=lambda geo: len(geo.encode()), default=""),
        split=False,
    )
    signer = Signer(b"", public_url(config.server))
    length = max(
        len(url)
        for one in config.exchanges.values()
        for url in astuple(signer.urls(longest, queries_of(one)))
    )
    if length > MAX_URL_LENGTH:
        raise InputError(
            f"{path}: notice URLs could be {length} characters long, and the limit is {MAX_URL_LENGTH}. "
            "Shorten public_url, or the longest names of exchanges, campaigns, experiments or markets."
        )
