"""Rate models with terms that a test chooses."""

import numpy as np
from scipy.special import logit

from bidder.model.encoder import Feature
from bidder.model.rate_bundle import CampaignTerm, RateInputs, make_rate_bundle, write_rate_bundle
from training.rates.onnx_export import sum_graph


def rate_model(folder, rates, factors, event="clicks", variance=0.0):
    """``rates`` by campaign, and by feature and value, ``factors`` on the odds. Gives the version."""
    features = [Feature(name, list(values)) for name, values in factors.items()]
    terms = np.log([factor for values in factors.values() for factor in (1, *values.values())])
    campaigns = {name: CampaignTerm(float(logit(rate)), 0.0, rate) for name, rate in rates.items()}
    highest = sum(float(np.log(max(1, *values.values()))) for values in factors.values())
    inputs = RateInputs(event, features, campaigns, CampaignTerm(-4.0, 1.0, 0.02), highest)
    graph = sum_graph(np.column_stack([terms, np.full(len(terms), variance)]), len(features))
    bundle = make_rate_bundle(inputs, graph, {})
    write_rate_bundle(bundle, folder)
    return bundle.manifest.version


def with_odds(rate, factor):
    return factor * rate / (1 - rate + factor * rate)
