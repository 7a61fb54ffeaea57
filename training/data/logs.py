"""Auction logs, read a batch at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bidder.model.encoder import MAX_FEATURES, Codes, Encoder
from bidlift.errors import InputError, listing, suggestion
from bidlift.tables import ROW, Column, Origin, ReadOptions, Table, TableLike, as_origins, open_table
from training.data.rows import UNKNOWN, Rows, informative, reconcile, row_type
from training.data.zeros import Zeros, read_zeros

LogTables = TableLike | Sequence[TableLike]

BATCH_ROWS = 100_000
MAX_PRICE = 1e12


def _price(role: str, *synonyms: str) -> Column:
    return Column(
        role, "number", synonyms, required=False, allow_empty=True, non_negative=True, nan_is_empty=False
    )


VALUE = _price("value")
FLOOR = _price("floor", "bidfloor", "floor_price", "price_floor", "reserve", "reserve_price", "slotprice")
TIME = Column("time", "time", ("timestamp",), required=False)
COLUMNS = (
    VALUE,
    FLOOR,
    _price("min_to_win", "min_bid_to_win", "minimum_bid_to_win"),
    _price("bid"),
    Column("won", "flag", required=False, allow_empty=True),
    Column("won_exchange", "flag", required=False, allow_empty=True),
    TIME,
)
ROLES = [column.role for column in COLUMNS]
# Known only after the auction, or naming the bid and not the opportunity.
NEVER_FEATURES = (
    *("bid_id", "request_id", "campaign", "creative", "deal", "experiment", "arm", "model_version"),
    *(
        "price",
        "cost",
        "loss_code",
        "google_query_id",
        "mediation_price",
        "clicks",
        "conversions",
        "pending",
        "win_probability",
        "expected_surplus",
        "rate",
        "rate_version",
    ),
)
REQUEST_FEATURES = (
    *("exchange", "publisher", "domain", "placement", "format", "size", "position"),
    *("device_type", "os", "country", "region", "hour", "weekday"),
)


@dataclass(frozen=True)
class Batch:
    rows: Rows
    features: pl.DataFrame
    """As text, each under its feature's name. A feature that the file lacks is left out."""
    times: NDArray[np.int64] | None


@dataclass
class Tally:
    """What one pass over the logs met."""

    rows: int = 0
    silent: int = 0
    unpriced: int = 0
    """Those of the silent rows that have no bid either."""
    contradictory: int = 0
    first_contradiction: str = ""
    warnings: list[str] = field(default_factory=list)


class Logs:
    """One or more auction tables, read as one."""

    def __init__(self, logs: LogTables, reading: ReadOptions | None = None) -> None:
        self.paths = log_origins(logs)
        self.name = listing(self.paths, 3)
        self.tables = [open_table(path, reading or ReadOptions(), roles=ROLES) for path in self.paths]
        self.timed = all(table.find(TIME) for table in self.tables)
        self.tally = Tally()
        self._zeros: Zeros | None = None
        for table in self.tables:
            _check_signals(table)

    def feature_names(self, asked: Sequence[str] | None) -> list[str]:
        """The features to train on: those asked for, or every column that has no other meaning."""
        roles = [name for table in self.tables for role in COLUMNS if (name := table.find(role))]
        return choose_features(self.tables, self.name, asked, [*ROLES, *NEVER_FEATURES, *roles])

    def batches(self, features: Sequence[str], *, timed: bool = False) -> Iterator[Batch]:
        """The rows that can be learned from, in file order. `tally` counts the others."""
        self.tally = Tally()
        roles = [column for column in COLUMNS if column is not TIME or (timed and self.timed)]
        for table in self.tables:
            for frame in table.batches([*roles, *feature_columns(table, features)], rows=BATCH_ROWS):
                batch = self._usable(table, frame, features)
                if len(batch.rows):
                    yield batch
        self._close_tally()

    def _usable(self, table: Table, frame: pl.DataFrame, features: Sequence[str]) -> Batch:
        rows = np.zeros(frame.height, row_type())
        for name, role in (("value", "value"), ("floor", "floor"), ("price", "min_to_win"), ("bid", "bid")):
            rows[name] = price_column(table, frame, role)
        rows["floor"] = np.nan_to_num(rows["floor"])
        for name, role in (("won", "won"), ("exchange", "won_exchange")):
            rows[name] = frame[role].cast(pl.Int8).fill_null(UNKNOWN).to_numpy() if role in frame else UNKNOWN
        self._settle_zeros(table, rows)
        no_bid = np.isnan(rows["bid"])
        impossible = reconcile(rows)
        keep = informative(rows) & ~impossible
        tally = self.tally
        if impossible.any() and not tally.contradictory:
            tally.first_contradiction = f"{table.path}, row {frame[ROW][int(impossible.argmax())]}"
        tally.rows += int(keep.sum())
        tally.contradictory += int(impossible.sum())
        tally.silent += int((~keep & ~impossible).sum())
        tally.unpriced += int((~keep & ~impossible & no_bid).sum())
        frame = frame.filter(keep)
        times = frame["time"].to_physical().to_numpy() if "time" in frame else None
        return Batch(rows[keep], feature_frame(frame, features), times)

    def _settle_zeros(self, table: Table, rows: Rows) -> None:
        """Empty the prices of 0 that stand for a withheld one. The first batch with many decides."""
        self._zeros = self._zeros or read_zeros(rows, str(table.path))
        if self._zeros and self._zeros.withheld:
            rows["price"][rows["price"] == 0] = np.nan

    def _close_tally(self) -> None:
        tally = self.tally
        contradictions = (
            f"{tally.contradictory:,} rows contradict themselves, such as by winning with a bid under "
            f"min_to_win or the floor (the first: {tally.first_contradiction})"
        )
        if tally.contradictory > tally.rows:
            raise InputError(f"{contradictions}. That is most of them: are all prices in one unit?")
        if not tally.rows:
            raise InputError(f"{self.name} has no row with a min_to_win, or with a bid and its outcome.")
        tally.warnings += dict.fromkeys(message for table in self.tables for message in table.warnings)
        if self._zeros:
            tally.warnings.append(self._zeros.warning)
        if tally.contradictory:
            tally.warnings.append(f"{contradictions}. They are left out.")
        if tally.silent:
            tally.warnings.append(
                f"{tally.silent:,} rows have neither a min_to_win nor the outcome of a bid that reached "
                "the floor. They are left out."
            )


def choose_features(
    tables: Sequence[Table], source: str, asked: Sequence[str] | None, never: Iterable[str]
) -> list[str]:
    barred = set(map(column_key, never))
    columns = {column_key(name): name for table in tables for name in table.names}
    for name in asked or ():
        if column_key(name) in barred:
            raise InputError(f"{name!r} is a price, an outcome or an identifier, so it is no feature.")
        if column_key(name) not in columns:
            raise InputError(f"{source} has no column {name!r}.{suggestion(name, columns.values())}")
    keys = dict.fromkeys(columns if asked is None else map(column_key, asked))
    # Spelled as the bidder spells them, or a model trained on "Device Type" would never see one.
    spelling = columns | {column_key(name): name for name in REQUEST_FEATURES}
    names = [spelling[key] for key in keys if key and key not in barred]
    if len(names) > MAX_FEATURES:
        raise InputError(
            f"{source} has {len(names)} features and the limit is {MAX_FEATURES}. "
            "Choose some with --features."
        )
    # In an order of their own, so that the order of the columns does not change the model.
    first = [name for name in REQUEST_FEATURES if name in names]
    return [*first, *sorted(set(names) - set(first), key=column_key)]


def feature_columns(table: Table, features: Sequence[str]) -> list[Column]:
    """The features that this table has."""
    present = {column_key(name): name for name in table.names}
    return [
        Column(f"feature {name}", "text", allow_empty=True, name=present[column_key(name)])
        for name in features
        if column_key(name) in present
    ]


def feature_frame(frame: pl.DataFrame, features: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame({name: frame[f"feature {name}"] for name in features if f"feature {name}" in frame})


def absent_features(tables: Iterable[Table], features: Sequence[str]) -> list[str]:
    """A warning, if a table lacks a feature that the model uses."""
    for table in tables:
        if absent := [name for name in features if not feature_columns(table, [name])]:
            return [f"{table.path} lacks the model's features {listing(absent)}, so they count as unknown."]
    return []


def price_column(table: Table, frame: pl.DataFrame, role: str) -> NDArray[np.float64]:
    """A price for each row; NaN for an empty cell or an absent column."""
    if role not in frame:
        return np.full(frame.height, np.nan)
    prices = frame[role].to_numpy()
    if (prices > MAX_PRICE).any():
        at = int((prices > MAX_PRICE).argmax())
        raise InputError(
            f"{table.path}, row {frame[ROW][at]}: a {role} of {prices[at]:g} is over the limit of "
            f"{MAX_PRICE:g}. Give prices as CPM."
        )
    return prices


def encode(encoder: Encoder, features: pl.DataFrame, rows: int) -> Codes:
    """What `Encoder.codes` gives for each row, with one look-up for each distinct value."""
    codes = np.zeros((rows, len(encoder.books) + 1), np.int32)
    for index, (name, book) in enumerate(encoder.books):
        if name not in features:
            codes[:, index] = book.unknown
            continue
        cells = features[name].fill_null("")
        distinct = cells.unique()
        found = pl.Series([book[text] for text in distinct.to_list()], dtype=pl.Int32)
        codes[:, index] = cells.replace_strict(distinct, found).to_numpy()
    return codes


def _check_signals(table: Table) -> None:
    has = {column.role for column in COLUMNS if table.find(column)}
    if "min_to_win" not in has and not ("bid" in has and has & {"won", "won_exchange"}):
        raise InputError(
            f"{table.path} has neither a min_to_win column nor both bid and won, so it says nothing about "
            f"rival bids. Its columns are {listing(table.names, 12)}; --column ROLE=NAME names another."
        )


def log_origins(logs: LogTables) -> list[Origin]:
    """The tables given, with a folder standing for the Parquet shards under it."""
    tables: list[Origin] = []
    for one in as_origins(logs, "logs"):
        if not (isinstance(one, Path) and one.is_dir()):
            tables.append(one)
        elif shards := sorted(filter(Path.is_file, one.rglob("[!._]*.parquet"))):
            tables += shards
        else:
            raise InputError(f"The folder {one} holds no .parquet file. Name the log files themselves.")
    if not tables:
        raise InputError("Give at least one log.")
    # The same rows twice would be on both sides of the validation split.
    return list({one.resolve() if isinstance(one, Path) else id(one.table): one for one in tables}.values())


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())
