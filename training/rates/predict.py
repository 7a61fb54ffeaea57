"""The rate of each row of a table."""

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import polars as pl
from scipy.special import expit

from bidder.model.rate_bundle import Event
from bidder.model.rates import load_rates
from bidlift.report import Page, Result, percent
from bidlift.tables import ReadOptions, TableLike, open_table
from bidlift.wording import names_keywords
from training.data.annotate import write_annotated
from training.data.logs import BATCH_ROWS, absent_features, feature_columns
from training.rates.evaluate import new_campaigns
from training.rates.logs import CAMPAIGN, ROLES
from training.rates.sample import codes_of


@dataclass(frozen=True)
class PredictedRates(Result):
    version: str
    event: Event
    rows: int
    mean_rate: float
    """Over the rows, whatever their weights."""
    warnings: tuple[str, ...]

    def page(self) -> Page:
        conclusion = (
            f"Model {self.version} gives {self.rows:,} rows a mean rate of {self.event} of "
            f"{percent(self.mean_rate, 3)}."
        )
        return Page("Rates", conclusion, self.warnings)

    def data(self) -> dict[str, object]:
        return asdict(self)


@names_keywords
def predict_rates(
    rates: str | os.PathLike[str],
    table: TableLike,
    out: str | os.PathLike[str],
    *,
    reading: ReadOptions | None = None,
) -> PredictedRates:
    """Write a table's rows in order, each with its ``rate``, as ``bidlift rates predict``.

    Args:
        rates: The folder that `train_rates` wrote.
        table: Rows with a campaign and features. A path, a pandas or polars DataFrame, or a mapping of
            columns.
        out: The table to write.
        reading: A `ReadOptions`, for what a table leaves open, such as which column has which role.

    >>> import bidlift
    >>> _ = bidlift.train_rates("examples/impressions.csv", "rates")
    >>> bidlift.predict_rates("rates", "examples/impressions-later.csv", "rated.csv").rows
    600
    """
    model = load_rates(Path(rates))
    source = open_table(table, reading or ReadOptions(), roles=ROLES)
    campaigns: dict[str, None] = {}
    sums: list[tuple[int, float]] = []

    def added() -> Iterator[pl.DataFrame]:
        for rows in source.batches([CAMPAIGN, *feature_columns(source, model.features)], rows=BATCH_ROWS):
            names = rows["campaign"].to_list()
            found = expit(model.log_odds(names, codes_of(model.encoder, rows)))
            campaigns.update(dict.fromkeys(names))
            sums.append((len(found), float(found.sum())))
            yield pl.DataFrame({"rate": found})

    warnings = write_annotated(source, ["rate"], added(), Path(out))
    warnings += [*absent_features([source], model.features), *new_campaigns(model, list(campaigns))]
    count, total = map(sum, zip(*sums, strict=True))
    return PredictedRates(model.version, model.event, int(count), total / count, tuple(warnings))
