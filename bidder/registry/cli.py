"""`bidlift models`."""

from pathlib import Path
from typing import Annotated

import typer

from bidder.config import Config, Server, load_config
from bidder.model.bundle import RATES_FORMAT, kind_of
from bidder.model.rate_bundle import Event
from bidder.model.rates import load_rates
from bidder.registry import RateRegistry, Registry, open_registry
from bidder.registry.listing import list_models, rate_warnings
from bidder.registry.registry import CONFIGURED
from bidlift.errors import InputError
from bidlift.options import ConfigFlag, JsonFlag
from bidlift.report import Page, emit

_MOST_NOTE_CHARACTERS = 500

RatesFlag = Annotated[
    Event | None, typer.Option("--rates", help="The rate model of this event, in place of the price model.")
]

models = typer.Typer()


@models.command("list")
def list_versions(config: ConfigFlag, as_json: JsonFlag = False) -> None:
    """Show the published versions, newest first."""
    _show(load_config(config), as_json)


@models.command()
def publish(
    model: Annotated[Path, typer.Argument(help="A folder that `bidlift train` or `rates train` wrote.")],
    config: ConfigFlag,
    note: Annotated[str, typer.Option(help="Why, for the list.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Serve a model on every node, without comparing it with the current one."""
    if len(note) > _MOST_NOTE_CHARACTERS or not note.isprintable():
        raise InputError(f"--note takes one line of at most {_MOST_NOTE_CHARACTERS} characters.")
    settings = load_config(config)
    rates = load_rates(model) if kind_of(model) == RATES_FORMAT else None
    with _open(settings.server, rates.event if rates else None) as registry:
        registry.publish(model, note=note, keep=settings.retrain.keep_versions)
    _show(settings, as_json, *(rate_warnings(rates, settings) if rates else ()))


@models.command()
def rollback(
    config: ConfigFlag,
    to: Annotated[
        str | None,
        typer.Option(metavar="VERSION", help=f"A kept version, or '{CONFIGURED}' for no published model."),
    ] = None,
    rates: RatesFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Go back to what served before the current version."""
    settings = load_config(config)
    with _open(settings.server, rates) as registry:
        registry.roll_back(to)
    _show(settings, as_json)


@models.command()
def fetch(
    config: ConfigFlag,
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The folder to write.")],
    version: Annotated[str | None, typer.Argument(help="By default, the serving one.")] = None,
    rates: RatesFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Copy a published version to a folder, for `evaluate`, `shade` or an experiment's arm."""
    with _open(load_config(config).server, rates) as registry:
        version = version or registry.history().current
        if version is None:
            raise InputError("No published model is serving. Name a version from `bidlift models list`.")
        registry.fetch(version, out)
    emit(
        Page("Models", f"Wrote version {version} to {out}."),
        {"version": version, "out": out},
        as_json=as_json,
    )


def _open(server: Server, rates: Event | None) -> Registry | RateRegistry:
    return open_registry(server) if rates is None else RateRegistry(server, rates)


def _show(config: Config, as_json: bool, *warnings: str) -> None:
    emit(*list_models(config, warnings), as_json=as_json)
