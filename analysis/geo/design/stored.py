"""A design as it is stored in design.json."""

from datetime import date
from pathlib import Path
from typing import Literal

import msgspec

from analysis.geo.panels.units import Units
from analysis.geo.unpaired.selection.stored import Selection
from bidlift.designs import Kind as Kind
from bidlift.designs import read_design
from bidlift.report import Result
from bidlift.wording import with_flags

Pairing = Literal["optimal", "rank"]
PairingPeriod = Literal["day", "week", "month"]


class Settings(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What was asked for."""

    budget: float
    test_days: int
    kind: Kind
    pairs: int | None
    pairing: Pairing
    pairing_period: PairingPeriod
    simulations: int
    exclude: tuple[str, ...]
    max_budget_share: float | None
    min_coverage: float | None
    max_detectable_iroas: float | None
    target_iroas: float | None
    power: float
    confidence: float
    seed: int
    weekly_looks: bool = False


class Candidate(msgspec.Struct, frozen=True):
    """The best design with this many pairs. A figure that could not be worked out is None."""

    pairs: int
    rmse: float | None
    rmse_error: float | None
    """The Monte Carlo standard error of the RMSE."""
    minimum_detectable_iroas: float | None
    budget_share: float | None
    """The budget over one arm's response in the evaluation period."""
    coverage: float
    """The paired geos' share of the response of all geos that were not excluded."""
    usual_spend: float | None
    """What one arm spends in a period as long as the test, if the panel has spend."""


class AssignedGeo(msgspec.Struct, frozen=True, omit_defaults=True):
    geo: str
    pair: int | None
    assignment: Literal["treatment", "control", "excluded"]
    response: float
    """Over the evaluation period."""
    budget: float | None = None
    """A treated geo's part of the budget."""


class AssignmentBalance(msgspec.Struct, frozen=True):
    """How the assignment passed its checks. The latest period is as long as the test, and ends the panel."""

    draws: int
    treatment_larger: int
    """Pairs whose treatment geo had the larger response in the latest period."""
    control_larger: int
    latest_iroas: float
    """What the assignment finds in the latest period with simulated spend, where the truth is zero."""
    evaluation_iroas: float


class Target(msgspec.Struct, frozen=True):
    iroas: float
    simulated_power: float
    budget_needed: float | None


class PretestResponse(msgspec.Struct, frozen=True):
    """Each arm's total response in every period of the panel that has rows."""

    unit: str
    dates: tuple[date, ...]
    treatment: tuple[float, ...]
    control: tuple[float, ...]


class Design(Result, msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    _report = "analysis.geo.design.report"

    format_version: int
    settings: Settings
    evaluation_start: date
    evaluation_end: date
    spend_proxy: Literal["spend", "response"]
    candidates: tuple[Candidate, ...]
    chosen: Candidate
    simulated_power: float
    """The chance of detecting the minimum detectable iROAS, by simulation instead of the normal curve."""
    target: Target | None
    balance: AssignmentBalance
    assignment: tuple[AssignedGeo, ...]
    history: PretestResponse
    warnings: tuple[str, ...]
    faults: tuple[str, ...] = ()
    columns: dict[str, str] = {}
    units: Units = Units()

    def pairs(self) -> list[tuple[AssignedGeo, AssignedGeo]]:
        """Each pair's treatment and control geo, in the order of their numbers."""
        treatment, control = (
            sorted((geo for geo in self.assignment if geo.assignment == arm), key=lambda geo: geo.pair or 0)
            for arm in ("treatment", "control")
        )
        return list(zip(treatment, control, strict=True))


def encode_design(design: Design | Selection) -> str:
    return msgspec.json.format(msgspec.json.encode(design, enc_hook=with_flags)).decode() + "\n"


def load_design(path: Path | str) -> Design | Selection:
    """Read a design that `save_design`, ``bidlift geo design`` or ``bidlift geo select`` wrote.

    Args:
        path: A design.json, or its folder.

    >>> import bidlift
    >>> past = "examples/geo-pretest.csv"
    >>> design = bidlift.design_experiment(past, budget=60_000, test_days=28, pairs=20)
    >>> bidlift.save_design(design, "design")
    >>> bidlift.load_design("design") == design
    True
    """
    path = Path(path) / "design.json" if Path(path).is_dir() else Path(path)
    return read_design(path, paired=Design, unpaired=Selection)
