"""`bidlift init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bidder.starter import write_starter
from bidlift.options import JsonFlag
from bidlift.report import Page, Table, emit


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    as_json: JsonFlag = False,
) -> None:
    """Write a commented bidder.toml, and a request.json that it bids on."""
    config, request = write_starter(folder)
    flag = f"--config {shlex.quote(str(config))}"
    steps = [
        ("See what it would bid", f"bidlift explain {shlex.quote(str(request))} {flag}"),
        ("Check your changes", f"bidlift check {flag}"),
        ("Start bidding", f"bidlift serve {flag}"),
    ]
    page = Page("Init", f"Wrote {config} and {request}.", tables=[Table("Next", ["To", "Run"], steps)])
    emit(page, {"config": config, "request": request}, as_json=as_json)
