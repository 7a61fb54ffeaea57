"""The [[experiments]] sections."""

from typing import Annotated, Literal

import msgspec

from bidder.config.fields import Scheduled, Section, Share
from bidlift.designs import Kind


class Arm(Section, frozen=True, kw_only=True):
    """How an arm shades: by a constant factor, by a model bundle, or (with neither) as the server does."""

    factor: Share | None = None
    model: str | None = None
    rate: Literal["fixed", "learned"] | None = None
    """Overrules the ``rate`` of each campaign that has a goal."""

    def __post_init__(self) -> None:
        if self.factor is not None and self.model is not None:
            raise ValueError("give an arm a factor or a model, not both")


class Experiment(Scheduled, frozen=True, kw_only=True):
    design: Literal["shared", "split", "geo"]
    campaigns: tuple[str, ...] = ()
    """Empty means every campaign."""
    test: Arm = Arm()
    control: Arm = Arm()
    test_share: Annotated[float, msgspec.Meta(gt=0, lt=1)] = 0.5
    assignment: str | None = None
    geo_level: Literal["metro", "region", "country"] = "metro"
    kind: Kind = "holdback"
    boost: Annotated[float, msgspec.Meta(gt=1, le=10)] = 1.5
    """What a heavy-up multiplies the value by in treatment markets."""
    bid_outside: bool = True
    """Whether its campaigns bid in the markets that are in neither arm."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.design == "geo") != (self.assignment is not None):
            raise ValueError(
                "a geo experiment, and no other, needs assignment: the file from `geo design` or `geo select`"
            )
        if self.design != "geo" and not self.bid_outside:
            raise ValueError("bid_outside is for a geo experiment, since no other leaves markets out")

    def covers(self, campaign: str) -> bool:
        return not self.campaigns or campaign in self.campaigns
