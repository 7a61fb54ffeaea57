"""Flags that mean the same on every command."""

from pathlib import Path
from typing import Annotated

import typer


def _check_confidence(level: float) -> float:
    if not 0 < level < 1:
        raise typer.BadParameter("give a level between 0 and 1, such as 0.9.")
    return level


JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
ReportFlag = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Write a self-contained page.")
]
SeedFlag = Annotated[int, typer.Option("--seed", min=0, max=2**32 - 1, help="Seed for anything random.")]
ConfidenceFlag = Annotated[
    float, typer.Option("--confidence", callback=_check_confidence, help="Level of the intervals.")
]
ConfigFlag = Annotated[Path, typer.Option("--config", metavar="FILE.toml", help="The bidder's settings.")]


def split_names(text: str | None) -> list[str]:
    """The names in a comma-separated flag such as ``--covariates A,B``."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]
