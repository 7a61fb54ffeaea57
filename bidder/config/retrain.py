"""The [retrain] section."""

from typing import Annotated, Literal

import msgspec

from bidder.config.fields import Section

Hours = Annotated[float, msgspec.Meta(ge=0, le=24 * 366)]


class Retrain(Section, frozen=True, kw_only=True):
    window_days: Annotated[float, msgspec.Meta(gt=0, le=3660)] = 7
    recalibrate_minutes: Annotated[float, msgspec.Meta(gt=0, le=525_600)] = 60
    """The window of `bidlift recalibrate`."""
    holdout_share: Annotated[float, msgspec.Meta(ge=0.01, le=0.5)] = 0.2
    """The latest share of the window's rows, on which the new model meets the serving one."""
    min_rows: Annotated[int, msgspec.Meta(ge=200)] = 500
    family: Literal["auto", "lognormal", "grid", "binary"] = "auto"
    features: tuple[str, ...] | None = None
    rate_window_days: Annotated[float, msgspec.Meta(gt=0, le=3660)] | None = None
    """For the rate models, whose events are rare and slow. By default, window_days."""
    click_wait_hours: Hours | None = None
    conversion_wait_hours: Hours | None = None
    """An impression younger than its wait is left out. By default the wait is measured from the logs."""
    keep_versions: Annotated[int, msgspec.Meta(ge=2, le=1000)] = 20
