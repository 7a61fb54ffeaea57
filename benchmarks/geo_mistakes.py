"""A geo test laid over a real panel, and the same tables as analysts export or spoil them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

IROAS = 3.0
day, geo, sales, spend = pl.col("date"), pl.col("geo"), pl.col("sales"), pl.col("spend")


@dataclass(frozen=True)
class Tables:
    panel: pl.DataFrame
    spend: pl.DataFrame | list[pl.DataFrame] | None
    assignment: pl.DataFrame
    test_start: date
    test_end: date

    def keywords(self) -> dict[str, Any]:
        return vars(self)

    @property
    def costs(self) -> pl.DataFrame:
        assert isinstance(self.spend, pl.DataFrame)
        return self.spend

    @property
    def dates(self) -> list[date]:
        """Those of the test."""
        return self.costs["date"].unique().sort().to_list()

    @property
    def large(self) -> list[str]:
        """The four treated geos that spent most."""
        return self.costs.group_by("geo").agg(spend.sum()).top_k(4, by="spend")["geo"].to_list()

    def joined(self) -> pl.DataFrame:
        return self.panel.join(self.costs, ["date", "geo"], how="left")


def holdback(history: pl.DataFrame, periods: int, rng: np.random.Generator) -> Tables:
    """``history`` has date, geo and sales. The test is its last periods, with geos paired by size."""
    dates = history["date"].unique().sort()
    sizes = history.filter(day < dates[-periods]).group_by("geo").agg(size=sales.mean()).sort("size", "geo")
    sizes = sizes.tail(sizes.height // 2 * 2)
    first = rng.random(sizes.height // 2) < 0.5
    arms = sizes.with_columns(
        pair=np.arange(sizes.height) // 2 + 1,
        assignment=np.where(np.column_stack([first, ~first]).ravel(), "treatment", "control"),
    )
    costs = arms.filter(assignment="treatment").join(dates.tail(periods).to_frame(), how="cross")
    costs = costs.select(
        "date", "geo", spend=(0.04 * pl.col("size") * rng.lognormal(0, 0.1, costs.height)).round(2)
    )
    panel = history.join(costs, ["date", "geo"], how="left").sort("geo", "date")
    panel = panel.select("date", "geo", (sales + IROAS * spend.fill_null(0)).round(2))
    return Tables(panel, costs, arms.drop("size"), dates[-periods], dates[-1])


def _split(frame: pl.DataFrame, amount: str, label: str, shares: dict[str | None, float]) -> pl.DataFrame:
    return pl.concat(
        frame.with_columns(pl.col(amount) * share, pl.lit(name, pl.String).alias(label))
        for name, share in shares.items()
    )


def _with_geo(frame: pl.DataFrame, name: str | None, share: float) -> pl.DataFrame:
    rest = (
        frame.group_by("date").agg(pl.exclude("geo").sum() * share).with_columns(geo=pl.lit(name, pl.String))
    )
    return pl.concat([frame, rest.select(frame.columns)])


def _when(condition: pl.Expr, value: object, column: pl.Expr) -> pl.Expr:
    return pl.when(~condition).then(column).otherwise(value)  # type: ignore[arg-type]


def _daily(t: Tables) -> pl.DataFrame:
    return pl.concat(t.costs.with_columns(day + timedelta(at), spend / 7) for at in range(7))


def _in_panel(t: Tables, panel: pl.DataFrame) -> Tables:
    return replace(t, panel=panel, spend=None)


def _arms(t: Tables, treatment: str, control: str) -> Tables:
    names = pl.col("assignment").replace({"treatment": treatment, "control": control})
    return replace(t, assignment=t.assignment.with_columns(names))


Change = Callable[[Tables], Tables]
_CAMPAIGNS: dict[str | None, float] = {"Brand": 0.5, "Video": 0.3, "Search": 0.2}

# Each of these must give the clean answer, with no fault.
SHAPES: dict[str, Change] = {
    "spend in two files": lambda t: replace(t, spend=[t.costs.with_columns(spend * s) for s in (0.6, 0.4)]),
    "spend in a file for each month": lambda t: replace(
        t, spend=[t.costs.filter(day < t.dates[4]), t.costs.filter(day >= t.dates[4])]
    ),
    "spend by campaign": lambda t: replace(t, spend=_split(t.costs, "spend", "Campaign", _CAMPAIGNS)),
    "spend by day": lambda t: replace(t, spend=_daily(t)),
    "spend as totals": lambda t: replace(t, spend=t.costs.group_by("geo").agg(spend.sum())),
    "spend as totals with their period": lambda t: replace(
        t,
        spend=t.costs.group_by("geo").agg(
            spend.sum(), day.min().alias("Reporting starts"), day.max().alias("Reporting ends")
        ),
    ),
    "spend with a column for each geo": lambda t: replace(t, spend=t.costs.pivot("geo", index="date")),
    "spend under a platform's names": lambda t: replace(
        t,
        spend=t.costs.rename({"date": "Week", "geo": "DMA Region (Matched)", "spend": "Amount spent (USD)"}),
    ),
    "spend left blank by a join": lambda t: _in_panel(t, t.joined()),
    "sales and spend in rows of their own": lambda t: _in_panel(
        t,
        pl.concat(
            [t.panel.with_columns(source=pl.lit("shop")), t.costs.with_columns(source=pl.lit("ads"))],
            how="diagonal",
        ),
    ),
    "sales by channel": lambda t: replace(
        t, panel=_split(t.panel, "sales", "channel", {"web": 0.7, "shop": 0.3})
    ),
    "sales with a column for each geo": lambda t: replace(t, panel=t.panel.pivot("geo", index="date")),
    "sales with a column for each date": lambda t: replace(t, panel=t.panel.pivot("date", index="geo")),
    "sales with no region": lambda t: replace(
        t, panel=_with_geo(_with_geo(t.panel, None, 0.02), "(not set)", 0.1)
    ),
    "a bad cell long before the test": lambda t: replace(
        t, panel=t.panel.with_columns(_when(day == day.min(), pl.lit("#REF!"), sales.cast(pl.String)))
    ),
    "arms as Exposed and Holdout": lambda t: _arms(t, "Exposed", "Hold-out"),
}

# Each of these must give a fault or a refusal, which holds the words beside it.
MISTAKES: dict[str, tuple[Change, str]] = {
    "spend lacks geos": (lambda t: replace(t, spend=t.costs.filter(~geo.is_in(t.large))), "no spend at all"),
    "spend stops early": (lambda t: replace(t, spend=t.costs.filter(day < t.dates[-2])), "no rows for part"),
    "spend by day stops early": (
        lambda t: replace(t, spend=_daily(t).filter(day < t.dates[-1] + timedelta(3))),
        "no rows for part",
    ),
    "spend has a gap": (lambda t: replace(t, spend=t.costs.filter(day != t.dates[2])), "no rows for part"),
    "one file of spend stops early": (
        lambda t: replace(
            t,
            spend=[
                t.costs.with_columns(spend * 0.6),
                t.costs.with_columns(spend * 0.4).filter(day < t.dates[-2]),
            ],
        ),
        "no rows for part",
    ),
    "spend stops early in some geos": (
        lambda t: replace(t, spend=t.costs.filter(~geo.is_in(t.large) | (day < t.dates[-3]))),
        "stops early or has a gap",
    ),
    "joined spend stops early": (
        lambda t: _in_panel(t, t.joined().with_columns(_when(day >= t.dates[-2], 0, spend.fill_null(0)))),
        "no spend for part",
    ),
    "spend names geos otherwise": (
        lambda t: replace(t, spend=t.costs.with_columns(_when(geo == t.large[-1], geo + " DMA", geo))),
        "Name the geos alike",
    ),
    "spend renames geos midway": (
        lambda t: replace(
            t, spend=t.costs.with_columns(_when(day > t.dates[4], geo.str.to_uppercase(), geo))
        ),
        "Name the geos alike",
    ),
    "spend as running totals": (
        lambda t: replace(t, spend=t.costs.with_columns(spend.cum_sum().over("geo", order_by="date"))),
        "running total",
    ),
    "spend files overlap": (
        lambda t: replace(t, spend=[t.costs.filter(day <= t.dates[4]), t.costs.filter(day >= t.dates[4])]),
        "counted twice",
    ),
    "spend has subtotals": (
        lambda t: replace(t, spend=_split(t.costs, "spend", "Campaign", _CAMPAIGNS | {"All campaigns": 1})),
        "subtotals",
    ),
    "spend is the cost of goods": (
        lambda t: _in_panel(t, t.panel.with_columns(Cost=sales * 0.55)),
        "cost of goods",
    ),
    "two columns could be the spend": (
        lambda t: _in_panel(t, t.joined().rename({"spend": "Ad Spend"}).with_columns(Cost=sales * 0.55)),
        "several columns",
    ),
    "sales have a gap": (lambda t: replace(t, panel=t.panel.filter(day != t.dates[2])), "gap in the test"),
    "sales end in zeros": (
        lambda t: replace(t, panel=t.panel.with_columns(_when(day == t.dates[-1], 0, sales))),
        "gap in the test",
    ),
    "sales stop early in some geos": (
        lambda t: replace(t, panel=t.panel.filter(~geo.is_in(t.large) | (day < t.dates[-2]))),
        "stop early or have a gap",
    ),
    "sales end in 3 days of a week": (
        lambda t: replace(t, panel=t.panel.with_columns(_when(day == t.dates[-1], sales * 3 / 7, sales))),
        "looks partial",
    ),
    "sales end in 5 days of a week": (
        lambda t: replace(t, panel=t.panel.with_columns(_when(day == t.dates[-1], sales * 5 / 7, sales))),
        "looks partial",
    ),
    "sales as running totals": (
        lambda t: replace(t, panel=t.panel.with_columns(sales.cum_sum().over("geo"))),
        "running total",
    ),
    "sales for the year to date": (
        lambda t: replace(t, panel=t.panel.with_columns(sales.cum_sum().over("geo", day.dt.year()))),
        "running total",
    ),
    "sales repeated by a join": (
        lambda t: _in_panel(
            t, t.panel.join(_split(t.costs, "spend", "Campaign", _CAMPAIGNS), ["date", "geo"], how="left")
        ),
        "as after a join",
    ),
    "rows pasted twice": (
        lambda t: replace(t, panel=pl.concat([t.panel, t.panel.filter(day == t.dates[0])])),
        "Remove the copies",
    ),
    "arms reversed": (lambda t: _arms(t, "2", "1"), "look reversed"),
}
