"""`bidlift readout`."""

from pathlib import Path
from typing import Annotated

import typer

from analysis.readout.write import PAGE_FILE, write_readout
from bidlift.errors import BidliftError, InputError, listing
from bidlift.options import JsonFlag, ReportFlag, SeedFlag
from bidlift.report import emit_result


def readout(
    settings: Annotated[Path, typer.Argument(metavar="READOUT.toml", help="The list of experiments.")],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets readout.html and readout.json.")],
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
) -> None:
    """Put a team's geo, budget and sales-lift experiments on one page, with a verdict for each."""
    result = write_readout(settings, out, seed=seed)
    emit_result(result, as_json=as_json, report=report)
    if result.failed:
        bad_data = all(one.exit_code == InputError.exit_code for one in result.failed)
        raise (InputError if bad_data else BidliftError)(
            f"{len(result.failed)} of {len(result.experiments)} experiments failed: "
            f"{listing(repr(one.name) for one in result.failed)}. {out / PAGE_FILE} says why."
        )
