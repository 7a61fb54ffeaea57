"""The sizes that the geo commands take. Past them comes a refusal, before any heavy work."""

MAX_ROWS = 10_000_000
MAX_GEOS = 20_000
MAX_CELLS = 20_000_000
"""Geos times periods, from the first date to the last."""

MAX_PAIRS = 5_000
MIN_PAIRS = 5
"""With fewer, even a clean sweep is too likely by chance for a 90% interval to have ends."""
ADVISED_PAIRS = 10

MAX_DESIGN_GEOS = 1_000
SIMULATIONS = 10, 100_000
MAX_AMOUNT = 1e30
