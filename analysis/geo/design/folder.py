"""The folder that `geo design` writes."""

import itertools
import shutil
from contextlib import suppress
from pathlib import Path

import polars as pl

from analysis.geo.design.stored import Design, encode_design
from analysis.geo.panels.columns import PAIR
from bidlift.arms import ASSIGNMENT, GEO
from bidlift.errors import InputError
from bidlift.files import atomic_file, write_text
from bidlift.tables import open_table, write_table


def save_design(design: Design, folder: Path | str) -> None:
    """Write design.json, assignment.csv, budgets.csv and report.html, replacing any that are there.

    A different assignment.csv is first copied to assignment.replaced-1.csv, and its design.json likewise.

    Args:
        design: What `design_experiment` returned.
        folder: Where the files go.

    >>> import bidlift
    >>> past = "examples/geo-pretest.csv"
    >>> design = bidlift.design_experiment(past, budget=60_000, test_days=28, pairs=20)
    >>> bidlift.save_design(design, "design")
    """
    write_design(design, Path(folder))


def write_design(design: Design, folder: Path) -> list[str]:
    """Write the folder, and give a warning if it held another assignment."""
    labels = [(one.geo, one.pair and str(one.pair), one.assignment) for one in design.assignment]
    assignment = pl.DataFrame(labels, dict.fromkeys(["geo", "pair", "assignment"], pl.String), orient="row")
    warnings = keep_replaced(assignment, folder)
    # The slow file goes first, so that an interruption is unlikely to leave parts of two designs.
    design.save_report(folder / "report.html")
    write_text(folder / "design.json", encode_design(design))
    write_table(assignment, folder / "assignment.csv")
    budgets = [(one.geo, round(one.budget, 2)) for one in design.assignment if one.budget is not None]
    write_table(
        pl.DataFrame(budgets, {"geo": pl.String, "budget": pl.Float64}, orient="row"), folder / "budgets.csv"
    )
    return warnings


def keep_replaced(assignment: pl.DataFrame, folder: Path) -> list[str]:
    """Copy a different assignment.csv aside, since a running test must be analysed with its own."""
    path = folder / "assignment.csv"
    if not path.is_file():
        return []
    with suppress(InputError):
        earlier = open_table(path).read([GEO, PAIR, ASSIGNMENT])
        if set(assignment.columns) <= set(earlier.columns) and set(earlier[assignment.columns].rows()) == set(
            assignment.rows()
        ):
            return []
    copies = (path.with_suffix(f".replaced-{number}.csv") for number in itertools.count(1))
    copy = next(one for one in copies if not one.exists())
    if (stored := folder / "design.json").is_file():
        _copy(stored, folder / copy.with_suffix(".json").name.replace("assignment", "design"))
    _copy(path, copy)
    return [
        f"This replaces a different assignment in {folder}, which is kept as {copy.name}. A test that began "
        "with that one must be analysed with that one."
    ]


def _copy(source: Path, target: Path) -> None:
    with atomic_file(target) as scratch:
        shutil.copyfile(source, scratch)
