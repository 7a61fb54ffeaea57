"""The [[experiments]] sections."""

from typing import Annotated, Literal

import msgspec

from bidder.config.fields import Scheduled, Section, Share


class Arm(Section, frozen=True, kw_only=True):
    """How an arm shades: by a constant factor, by a model bundle, or (with neither) as the server does."""

    factor: Share | None = None
    model: str | None = None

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
    kind: Literal["holdback", "heavy-up", "go-dark"] = "holdback"
    boost: Annotated[float, msgspec.Meta(gt=1, le=10)] = 1.5
    """What a heavy-up multiplies the value by in treatment markets."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.design == "geo") != (self.assignment is not None):
            raise ValueError("a geo experiment, and no other, needs assignment: the file from `geo design`")

    def covers(self, campaign: str) -> bool:
        return not self.campaigns or campaign in self.campaigns
