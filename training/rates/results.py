"""What training hands back. It is apart from the trainer so that using it does not import PyTorch."""

from dataclasses import dataclass

from bidder.model.rate_bundle import Event
from bidlift.report import Result
from training.rates.evaluate import RateEvaluation

MIN_EVENTS = 20


@dataclass(frozen=True)
class TrainedRates(Result):
    _report = "training.rates.report"

    version: str
    event: Event
    features: tuple[str, ...]
    impressions: float
    events: float
    penalty: float
    """Infinite if the features did not help, so that each campaign has one constant rate."""
    timed: bool
    validation: RateEvaluation
    """On the latest fifth, or a random fifth without times, before the model took them in."""
    warnings: tuple[str, ...]
