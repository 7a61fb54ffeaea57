"""The sizes that the geo commands take. Past them comes a refusal, before any heavy work."""

from collections.abc import Mapping

from bidlift.errors import InputError

MAX_ROWS = 10_000_000
MAX_GEOS = 20_000
MAX_CELLS = 20_000_000
"""Geos times periods, from the first date to the last."""

MAX_PAIRS = 5_000
MIN_PAIRS = 5
"""With fewer, even a clean sweep is too likely by chance for a 90% interval to have ends."""
ADVISED_PAIRS = 10

MAX_UNPAIRED_GEOS = 2_000
MIN_CONTROLS = 5
MAX_SELECTED = 150

MAX_DESIGN_GEOS = 1_000
SIMULATIONS = 10, 100_000
MAX_AMOUNT = 1e30

Range = tuple[float, float, str]
AMOUNTS: Range = 1 / MAX_AMOUNT, MAX_AMOUNT, "a positive number"
PLAN_RANGES: dict[str, Range] = {
    "budget": AMOUNTS,
    "test_days": (1, 10_000, "from 1 to 10,000"),
    "target_iroas": AMOUNTS,
    "power": (0.5, 0.9999, "from 0.5 to 0.9999, such as 0.8"),
}
"""For the settings that `geo design` and `geo select` share: the least, the most, and those in words."""


def check_ranges(settings: object, ranges: Mapping[str, Range]) -> None:
    for name, (low, high, wanted) in ranges.items():
        if (value := getattr(settings, name)) is not None and not low <= value <= high:
            raise InputError(f"--{name.replace('_', '-')} must be {wanted}, not {value}.")
