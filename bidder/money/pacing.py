"""Even pacing: a controller that lowers a campaign's value as its spend gets ahead of a straight line.

The pace is exp(-lead / response), where the lead is how many seconds ahead of schedule the spend is. The
lead sums the error in the rate of spending, so this is integral control of that rate. Its only state is
the schedule, which the store shares: every worker on every node works out the same pace.
"""

import math
from typing import NamedTuple

import msgspec

# Each is a share of the schedule's span, which counts as a day at most.
_RESPONSE = 0.01
"""The lead that divides the pace by e. It must be several times the delay from a bid to its bill."""
_EARLY = 0.01
"""How long before its end a schedule aims to finish, because the last holds slow the spending."""
_MOST_LEAD = 0.06
"""The lead at which bidding stops."""
_TOLERANCE = 0.0005
"""How far a worker's schedule may drift from the shared one before it is shared again."""
_LONGEST_SPAN = 86_400


class Schedule(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A straight line that reaches a budget at `finish`."""

    terms: str
    """The settings and the period that it was drawn for. Under others it is void."""
    finish: float
    span: float
    rate: float
    """Nanos a second."""

    @classmethod
    def drawn(cls, terms: str, end: float, now: float) -> "Schedule":
        span = min(end - now, _LONGEST_SPAN)
        return cls(terms, end - _EARLY * span, span, 0.0)

    def caught_up(self, remaining: int, now: float) -> "Schedule":
        """If the spend is behind, a steeper line from where it is: a backlog is spread, not rushed."""
        if now >= self.finish or remaining <= self.rate * (self.finish - now):
            return self
        return Schedule(self.terms, self.finish, self.span, remaining / (self.finish - now))

    def differs(self, shared: "Schedule | None", now: float) -> bool:
        if shared is None:
            return True
        return (self.rate - shared.rate) * (self.finish - now) > _TOLERANCE * self.span * self.rate

    def control(self, remaining: int, now: float) -> "Control":
        if now >= self.finish or self.rate <= 0:
            return Control()
        lead = max(0.0, self.finish - now - remaining / self.rate)
        headroom = max(0.0, _MOST_LEAD * self.span - lead) * self.rate
        return Control(math.exp(-lead / (_RESPONSE * self.span)), headroom, _RESPONSE * self.span / 50)


class Control(NamedTuple):
    pace: float = 1.0
    headroom: float = math.inf
    """How much more may be spent at once. It bounds a burst whose bills have not come yet."""
    steady: float = math.inf
    """For how many seconds the clock alone moves the pace by under 2%."""


class Goal(NamedTuple):
    """An amount to spread until a time."""

    terms: str
    remaining: int
    end: float


_schedules = msgspec.json.Decoder(list[Schedule]).decode


class Pacer:
    """Follows one account's schedules: the day's, the flight's, or both."""

    def __init__(self) -> None:
        self._own: dict[str, Schedule] = {}
        self._plan = ""
        self._shared: dict[str, Schedule] = {}

    def control(self, goals: list[Goal], plan: str, now: float) -> tuple[Control, str | None]:
        """The strictest control over the goals, and a plan to share if the store's `plan` is out of date."""
        if plan != self._plan:
            self._plan = plan
            self._shared = {one.terms: one for one in _schedules(plan or "[]")}
        self._own = {goal.terms: self._schedule(goal, now) for goal in goals}
        controls = [self._own[goal.terms].control(goal.remaining, now) for goal in goals]
        stale = any(one.differs(self._shared.get(terms), now) for terms, one in self._own.items())
        new_plan = msgspec.json.encode(list(self._own.values())).decode() if stale else None
        return Control(*map(min, zip(Control(), *controls, strict=True))) if goals else Control(), new_plan

    def due(self, goals: list[Goal], moment: float) -> float:
        """After `control`: how much more the strictest line has spent by then. Negative if it is less."""
        lines = ((goal.remaining, self._own[goal.terms]) for goal in goals)
        return min((left - one.rate * max(0, one.finish - moment) for left, one in lines), default=0.0)

    def _schedule(self, goal: Goal, now: float) -> Schedule:
        known = [one for one in (self._shared.get(goal.terms), self._own.get(goal.terms)) if one]
        schedule = (
            max(known, key=lambda one: one.rate) if known else Schedule.drawn(goal.terms, goal.end, now)
        )
        return schedule.caught_up(goal.remaining, now)
