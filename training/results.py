"""What training hands back. It is apart from the trainer so that using it does not import PyTorch."""

from dataclasses import dataclass

from bidlift.report import Result
from training.evaluation.evaluate import Evaluation


@dataclass(frozen=True)
class Trained(Result):
    _report = "training.report"

    version: str
    family: str
    header: bool
    features: tuple[str, ...]
    rows: int
    contradictory_rows: int
    reason: str
    """Why this family was kept."""
    validation: Evaluation
    """On the latest rows, before the model took them in."""
    warnings: tuple[str, ...]
