"""The budgets that a configuration sets. Amounts are integers, in billionths of the currency."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, tzinfo
from decimal import Decimal
from typing import NamedTuple

from bidder.config import Campaign, Config

NANOS = 10**9

Period = tuple[float, float]


def cost_of(cpm: float, multiplier: float = 1.0) -> int:
    """What one impression at this CPM costs, in nanos."""
    return round(cpm * multiplier * (NANOS // 1000))


def nanos(amount: float) -> int:
    """An amount as it was typed: 0.1 is a tenth, not the nearest binary fraction."""
    return int(Decimal(repr(amount)) * NANOS)


@dataclass(frozen=True, slots=True)
class Account:
    """A campaign's money, or that of one of its two copies in a split experiment."""

    key: str
    budget: int
    """The whole campaign's, as is `daily_budget`."""
    daily_budget: int | None
    full_bid: int
    """The cost of one impression at the campaign's whole value."""
    even: bool
    flight: Period
    periods: tuple[Period, ...]
    """When bids draw on this account."""
    share: float = 1.0
    twin: str | None = None
    """The key of the other copy."""
    paused: bool = False

    @property
    def campaign(self) -> str:
        return campaign_of(self.key)

    def runs(self, now: float, notice: float = 0.0) -> bool:
        """Whether bids draw on it now, or will within `notice` seconds."""
        return not self.paused and any(start - notice <= now < end for start, end in self.periods)


class Day(NamedTuple):
    """A calendar day in the server's time zone."""

    number: int
    start: float
    end: float

    @classmethod
    def at(cls, moment: float, zone: tzinfo) -> "Day":
        number = datetime.fromtimestamp(moment, zone).toordinal()
        start, end = (datetime.combine(date.fromordinal(number + n), time.min, zone) for n in (0, 1))
        return cls(number, start.timestamp(), end.timestamp())


def split_account(campaign: str, experiment: str, arm: str) -> str:
    """The key of one arm's copy of a campaign in a split experiment."""
    return f"{campaign}/{experiment}/{arm}"


def campaign_of(key: str) -> str:
    return key.partition("/")[0]


def books_of(key: str) -> tuple[str, ...]:
    """The accounts that an amount counts in: a copy's money is its campaign's too."""
    return (key, campaign_of(key)) if "/" in key else (key,)


def accounts_of(config: Config) -> list[Account]:
    """Each campaign's account, followed by those of its copies."""
    return [account for campaign in config.campaigns for account in _accounts(campaign, config)]


def longest_hold(config: Config) -> float:
    """In seconds, over the formats that some campaign can bid in."""
    formats = {creative.format for campaign in config.campaigns for creative in campaign.creatives}
    return max((one.hold(media) for one in config.exchanges.values() for media in formats), default=1.0)


def _accounts(campaign: Campaign, config: Config) -> Iterator[Account]:
    zone = config.server.zone
    flight = campaign.period(zone)
    splits = [one for one in config.experiments if one.design == "split" and one.covers(campaign.id)]
    edges = [-math.inf, *sorted(edge for one in splits for edge in one.period(zone)), math.inf]
    whole = Account(
        key=campaign.id,
        budget=nanos(campaign.budget),
        daily_budget=None if campaign.daily_budget is None else nanos(campaign.daily_budget),
        full_bid=max(cost_of(campaign.value), 1),
        even=campaign.pacing == "even",
        flight=flight,
        periods=_within(flight, *zip(edges[::2], edges[1::2], strict=True)),
        paused=campaign.paused,
    )
    yield whole
    for split in splits:
        test, control = (split_account(campaign.id, split.id, arm) for arm in ("test", "control"))
        periods = _within(flight, split.period(zone))
        yield replace(whole, key=test, twin=control, periods=periods, share=split.test_share)
        yield replace(whole, key=control, twin=test, periods=periods, share=1 - split.test_share)


def _within(flight: Period, *periods: Period) -> tuple[Period, ...]:
    clipped = ((max(start, flight[0]), min(end, flight[1])) for start, end in periods)
    return tuple((start, end) for start, end in clipped if start < end)
