"""Choosing one of the candidate designs, under the user's limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from analysis.geo.design.stored import Candidate, Settings
from bidlift.errors import InputError
from bidlift.report import number, percent

DEFAULT_COVERAGE = 0.5
DEFAULT_GEO_SHARE = 0.8
"""Where a few giants hold most of the response, this share of the geos is broad enough without them."""


@dataclass(frozen=True)
class _Limit:
    flag: str
    bound: float
    figure: str
    at_most: bool

    def value(self, candidate: Candidate) -> float:
        value: float | None = getattr(candidate, self.figure)
        return math.inf if value is None else value

    def allows(self, candidate: Candidate) -> bool:
        return self.value(candidate) <= self.bound if self.at_most else self.value(candidate) >= self.bound

    def __str__(self) -> str:
        return f"{self.flag} {self.bound:g}"


class _LimitError(InputError):
    def __init__(self, message: str, figure: str, nearest: Candidate) -> None:
        super().__init__(message)
        self.figure = figure
        self.nearest = nearest


def choose_by_power(
    candidates: Sequence[Candidate], settings: Settings, detectable: Callable[[Candidate], float | None]
) -> tuple[list[Candidate], Candidate, list[str]]:
    """The candidates with their detectable iROAS corrected, the choice, and warnings.

    ``detectable`` is too slow to run for every candidate. So the others' figures are scaled like those that
    it gave, and the choice is made again until it falls on one whose figure is its own.
    """
    known: dict[int, float | None] = {}
    while True:
        scaled = _scaled(candidates, known)
        try:
            chosen, warnings = choose(scaled, settings)
        except _LimitError as error:
            chosen = error.nearest
            if error.figure != "minimum_detectable_iroas" or chosen.pairs in known:
                raise InputError(str(error)) from None
        if chosen.pairs in known:
            return scaled, chosen, warnings
        known[chosen.pairs] = detectable(chosen)


def _scaled(candidates: Sequence[Candidate], known: dict[int, float | None]) -> list[Candidate]:
    ratios = {
        one.pairs: found / one.minimum_detectable_iroas
        for one in candidates
        if (found := known.get(one.pairs)) and one.minimum_detectable_iroas
    }

    def figure(one: Candidate) -> float | None:
        if one.pairs in known or not ratios or one.minimum_detectable_iroas is None:
            return known.get(one.pairs, one.minimum_detectable_iroas)
        return one.minimum_detectable_iroas * ratios[min(ratios, key=lambda pairs: abs(pairs - one.pairs))]

    return [replace(one, minimum_detectable_iroas=figure(one)) for one in candidates]


def choose(candidates: Sequence[Candidate], settings: Settings) -> tuple[Candidate, list[str]]:
    """The least RMSE within the limits, with warnings.

    With no limit on size that would be the fewest and smallest geos, which cannot absorb a budget. So the
    choice is then among the broad designs.
    """
    allowed = [one for one in candidates if one.rmse is not None]
    if not allowed:
        raise InputError(
            "No design could be evaluated: in some assignments the treated geos have no spend to go by. "
            "Choose another --evaluation-start, or leave out the spend column to use the response instead."
        )
    allowed = _within_limits(allowed, settings)
    if settings.kind == "go-dark":
        # Geos cannot withhold more than they spend.
        allowed = [one for one in allowed if (one.usual_spend or 0) >= settings.budget] or allowed
    if settings.max_budget_share is None and settings.min_coverage is None:
        enough = DEFAULT_GEO_SHARE * max(one.pairs for one in candidates)
        broad = [one for one in allowed if one.coverage >= DEFAULT_COVERAGE or one.pairs >= enough]
        if not broad:
            widest = max(allowed, key=lambda one: one.coverage)
            return widest, [
                f"The broadest design within the limits covers only {percent(widest.coverage, 0)} of the "
                "response. Check that its geos can absorb the budget."
            ]
        allowed = broad
    return min(allowed, key=lambda one: (one.rmse, -one.pairs)), []


def _within_limits(allowed: list[Candidate], settings: Settings) -> list[Candidate]:
    met: list[_Limit] = []
    for limit in _limits(settings):
        if not any(map(limit.allows, allowed)):
            nearest = (min if limit.at_most else max)(allowed, key=limit.value)
            together = f" together with {' and '.join(map(str, met))}" if met else ""
            change = {"budget_share": "lower the budget", "coverage": "allow more pairs"}
            remedy = change.get(limit.figure, "raise the budget")
            raise _LimitError(
                f"No design meets {limit}{together}. The nearest is {number(limit.value(nearest), 3)}, with "
                f"{nearest.pairs} pairs. Loosen the limit, or {remedy}.",
                limit.figure,
                nearest,
            )
        allowed = [one for one in allowed if limit.allows(one)]
        met.append(limit)
    return allowed


def _limits(settings: Settings) -> list[_Limit]:
    given = (
        ("--min-coverage", settings.min_coverage, "coverage", False),
        ("--max-budget-share", settings.max_budget_share, "budget_share", True),
        ("--max-detectable-iroas", settings.max_detectable_iroas, "minimum_detectable_iroas", True),
    )
    return [_Limit(flag, bound, figure, most) for flag, bound, figure, most in given if bound is not None]
