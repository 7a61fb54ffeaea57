"""From an opportunity to a bid: model bundles, their inference, and the search for the best price."""

from bidder.model.inference import Model, compile_kernels, load_model
from bidder.model.policy import ConstantFactor, Policy

__all__ = ["ConstantFactor", "Model", "Policy", "compile_kernels", "load_model"]
