"""`bidlift models`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from bidder.config import Server, load_config
from bidder.registry import ReleaseHistory, open_registry
from bidder.registry.registry import CONFIGURED
from bidlift.errors import InputError
from bidlift.options import ConfigFlag, JsonFlag
from bidlift.report import Page, Table, emit

_MOST_NOTE_CHARACTERS = 500

models = typer.Typer()


@models.command("list")
def list_versions(config: ConfigFlag, as_json: JsonFlag = False) -> None:
    """Show the published versions, newest first."""
    server = load_config(config).server
    with open_registry(server) as registry:
        _show(registry.history(), server, as_json)


@models.command()
def publish(
    model: Annotated[Path, typer.Argument(help="A folder that `bidlift train` wrote.")],
    config: ConfigFlag,
    note: Annotated[str, typer.Option(help="Why, for the list.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Serve a model on every node, without comparing it with the current one."""
    if len(note) > _MOST_NOTE_CHARACTERS or not note.isprintable():
        raise InputError(f"--note takes one line of at most {_MOST_NOTE_CHARACTERS} characters.")
    settings = load_config(config)
    with open_registry(settings.server) as registry:
        registry.publish(model, note=note, keep=settings.retrain.keep_versions)
        _show(registry.history(), settings.server, as_json)


@models.command()
def rollback(
    config: ConfigFlag,
    to: Annotated[
        str | None,
        typer.Option(metavar="VERSION", help=f"A kept version, or '{CONFIGURED}' for no published model."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Go back to what served before the current version."""
    server = load_config(config).server
    with open_registry(server) as registry:
        _show(registry.roll_back(to), server, as_json)


@models.command()
def fetch(
    config: ConfigFlag,
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The folder to write.")],
    version: Annotated[str | None, typer.Argument(help="By default, the serving one.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Copy a published version to a folder, for `evaluate`, `shade` or an experiment's arm."""
    with open_registry(load_config(config).server) as registry:
        version = version or registry.history().current
        if version is None:
            raise InputError("No published model is serving. Name a version from `bidlift models list`.")
        registry.fetch(version, out)
    emit(
        Page("Models", f"Wrote version {version} to {out}."),
        {"version": version, "out": out},
        as_json=as_json,
    )


def _show(history: ReleaseHistory, server: Server, as_json: bool) -> None:
    versions = [
        {
            "version": release.version,
            "status": "serving"
            if release.version == history.current
            else "rolled back"
            if release.rolled_back
            else "replaced",
            "family": release.family,
            "published": _moment(release.published),
            "fitted_until": _moment(release.fitted_until),
            "note": release.note,
        }
        for release in reversed(history.releases)
    ]
    configured = (
        f"the constant factor {server.factor:g}" if server.model is None else f"the model {server.model}"
    )
    conclusion = (
        f"Version {history.current} is serving."
        if history.current
        else f"No published model is serving, so bids come from {configured}."
    )
    headings = ["Version", "Status", "Family", "Published", "Fitted until", "Note"]
    table = Table("Published versions", headings, [list(version.values()) for version in versions])
    page = Page("Models", conclusion, tables=[table] if versions else [])
    emit(page, {"current": history.current, "versions": versions}, as_json=as_json)


def _moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
