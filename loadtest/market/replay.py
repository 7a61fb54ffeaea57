"""Auctions whose prices come from a table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from bidlift.errors import InputError, listing
from bidlift.tables import Column, ReadOptions, as_origins, open_table
from loadtest.limits import require_within
from loadtest.market.requests import SHOWN
from loadtest.market.world import CLICK_RATE, MOST_AUCTIONS, Seed, with_users

_COLUMNS = [
    Column("min_to_win", "number", allow_empty=True, non_negative=True),
    Column("floor", "number", required=False, allow_empty=True, non_negative=True),
    Column("value", "number", required=False, allow_empty=True, non_negative=True),
    *(Column(name, "text", required=False, allow_empty=True) for name in SHOWN),
]


def read_auctions(
    paths: Path | Sequence[Path],
    count: int = MOST_AUCTIONS,
    *,
    rng: Seed = None,
    reading: ReadOptions | None = None,
) -> tuple[pl.DataFrame, list[str]]:
    """The first ``count`` rows that have a ``min_to_win``, as auctions, and the warnings from reading them.

    A table does not say what was bid in the header auction, so there is none.
    """
    require_within("The number of auctions", count, 1, MOST_AUCTIONS)
    tables = [open_table(path, reading) for path in as_origins(paths, "replay")]
    path = listing(table.path for table in tables)
    kept = []
    found = 0
    skipped = 0
    for batch in (batch for table in tables for batch in table.batches(_COLUMNS)):
        priced = batch["min_to_win"].is_not_null()
        needed = priced.cum_sum() - priced < count - found
        kept.append(batch.filter(priced & needed))
        found += kept[-1].height
        skipped += int((~priced & needed).sum())
        if found == count:
            break
    if not found:
        raise InputError(f"{path} has no row with a min_to_win, so it has no prices to replay.")
    rows = pl.concat(kept, how="diagonal").rename({"min_to_win": "rival"})
    rows = rows.with_columns(
        floor=pl.col("floor").fill_null(0.0) if "floor" in rows.columns else 0.0,
        header=0.0,
        click_rate=CLICK_RATE,
    )
    warnings = [f"{skipped:,} rows of {path} have no min_to_win and are left out."] if skipped else []
    return with_users(rows, np.random.default_rng(rng)), [
        *(one for table in tables for one in table.warnings),
        *warnings,
    ]
