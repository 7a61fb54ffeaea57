"""The scheduled job that turns the bidder's logs into a better model, and never publishes a worse one."""

from training.retrain.job import retrain_model
from training.retrain.result import Retrained

__all__ = ["Retrained", "retrain_model"]
