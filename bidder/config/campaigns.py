"""The [[campaigns]] sections."""

from typing import Annotated, Literal

import msgspec

from bidder.config.fields import Format, Positive, Scheduled, Section, Share, require_unique

Budget = Annotated[float, msgspec.Meta(ge=0, le=1e15)]


class Targeting(Section, frozen=True, kw_only=True):
    """An empty list allows anything."""

    countries: tuple[str, ...] = ()
    regions: tuple[str, ...] = ()
    metros: tuple[str, ...] = ()
    domains: tuple[str, ...] = ()
    device_types: tuple[int, ...] = ()
    exchanges: tuple[str, ...] = ()
    deals: tuple[str, ...] = ()


class Creative(Section, frozen=True, kw_only=True):
    id: str
    format: Format
    domains: tuple[str, ...]
    markup: str
    width: int | None = None
    height: int | None = None
    landing_url: str | None = None
    """Where the signed click URL redirects to."""


class Campaign(Scheduled, frozen=True, kw_only=True):
    budget: Budget
    daily_budget: Budget | None = None
    value_cpm: Positive | None = None
    goal: Literal["cpm", "cpc", "cpa", "cpi"] = "cpm"
    goal_value: Positive | None = None
    """What one click, action or install is worth."""
    expected_rate: Share | None = None
    """Clicks, actions or installs per impression."""
    pacing: Literal["asap", "even"] = "asap"
    targeting: Targeting = Targeting()
    creatives: Annotated[tuple[Creative, ...], msgspec.Meta(min_length=1)]

    def __post_init__(self) -> None:
        super().__post_init__()
        given = (self.value_cpm is not None, self.goal_value is not None, self.expected_rate is not None)
        if given != ((True, False, False) if self.goal == "cpm" else (False, True, True)):
            raise ValueError("give value_cpm, or a goal (cpc, cpa or cpi) with goal_value and expected_rate")
        if self.pacing == "even" and self.daily_budget is None and self.end is None:
            raise ValueError("even pacing needs a daily_budget or an end to spread the budget over")
        require_unique("these creative ids are repeated", (creative.id for creative in self.creatives))

    @property
    def value(self) -> float:
        """What a thousand impressions are worth, before pacing."""
        return self.value_cpm or 1000 * (self.goal_value or 0) * (self.expected_rate or 0)
