"""The TOML file that lists a team's experiments. Its keys are the flags of `ab`, `lift` and `geo analyze`."""

from collections import Counter
from datetime import date
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from analysis.geo.method_names import AnyMethod
from analysis.lift.effect import MethodOrAll, ModelOrAuto
from bidlift.tables.spec import DateOrder, DecimalName, ReadOptions

MOST_EXPERIMENTS = 200

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Note = Annotated[str, Meta(max_length=5_000)]
File = Annotated[str, Meta(min_length=1)]
Share = Annotated[float, Meta(gt=0, lt=1)]
Level = str | bool | int | float


class _Entry(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="kind"):
    name: Name
    note: Note = ""
    planned_end: date | None = None
    confidence: Share = 0.95
    seed: Annotated[int, Meta(ge=0, lt=2**32)] | None = None
    columns: dict[str, str | list[str]] = msgspec.field(default_factory=dict)
    sheet: str | int | None = None
    decimal: DecimalName | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(self.columns, self.sheet, self.decimal, self.date_order, self.encoding)


class BudgetEntry(_Entry, frozen=True, kw_only=True, tag="budget"):
    table: File
    design: Literal["shared", "split"] | None = None
    bandwidth: float | Literal["auto"] = 0.1
    propensity: bool = True
    test_share: Share | None = None
    experiment: str | None = None
    test: Level | None = None
    control: Level | None = None
    start: date | None = None
    through: date | None = None


class LiftEntry(_Entry, frozen=True, kw_only=True, tag="lift"):
    table: File
    outcome: str
    treatment: str
    covariates: list[str] | None = None
    treated: Level | None = None
    control: Level | None = None
    outcome_covariates: list[str] | None = None
    categorical: tuple[str, ...] = ()
    estimand: Literal["att", "ate"] = "att"
    method: MethodOrAll = "aipw"
    model: ModelOrAuto = "auto"
    weight: str | None = None
    randomised: Share | None = None
    exposure: str | None = None
    ratio: int | None = None
    levels: int | None = None
    quantiles: Literal["treated", "all"] = "treated"


class GeoEntry(_Entry, frozen=True, kw_only=True, tag="geo"):
    # Optional here, so that an entry still waiting for its sales fails alone, and says why.
    table: File | None = None
    test_start: date
    test_end: date
    cooldown_end: date | None = None
    assignment: File | None = None
    treated: str | list[str | int] | None = None
    method: AnyMethod | None = None
    spend: File | list[File] | None = None
    trim_rate: float | None = None
    go_dark: bool = False
    """As `--kind go-dark`, since `kind` here is that of the experiment."""
    week_ending: bool = False
    confidence: Share = 0.9


Entry = BudgetEntry | LiftEntry | GeoEntry


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    experiments: Annotated[list[Entry], Meta(min_length=1, max_length=MOST_EXPERIMENTS)]
    title: Name = "Experiment readout"
    note: Note = ""

    def __post_init__(self) -> None:
        name, count = Counter(entry.name for entry in self.experiments).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} experiments are named {name!r}. Give each its own name.")
