"""Which columns play which part in a study, named as the table names them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from analysis.lift.arms import Level
from bidlift.errors import InputError, listing
from bidlift.tables import Column, Table

MOST_COVARIATES = 200
_MOST_NAME_PARTS = 4


@dataclass(frozen=True)
class Question:
    outcome: str
    treatment: str
    treated: Level | None
    control: Level | None
    covariates: Sequence[str]
    outcome_covariates: Sequence[str]
    categorical: Sequence[str]
    weight: str | None
    exposure: str | None
    randomised: float | None
    """The share of rows that the lot was to treat."""

    @property
    def all_covariates(self) -> list[str]:
        return list(dict.fromkeys([*self.covariates, *self.outcome_covariates]))

    @property
    def single_roles(self) -> dict[str, str]:
        """The column in each role that takes one."""
        roles = {role: getattr(self, role) for role in ("outcome", "treatment", "weight", "exposure")}
        return {role: name for role, name in roles.items() if name is not None}

    def columns(self) -> dict[str, str]:
        """Each role, and what filled it. Several columns are listed as their flag would list them."""
        lists = {"covariates": self.covariates}
        if self.outcome_covariates != self.covariates:
            lists["outcome_covariates"] = self.outcome_covariates
        return self.single_roles | {role: ",".join(names) for role, names in lists.items() if names}


def named_column(role: str, name: str) -> Column:
    return Column(role, "auto", allow_empty=True, name=name)


def resolve(source: Table, question: Question) -> Question:
    """Spell each name as the table does. One that it lacks is left for the reader to refuse."""

    def header(name: str) -> str:
        return source.find(named_column("covariate", str(name))) or str(name)

    def headers(names: Sequence[str]) -> list[str]:
        if isinstance(names, str):
            raise InputError(f"Give covariates as a list of names, such as [{names!r}].")
        return list(dict.fromkeys(map(header, _rejoined(source, list(map(str, names))))))

    question = replace(
        question,
        outcome=header(question.outcome),
        treatment=header(question.treatment),
        weight=question.weight and header(question.weight),
        exposure=question.exposure and header(question.exposure),
        covariates=headers(question.covariates),
        outcome_covariates=headers(question.outcome_covariates),
        categorical=headers(question.categorical),
    )
    _check_names(question)
    return question


def _rejoined(source: Table, names: Sequence[str]) -> Iterator[str]:
    """A flag's list is split at commas, which also cuts up a name such as "Sales, last year"."""
    at = 0
    while at < len(names):
        joined = (",".join(names[at : at + parts]) for parts in range(1, _MOST_NAME_PARTS + 1))
        found = (
            parts for parts, name in enumerate(joined, 1) if source.find(named_column("covariate", name))
        )
        parts = next(found, 1)
        yield ",".join(names[at : at + parts])
        at += parts


def _check_names(question: Question) -> None:
    covariates, roles = question.all_covariates, question.single_roles
    if len(covariates) > MOST_COVARIATES:
        raise InputError(f"There are {len(covariates):,} covariates, and the limit is {MOST_COVARIATES}.")
    for one, other in combinations(roles, 2):
        if roles[one] == roles[other]:
            raise InputError(f"The column {roles[one]!r} cannot be both the {one} and the {other}.")
    for part, name in roles.items():
        if name in covariates:
            raise InputError(f"The {part} {name!r} cannot be a covariate too. Take it out of the covariates.")
    if strays := [repr(name) for name in question.categorical if name not in covariates]:
        raise InputError(f"--categorical names {listing(strays)}, but the covariates do not. Add it to them.")
