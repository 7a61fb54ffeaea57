"""The best bid for each row of a table."""

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from bidder.model import Model, load_model
from bidlift.report import Page, Result, number
from bidlift.tables import ReadOptions, Table, TableLike, open_table
from bidlift.wording import names_keywords
from training.data.annotate import write_annotated
from training.data.logs import (
    BATCH_ROWS,
    FLOOR,
    ROLES,
    VALUE,
    absent_features,
    encode,
    feature_columns,
    feature_frame,
    price_column,
)
from training.data.rows import Floats

ADDED = ("bid", "win_probability", "expected_surplus")


@dataclass(frozen=True)
class Shaded(Result):
    version: str
    rows: int
    bids: int
    expected_wins: float
    expected_surplus: float
    """Summed over the rows, in CPM."""
    warnings: tuple[str, ...]

    def page(self) -> Page:
        conclusion = (
            f"Model {self.version} bids on {self.bids:,} of {self.rows:,} rows, and expects "
            f"{number(self.expected_wins)} wins and a surplus of {number(self.expected_surplus)}, "
            "summed in CPM."
        )
        return Page("Bids", conclusion, self.warnings)

    def data(self) -> dict[str, object]:
        return asdict(self)


@names_keywords
def shade_table(
    model: Model | str | os.PathLike[str],
    table: TableLike,
    out: str | os.PathLike[str],
    *,
    reading: ReadOptions | None = None,
) -> Shaded:
    """Write the best bid for each row of a table, as ``bidlift shade``.

    The rows stay in order, and gain bid (empty for no bid), win_probability and expected_surplus.

    Args:
        model: A model from `load_model`, or the folder that `train_model` wrote.
        table: Rows with a value, and any floor and features. A path, a pandas or polars DataFrame, or a
            mapping of columns.
        out: The table to write.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> bidlift.shade_table("model", "examples/auctions-later.csv", "bids.csv").rows
    600
    """
    model = model if isinstance(model, Model) else load_model(Path(model))
    source = open_table(table, reading or ReadOptions(), roles=ROLES)
    totals = np.zeros(4)

    def added() -> Iterator[pl.DataFrame]:
        for quotes in _quotes(model, source):
            totals[:] += np.r_[len(quotes), np.count_nonzero(quotes[:, 0]), quotes[:, 1:].sum(axis=0)]
            yield pl.DataFrame(quotes, schema=ADDED, orient="row").with_columns(
                pl.col("bid").replace(0, None)
            )

    warnings = write_annotated(source, ADDED, added(), Path(out))
    warnings += absent_features([source], model.features)
    rows, bids, wins, surplus = totals.tolist()
    return Shaded(model.version, int(rows), int(bids), wins, surplus, tuple(warnings))


def _quotes(model: Model, table: Table) -> Iterator[Floats]:
    columns = [
        replace(VALUE, required=True, allow_empty=False),
        FLOOR,
        *feature_columns(table, model.features),
    ]
    for frame in table.batches(columns, rows=BATCH_ROWS):
        codes = encode(model.encoder, feature_frame(frame, model.features), frame.height)
        prices = np.nan_to_num(np.stack([price_column(table, frame, role) for role in ("value", "floor")]))
        yield model.quote_coded(codes, prices)
