"""The [retrain] section."""

from bidder.config.fields import Positive, Section


class Retrain(Section, frozen=True, kw_only=True):
    window_days: Positive = 7
