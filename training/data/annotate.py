"""A table written back out, row for row, with columns added."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl

from bidlift.errors import InputError, listing
from bidlift.tables import Table, write_table
from training.data.logs import BATCH_ROWS, column_key


def write_annotated(
    source: Table, names: Sequence[str], added: Iterable[pl.DataFrame], out: Path
) -> list[str]:
    """``added`` has the columns ``names``, a frame for each batch of `BATCH_ROWS`. Gives the warnings."""
    if isinstance(source.path, Path) and out.exists() and out.samefile(source.path):
        raise InputError(f"{out} is the table being read. Choose another --out.")
    renamed = _out_of_the_way(source.names, names)
    batches = zip(source.raw_batches(rows=BATCH_ROWS), added, strict=True)
    write_table((raw.rename(renamed).hstack(new) for raw, new in batches), out)
    kept = f"The table's own {listing(renamed)} is kept as {listing(renamed.values())}."
    return [*source.warnings, *[kept] * bool(renamed)]


def _out_of_the_way(names: list[str], added: Sequence[str]) -> dict[str, str]:
    """New names for the table's columns that the added ones would clash with."""
    renamed: dict[str, str] = {}
    for name in names:
        if column_key(name) in map(column_key, added):
            renamed[name] = f"logged_{name}"
            while renamed[name] in names:
                renamed[name] = f"logged_{renamed[name]}"
    return renamed
