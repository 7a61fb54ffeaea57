"""A selection of markets as it is stored in design.json."""

from datetime import date
from typing import Literal

import msgspec

from analysis.geo.panels.units import Units
from bidlift.designs import FORMAT_VERSIONS, Kind
from bidlift.report import Result


class SelectionSettings(msgspec.Struct, frozen=True, kw_only=True):
    """What was asked for."""

    markets: int
    test_days: int
    kind: Kind
    include: tuple[str, ...]
    never_treat: tuple[str, ...]
    exclude: tuple[str, ...]
    min_share: float | None
    max_share: float | None
    budget: float | None
    target_iroas: float | None
    power: float
    confidence: float
    seed: int


class SelectedGeo(msgspec.Struct, frozen=True):
    geo: str
    assignment: Literal["treatment", "control", "excluded"]
    response: float
    """What it is expected to have, untreated, over a period as long as the test."""
    budget: float | None


class Rehearsal(msgspec.Struct, frozen=True):
    """A shortlist that was ranked on the dates before these, and tried on these."""

    start: date
    end: date
    rmse: float


class EarlierFit(msgspec.Struct, frozen=True):
    """The treated geos' total and its counterfactual, in every period that the selection used."""

    unit: str
    dates: tuple[date, ...]
    actual: tuple[float, ...]
    counterfactual: tuple[float, ...]


class Selection(Result, msgspec.Struct, frozen=True, kw_only=True):
    """The markets to treat in an unpaired test. Errors and lifts are shares of their response."""

    _report = "analysis.geo.unpaired.selection.report"

    format_version: int = FORMAT_VERSIONS["unpaired"]
    design: Literal["unpaired"] = "unpaired"
    settings: SelectionSettings
    treated: tuple[str, ...]
    rmse: float
    minimum_detectable_lift: float
    response_share: float
    """The treated geos' share of the response of all geos that were not excluded."""
    expected_response: float
    minimum_detectable_iroas: float | None
    """With the budget in the settings."""
    budget_needed: float | None
    """To detect the target iROAS in the settings."""
    rehearsals: tuple[Rehearsal, ...]
    groups_ranked: int
    assignment: tuple[SelectedGeo, ...]
    shortlist: tuple[tuple[int, ...], ...]
    """The groups among which the lot was drawn, best first, as positions in ``assignment``."""
    history: EarlierFit
    units: Units
    columns: dict[str, str]
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
