import numpy as np
import pytest
from scipy.special import expit


@pytest.fixture
def study():
    """A confounded study with a number, a flag and a category, and an effect of 2."""
    rng, rows = np.random.default_rng(0), 1_500
    x, z, flag = rng.normal(size=rows), rng.normal(size=rows), rng.random(rows) < 0.4
    region = rng.choice(["north", "south", "west"], rows)
    t = rng.random(rows) < expit(-0.7 + 0.6 * x + 0.5 * flag + 0.4 * (region == "west"))
    y = 20 + x + z + flag + 2 * (region == "west") + 2 * t + rng.normal(size=rows)
    return {"y": y, "t": t, "x": x, "z": z, "flag": flag, "region": region}
