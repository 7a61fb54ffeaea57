"""What every part of bidlift shares: errors, the table reader, report pages and the root command."""

from bidlift.errors import BidliftError, InputError

__all__ = ["BidliftError", "InputError"]
