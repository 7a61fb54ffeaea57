"""The folder that `geo design` and `geo select` write."""

import itertools
import shutil
from pathlib import Path

import polars as pl

from analysis.geo.design.stored import Design, encode_design, load_design
from analysis.geo.panels.columns import PAIR
from analysis.geo.unpaired.selection.stored import Selection
from bidlift.arms import ASSIGNMENT, GEO
from bidlift.errors import InputError
from bidlift.files import atomic_file, write_text
from bidlift.tables import open_table, write_table


def save_design(design: Design | Selection, folder: Path | str) -> None:
    """Write design.json, assignment.csv, budgets.csv and report.html, replacing any that are there.

    A different assignment.csv is first copied to assignment.replaced-1.csv, and its design.json likewise.

    Args:
        design: What `design_experiment` or `select_markets` returned.
        folder: Where the files go.

    >>> import bidlift
    >>> past = "examples/geo-pretest.csv"
    >>> design = bidlift.design_experiment(past, budget=60_000, test_days=28, pairs=20)
    >>> bidlift.save_design(design, "design")
    """
    write_design(design, Path(folder))


def write_design(design: Design | Selection, folder: Path) -> list[str]:
    """Write the folder, and give a warning if it held another assignment."""
    assignment = _assignment(design)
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
    """Copy a different assignment aside, since a running test must be analysed with its own."""
    earlier = [path for path in (folder / "assignment.csv", folder / "design.json") if path.is_file()]
    if not earlier or _holds(earlier[0], assignment):
        return []
    suffixes = (f".replaced-{number}" for number in itertools.count(1))
    suffix = next(one for one in suffixes if not any(folder.glob(f"*{one}.*")))
    for path in earlier:
        with atomic_file(path.with_stem(path.stem + suffix)) as scratch:
            shutil.copyfile(path, scratch)
    return [
        f"This replaces a different assignment in {folder}, which is kept as "
        f"{earlier[0].stem}{suffix}{earlier[0].suffix}. A test that began with that one must be analysed "
        "with that one."
    ]


def _holds(path: Path, assignment: pl.DataFrame) -> bool:
    try:
        is_design = path.suffix == ".json"
        earlier = (
            _assignment(load_design(path)) if is_design else open_table(path).read([GEO, PAIR, ASSIGNMENT])
        )
        return set(earlier.select(assignment.columns).rows()) == set(assignment.rows())
    except (InputError, pl.exceptions.ColumnNotFoundError):
        return False


def _assignment(design: Design | Selection) -> pl.DataFrame:
    if isinstance(design, Selection):
        return pl.DataFrame(
            [(one.geo, one.assignment) for one in design.assignment], ["geo", "assignment"], orient="row"
        )
    labels = [(one.geo, one.pair and str(one.pair), one.assignment) for one in design.assignment]
    return pl.DataFrame(labels, dict.fromkeys(["geo", "pair", "assignment"], pl.String), orient="row")
