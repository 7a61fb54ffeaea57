"""Connections to the two kinds of store, which money and published models share."""

from bidlift.errors import BidliftError

TIMEOUT_SECONDS = 5.0


class StoreUnavailable(BidliftError):  # noqa: N818
    """The store did not confirm a call. It may or may not have carried it out."""


class StoreRefused(StoreUnavailable):
    """Waiting will not help: the password, the permissions, the URL or the format is wrong."""
