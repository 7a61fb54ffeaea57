"""What a sales-lift study found."""

from dataclasses import dataclass

from analysis.interval import Interval
from analysis.lift.effect import Effect, MethodOrAll, Model
from analysis.lift.models import Choice
from analysis.lift.overlap import ArmOverlap, CovariateBalance, Histogram
from analysis.lift.randomised import Exposure, Split
from analysis.lift.sensitivity import Sensitivity
from analysis.lift.table import Measure
from analysis.lift.terms import Estimand, target_arms
from bidlift.report import Result


@dataclass(frozen=True)
class LiftResult(Result):
    _report = "analysis.lift.report"

    method: MethodOrAll
    estimand: Estimand
    confidence_level: float
    outcome: str
    treatment: str
    levels: tuple[str, str]
    """Control, then treated, as in every pair here."""
    effects: dict[str, Effect]
    """By method. The first is the one that the result stands on: with "all", AIPW."""
    skipped: dict[str, str]
    """With "all", the methods that could not run, and why."""
    means: tuple[float, ...]
    overlap: tuple[ArmOverlap, ...]
    histograms: tuple[Histogram, ...]
    balance: tuple[CovariateBalance, ...]
    sensitivity: Sensitivity
    missing: dict[str, int]
    dropped_covariates: dict[str, str]
    poor_overlap: bool
    extrapolated: bool
    """Most rows of an arm have hardly any peers, so the estimate is the models' guess."""
    choice: Choice
    measure: Measure
    columns: dict[str, str]
    split: Split | None
    """Only for a holdout that was drawn by lot."""
    exposure: Exposure | None
    faults: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def model(self) -> Model:
        return self.effect.model

    @property
    def effect(self) -> Effect:
        return next(iter(self.effects.values()))

    @property
    def estimate(self) -> float:
        return self.effect.estimate

    @property
    def standard_error(self) -> float:
        return self.effect.standard_error

    @property
    def interval(self) -> Interval:
        return self.effect.interval

    @property
    def rows(self) -> int:
        return sum(arm.rows for arm in self.overlap)

    @property
    def target_rows(self) -> int:
        """How many rows the estimate is a mean over. Times the estimate, that gives the total lift."""
        return sum(self.overlap[arm].rows for arm in target_arms(self.estimand)) - self.effect.unmatched
