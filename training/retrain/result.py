"""What a run of retraining hands back."""

from dataclasses import dataclass
from typing import Literal

from bidder.model.rate_bundle import Event
from bidlift.report import Result
from training.evaluation.compare import Comparison
from training.rates.scores import RateScore
from training.retrain.drift import Drift

Outcome = Literal[
    "published", "would_publish", "kept", "too_little_data", "already_running", "superseded", "skipped"
]
FIXED = "expected_rate"
"""As an incumbent: no rate model."""


@dataclass(frozen=True, kw_only=True)
class RetrainedRates:
    """What became of the rate model of one event."""

    event: Event
    outcome: Outcome
    reason: str
    incumbent: str
    candidate: str | None = None
    impressions: int = 0
    """Those old enough to learn from."""
    too_young: int = 0
    wait_seconds: float | None = None
    held_out_impressions: int = 0
    against_serving: RateScore | None = None
    against_constant: RateScore | None = None
    warnings: tuple[str, ...] = ()

    @property
    def published(self) -> bool:
        return self.outcome == "published"


@dataclass(frozen=True, kw_only=True)
class Retrained(Result):
    _report = "training.retrain.report"

    title: str = "Retraining"
    outcome: Outcome
    reason: str
    incumbent: str
    """The version that served when the run began, such as "factor-0.7"."""
    candidate: str | None = None
    family: str | None = None
    rows: int = 0
    """Labelled bids in the window."""
    held_out_rows: int = 0
    comparison: Comparison | None = None
    drift: tuple[Drift, ...] = ()
    rates: tuple[RetrainedRates, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def published(self) -> bool:
        return self.outcome == "published"
