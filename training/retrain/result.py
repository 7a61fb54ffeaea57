"""What a run of retraining hands back."""

from dataclasses import dataclass
from typing import Literal

from bidlift.report import Result
from training.evaluation.compare import Comparison
from training.retrain.drift import Drift

Outcome = Literal["published", "would_publish", "kept", "too_little_data", "already_running", "superseded"]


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
    warnings: tuple[str, ...] = ()

    @property
    def published(self) -> bool:
        return self.outcome == "published"
