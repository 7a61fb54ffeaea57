"""A loaded rate model: log odds = the campaign's own term + one shared term for each feature's value."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bidder.model.bundle import damaged
from bidder.model.encoder import Codes, Encoder, Feature, Inputs
from bidder.model.maximise import Floats
from bidder.model.rate_bundle import RateBundle, read_rate_bundle
from bidder.model.runtime import open_session

_GRAPH_ROWS = 4096
_CHECKED_ROWS = 64


class RateModel:
    """The chance of a click, or of a conversion, on an impression. Get one from `load_rates`.

    The graph is a sum with one term for each feature. So onnxruntime is asked for every term once, here,
    and a bid only adds them up. That is quick enough to do while the campaign is still being chosen.
    """

    def __init__(self, bundle: RateBundle) -> None:
        self.version = bundle.manifest.version
        self.event = bundle.inputs.event
        self.family = "logistic"
        self.features = tuple(feature.name for feature in bundle.inputs.features)
        self.metrics = bundle.manifest.metrics
        self.inputs = bundle.inputs
        self.encoder = rate_encoder(bundle.inputs.features)
        self._run = open_session(bundle.graph).run
        self._terms, self._variances = self._tabulate().T.tolist()

    def shift(self, features: Mapping[str, str]) -> float:
        """What these features add to a campaign's log odds, before `RateInputs.highest_shift` limits it."""
        get = features.get
        terms = self._terms
        total: float = 0.0
        for name, book in self.encoder.books:
            total += terms[book[get(name)]]
        return total

    def variance(self, features: Mapping[str, str]) -> float:
        """Of the shift."""
        total: float = sum(self._variances[book[features.get(name)]] for name, book in self.encoder.books)
        return total

    def log_odds(self, campaigns: Sequence[str], codes: Codes) -> Floats:
        """For many rows at once. A campaign that the model has not seen takes the pooled term."""
        known, pooled = self.inputs.campaigns, self.inputs.pooled
        own = np.array([known.get(campaign, pooled).log_odds for campaign in campaigns])
        return np.asarray(own + np.minimum(self._outputs(codes)[:, 0], self.inputs.highest_shift))

    def _outputs(self, codes: Codes) -> Floats:
        """The shift and its variance, for each row of the features' codes."""
        if not codes.size:
            return np.zeros((len(codes), 2))
        parts = (codes[start : start + _GRAPH_ROWS] for start in range(0, len(codes), _GRAPH_ROWS))
        outputs = [self._run(None, {"codes": np.ascontiguousarray(part, np.int32)})[0] for part in parts]
        return np.concatenate(outputs, dtype=np.float64)

    def _tabulate(self) -> Floats:
        """Each code's share of the graph's outputs."""
        sizes = np.array([feature.size for feature in self.inputs.features], np.int32)
        if not len(sizes):
            return np.zeros((0, 2))
        every = np.arange(sizes.sum(), dtype=np.int32)
        table = self._outputs(np.repeat(every[:, None], len(sizes), axis=1)) / len(sizes)
        trial = sizes.cumsum() - 1 - np.arange(_CHECKED_ROWS)[:, None] % sizes
        if table.shape[1] != 2 or not np.allclose(table[trial].sum(axis=1), self._outputs(trial), atol=1e-4):
            raise ValueError("the graph is not a sum of one term for each feature")
        return table


def rate_encoder(features: Sequence[Feature]) -> Encoder:
    """The price model's encoder, except that a missing value may have a code of its own."""
    encoder = Encoder(Inputs(features))
    for _, book in encoder.books:
        book["unknown"] = book[""]
    return encoder


def load_rates(path: str | Path) -> RateModel:
    return rates_of(read_rate_bundle(Path(path)), path)


def rates_of(bundle: RateBundle, path: str | Path) -> RateModel:
    try:
        return RateModel(bundle)
    except Exception as error:  # onnxruntime's errors share no narrower base.
        raise damaged(path, " ".join(str(error).split())) from error
