"""Names for the kinds of array and seed that the geo modules pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Days = NDArray[np.datetime64]
Seed = int | np.random.Generator | None


def fixed_seed(rng: Seed) -> int:
    """A number that gives the same draws each time that it is used."""
    if isinstance(rng, int | np.integer):
        return int(rng)
    return int(np.random.default_rng(rng).integers(2**32))
