"""The folder that `geo design` writes."""

from contextlib import suppress
from pathlib import Path

import polars as pl

from analysis.geo.design.report import page
from analysis.geo.design.stored import Design, encode_design, load_design
from bidlift.errors import InputError
from bidlift.files import write_text
from bidlift.report import write_page
from bidlift.tables import write_table


def save_design(design: Design, folder: Path | str) -> None:
    """Write design.json, assignment.csv and report.html, replacing any that are there.

    Args:
        design: What `design_experiment` returned.
        folder: Where the three files go.

    >>> import bidlift
    >>> past = "examples/geo-pretest.csv"
    >>> design = bidlift.design_experiment(past, budget=60_000, test_days=28, pairs=20)
    >>> bidlift.save_design(design, "design")
    """
    folder = Path(folder)
    # The slow file goes first, so that an interruption is unlikely to leave parts of two designs.
    write_page(page(design), folder / "report.html")
    write_text(folder / "design.json", encode_design(design))
    schema = {"geo": pl.String, "pair": pl.Int64, "assignment": pl.String}
    write_table(pl.DataFrame(_labels(design), schema, orient="row"), folder / "assignment.csv")


def replacement_warnings(design: Design, folder: Path) -> list[str]:
    """A running test must be analysed with the assignment that it was started with."""
    with suppress(InputError):
        if _labels(earlier := load_design(folder / "design.json")) != _labels(design):
            return [
                f"This replaces a different assignment in {folder} ({earlier.chosen.pairs} pairs, seed "
                f"{earlier.settings.seed}). A test that began with that one must be analysed with that one."
            ]
    return []


def _labels(design: Design) -> list[tuple[str, int | None, str]]:
    return [(one.geo, one.pair, one.assignment) for one in design.assignment]
