"""What `serve` would refuse or warn of. Each step is the server's own, or reads what that one writes."""

import errno
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bidder.active_campaigns import ActiveCampaigns
from bidder.config import Config, Server
from bidder.dryrun.books import current_books, dry_banker
from bidder.log.archive import Archive
from bidder.money.advice import store_warnings
from bidder.money.store.base import Books
from bidder.registry import configured_policy, published_models
from bidder.server.ports import claim_port
from bidder.server.setup import Setup, check_state_folder, check_tls, exposure_warnings, read_setup
from bidder.tickets import key_warnings, stored_key
from bidlift.errors import BidliftError, listing


@dataclass
class Checked:
    refusals: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    config: Config | None = None

    @contextmanager
    def step(self) -> Iterator[None]:
        """Keep a refusal and go on, so that one run shows them all."""
        try:
            yield
        except BidliftError as error:
            self.refusals.append(str(error))


def check_setup(path: Path, flags: Mapping[str, Any]) -> Checked:
    checked = Checked()
    with checked.step():
        setup = read_setup(path, flags)
        checked.config = setup.config
        _check_machine(setup.config.server, checked)
        checked.warnings += exposure_warnings(setup.config)
        _check_store(setup.config, checked)
        _check_bidding(setup, checked)
    return checked


def _check_machine(server: Server, checked: Checked) -> None:
    with checked.step():
        check_tls(server)
    with checked.step():
        check_state_folder(server, make=False)
        stored_key(server.state_folder)
    checked.warnings += key_warnings(shared_store=bool(server.store))
    with checked.step():
        _check_ports(server, checked)
    if server.log_archive:
        with checked.step():
            Archive(server.log_archive).check_settings()


def _check_ports(server: Server, checked: Checked) -> None:
    in_use = []
    for flag, address in (("--grpc", server.grpc), ("--http", server.http)):
        try:
            claim_port(address, flag)[0].close()
        except BidliftError as error:
            if getattr(error.__cause__, "errno", None) != errno.EADDRINUSE:
                raise
            in_use.append(address)
    # Most checks are of a change to a server that is running.
    if in_use:
        checked.warnings.append(f"In use already, by this bidder or in its way: {listing(in_use)}.")


def _check_store(config: Config, checked: Checked) -> None:
    with checked.step():
        books, away = current_books(config.server)
        checked.warnings += [away] if away else store_warnings(config, books, time.time())
        if not away:
            published_models(config, checked.warnings.append)


def _check_bidding(setup: Setup, checked: Checked) -> None:
    with checked.step():
        configured_policy(setup.config.server)
    with checked.step(), dry_banker(setup.config, Books({}, []), time.time()) as banker:
        checked.warnings += ActiveCampaigns(setup.config, setup.markets, banker).matcher.warnings
