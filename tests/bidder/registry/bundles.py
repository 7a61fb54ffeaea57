"""Different models for tests, made without training."""

from msgspec.structs import replace

from bidder.model.bundle import make_bundle, read_bundle, write_bundle
from tests.support import ROOT

FIXTURE = ROOT / "tests" / "fixtures" / "model-v1"


def rescaled(out, factor, source=FIXTURE):
    """Write a model that takes rival bids to be ``factor`` times what ``source`` does. Gives its version."""
    bundle = read_bundle(source)
    market = replace(bundle.manifest.market, price_scale=bundle.manifest.market.price_scale * factor)
    bundle = make_bundle(market, bundle.inputs, bundle.graph, bundle.manifest.metrics)
    write_bundle(bundle, out)
    return bundle.manifest.version
