"""Where an account stands: its limits, the room left under them, and its pace."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bidder.money.accounts import Account, Day
from bidder.money.pacing import Control, Goal, Pacer
from bidder.money.store.base import AccountTotals, Limit

NOTHING = AccountTotals()
_PARTS = 10**9
# However small its budget, a paced account that is on schedule may have this many bids out.
_FEWEST_PACED_BIDS = 8


class AccountLimits(NamedTuple):
    limits: list[Limit]
    room: int
    control: Control
    plan: str | None
    """A pacing schedule that the store should have."""


def budget_limits(account: Account, books: Mapping[str, AccountTotals], day: int) -> list[Limit]:
    """The account's own limit, then, for a copy, its campaign's."""
    whole = Limit(account.campaign, account.budget, account.daily_budget)
    if account.twin is None:
        return [whole]
    # The copies share what the campaign did not spend outside their experiment.
    campaign, own, twin = (books.get(key, NOTHING) for key in (account.campaign, account.key, account.twin))
    total = _part(account, account.budget - campaign.spent + own.spent + twin.spent)
    if account.daily_budget is None:
        return [Limit(account.key, total, None), whole]
    outside = campaign.days.get(day, 0) - own.days.get(day, 0) - twin.days.get(day, 0)
    return [Limit(account.key, total, _part(account, account.daily_budget - outside)), whole]


def left_of(account: Account, books: Mapping[str, AccountTotals], day: int) -> int:
    """What it has not spent, of its budget or of the day's if that is less."""
    totals = books.get(account.key, NOTHING)
    return budget_limits(account, books, day)[0].room(totals, day) + totals.out


def limits_of(
    account: Account, books: Mapping[str, AccountTotals], pacer: Pacer, day: Day, now: float
) -> AccountLimits:
    limits = budget_limits(account, books, day.number)
    control = Control()
    plan = None
    if account.even:
        totals, now = books.get(account.key, NOTHING), max(now, account.flight[0])
        control, plan = pacer.control(_goals(account, limits[0], totals, day, now), totals.plan, now)
        if control.headroom < math.inf:
            limits.append(Limit(account.key, totals.spent + _most_out(account, totals, control), None))
    room = min(limit.room(books.get(limit.account, NOTHING), day.number) for limit in limits)
    return AccountLimits(limits, room, control, plan)


def pacing_line(
    account: Account, books: Mapping[str, AccountTotals], day: Day, now: float, moments: Iterable[float]
) -> list[float]:
    """The day's spend at each moment, on the line that even pacing follows now."""
    totals = books.get(account.key, NOTHING)
    goals = _goals(account, budget_limits(account, books, day.number)[0], totals, day, now)
    pacer = Pacer()
    pacer.control(goals, totals.plan, now)
    return [max(0, totals.days.get(day.number, 0) + pacer.due(goals, moment)) for moment in moments]


def _part(account: Account, amount: int) -> int:
    return max(0, amount * round(account.share * _PARTS) // _PARTS)


def _goals(account: Account, limit: Limit, totals: AccountTotals, day: Day, now: float) -> list[Goal]:
    remaining = limit.total - totals.spent
    end = account.flight[1]
    goals = []
    if end < math.inf:
        goals.append(Goal(f"flight {account.budget} {account.share} {end}", remaining, end))
    # With neither an end nor a daily budget, the only period to spread the money over is today.
    if limit.daily is not None or not goals:
        today = (
            remaining if limit.daily is None else min(remaining, limit.daily - totals.days.get(day.number, 0))
        )
        end = min(end, day.end)
        goals.append(Goal(f"day {account.budget} {account.daily_budget} {account.share} {end}", today, end))
    return [goal for goal in goals if now < goal.end]


def _most_out(account: Account, totals: AccountTotals, control: Control) -> int:
    """What bids may hold, so that the part likely to be billed fits the headroom."""
    if control.headroom <= 0:
        return 0
    # Until holds have ended, every one is taken for a win.
    doubt = control.headroom / 10
    billed_share = min(1.0, (totals.spent + doubt) / (totals.released + doubt))
    return max(int(control.headroom / billed_share), _FEWEST_PACED_BIDS * account.full_bid)
