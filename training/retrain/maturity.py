"""Which impressions are old enough to have had their click or conversion."""

from dataclasses import dataclass

import polars as pl

from bidder.model.rate_bundle import Event

_SHARE_ARRIVED = 0.98
# Events that take most of the window's length to arrive were still arriving when it ended.
_MOST_OF_THE_WINDOW = 0.75
_SECONDS = pl.col("time").dt.epoch("us") / 1e6


@dataclass(frozen=True)
class Wait:
    seconds: float
    settled: bool
    """False if the events were still arriving, so that the true wait is longer than the logs can show."""


def measured_wait(impressions: pl.LazyFrame, event: Event, now: float) -> Wait:
    """The delay within which nearly all events came, among the older half of those that had one.

    The younger half have had no time for a slow event, and would make the delays look short.
    """
    events = (
        impressions.filter(pl.col(event) > 0).select(age=now - _SECONDS, delay=f"{event}_after").collect()
    )
    older = events.filter(pl.col("age") >= pl.col("age").median())
    if older.is_empty():
        return Wait(0.0, True)
    wait, oldest = older.select(pl.col("delay").quantile(_SHARE_ARRIVED, "higher"), pl.col("age").max()).row(
        0
    )
    return Wait(wait, wait <= _MOST_OF_THE_WINDOW * oldest)


def mature(
    impressions: pl.LazyFrame, until: float, deaf: list[tuple[float, float]], wait: float
) -> pl.LazyFrame:
    """Those that had ``wait`` seconds by ``until``, none of them in a period when notices were dropped."""
    unheard = [_SECONDS.is_between(start - wait, end) for start, end in deaf]
    return impressions.filter((until - wait >= _SECONDS) & ~pl.any_horizontal(pl.lit(False), *unheard))
