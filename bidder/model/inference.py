"""A loaded model: features through onnxruntime, then the compiled search."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bidder.model import maximise
from bidder.model.adjustments import level_tables
from bidder.model.bundle import Bundle, damaged, read_bundle
from bidder.model.encoder import Codes, Encoder, Inputs
from bidder.model.maximise import Floats, Outputs, best_quotes, layer_chances
from bidder.model.policy import jittered, sometimes_raised
from bidder.model.runtime import load_runtime, open_session
from bidlift.errors import InputError


class _Family(NamedTuple):
    kind: int
    explore: Callable[[float, float, float, random.Random], float]


FAMILIES = {
    "lognormal": _Family(maximise.LOGNORMAL, jittered),
    "grid": _Family(maximise.GRID, sometimes_raised),
    "binary": _Family(maximise.LOGLOGISTIC, jittered),
}
_OUTPUTS = ["outputs"]
# The graph copies a row of its table for each field of each row, and onnxruntime keeps its peak memory.
_GRAPH_ROWS = 64


class Model:
    """A trained model, as a `Policy`. Get one from `load_model`."""

    def __init__(self, bundle: Bundle) -> None:
        market = bundle.manifest.market
        self.version = bundle.manifest.version
        self.family = market.family
        self.features = tuple(feature.name for feature in bundle.inputs.features)
        self.header = market.header
        self.metrics = bundle.manifest.metrics
        self.inputs = bundle.inputs
        self.encoder = Encoder(bundle.inputs)
        kind, self._explore = FAMILIES[market.family]
        self.adjustments = adjusted = market.adjusted
        levels = level_tables(adjusted.levels, self.encoder, sum(bundle.inputs.sizes))
        grid = np.array(market.grid, np.float64)
        self._market = (kind, grid, math.log(market.price_scale), market.header, *levels)
        self._bidding = (market.optimism, adjusted.margin, adjusted.logged_factor, adjusted.pull)
        self._run = open_session(bundle.graph).run
        # The compiled code does not check bounds, so the graph is held to the manifest once, here.
        last_codes = np.cumsum([bundle.inputs.sizes], axis=1, dtype=np.int32) - 1
        outputs = self.outputs(last_codes, np.ones((2, 1)))
        if outputs.shape != (1, 4 + len(market.grid)) or not np.isfinite(outputs).all():
            raise ValueError("the graph's outputs do not fit the manifest")

    def quote(
        self, features: Sequence[Mapping[str, str]], values: Sequence[float], floors: Sequence[float]
    ) -> Floats:
        prices = np.array((values, floors), np.float64)
        if len(features) != len(values):
            raise InputError("Give one value and one floor for each set of features.")
        return self.quote_coded(self.encoder.codes(features), prices)

    def quote_coded(self, codes: Codes, prices: Floats) -> Floats:
        return self.best(self.outputs(codes, prices), prices, codes)

    def explore(self, bid: float, value: float, floor: float, rng: random.Random) -> float:
        return self._explore(bid, value, floor, rng)

    def outputs(self, codes: Codes, prices: Floats) -> Outputs:
        """Run the graph. ``prices`` has two rows: the values and the floors."""
        if len(codes) > _GRAPH_ROWS:
            parts = (slice(start, start + _GRAPH_ROWS) for start in range(0, len(codes), _GRAPH_ROWS))
            return np.concatenate([self.outputs(codes[part], prices[:, part].copy()) for part in parts])
        feed = {"codes": codes, "numbers": self.encoder.numbers(prices, codes)}
        outputs: Outputs = self._run(_OUTPUTS, feed, None)[0]
        return outputs

    def best(self, outputs: Outputs, prices: Floats, codes: Codes) -> Floats:
        """What `quote` gives, for rows that have been through the graph."""
        return best_quotes(*self._market, *self._bidding, outputs, prices, codes)

    def chances(self, outputs: Outputs, floors: Floats, codes: Codes, bids: Floats) -> tuple[Floats, Floats]:
        """The chance of winning the exchange's auction, and then the header's, at each of a row's bids."""
        return layer_chances(*self._market, outputs, floors, codes, np.ascontiguousarray(bids))


def load_model(path: str | Path) -> Model:
    """Open a model that `train_model` wrote. It is compiled and warm, and holds no file open.

    Args:
        path: The model's folder.

    >>> import bidlift
    >>> features, values, floors = [{"domain": "site-1.example"}], [4.0], [0.5]
    >>> bid, win_probability, surplus = bidlift.load_model("model").quote(features, values, floors)[0]
    >>> bool(0.5 <= bid < 4.0)
    True
    """
    return model_of(read_bundle(Path(path)), path)


def model_of(bundle: Bundle, path: str | Path) -> Model:
    if (family := bundle.manifest.market.family) not in FAMILIES:
        raise InputError(f"The model {path} is of the family {family!r}, which is newer. Upgrade bidlift.")
    compile_kernels()
    try:
        return Model(bundle)
    except Exception as error:  # onnxruntime's errors share no narrower base.
        raise damaged(path, " ".join(str(error).split())) from error


def compile_kernels() -> None:
    """Compile the search for every family. A server calls this before it takes its first request."""
    load_runtime()
    prices = np.zeros((2, 1))
    encoder = Encoder(Inputs(features=()))
    codes = encoder.codes([{}])
    encoder.numbers(prices, codes)
    market = (maximise.LOGNORMAL, np.zeros(0), 0.0, False, *level_tables((), encoder, 1))
    best_quotes(*market, 0.0, 0.0, 0.0, 0.0, np.zeros((1, 4), np.float32), prices, codes)
    maximise.on_tick(1.0, 1.0, 0.0)
