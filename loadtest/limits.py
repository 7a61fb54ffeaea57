"""Every run is bounded in count and in time."""

from bidlift.errors import InputError

MOST_SECONDS = 3600


def require_within(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} must be between {low:,} and {high:,}, not {value:,}.")
