"""What `status` tells an operator about money that is not being spent, or not being counted."""

import math
from collections.abc import Mapping

from bidder.config import Config
from bidder.money.accounts import Account, Day, accounts_of
from bidder.money.limits import NOTHING, left_of, limits_of
from bidder.money.pacing import Pacer
from bidder.money.store.base import Books
from bidder.money.unbilled import unbilled_warnings
from bidder.money.waiting import waiting_files, waiting_folder
from bidlift.errors import listing

WENT_BACK = (
    "The books went backwards: the store has lost bills or leases that it had confirmed. No node bids until "
    "`bidlift reconcile --apply` has rebuilt them from every node's logs, or `bidlift reconcile "
    "--accept-loss` is run."
)
# Open bids starve a campaign well before they hold everything, since a refill then comes too late.
_STARVED_SHARE = 0.8
# Running out with less than this share of the day or the flight to go is not worth a warning.
_EARLY_SHARE = 0.1


def store_warnings(config: Config, books: Books, now: float) -> list[str]:
    found = [WENT_BACK] if books.went_back else []
    day = Day.at(now, config.server.zone).number
    left = {account.key: left_of(account, books.totals, day) for account in accounts_of(config)}
    found += unbilled_warnings(config, books.notes, lambda campaign: left.get(campaign, 0), now)
    state = config.server.state_folder
    if waiting_files(state):
        found.append(
            f"Bills that came while the store was away wait in {waiting_folder(state)}, and are not in these "
            "figures. This node books them when it runs."
        )
    return [*found, *books.warnings]


def campaign_warnings(config: Config, books: Books, held: Mapping[str, int], now: float) -> list[str]:
    day = Day.at(now, config.server.zone)
    running = [account for account in accounts_of(config) if account.runs(now)]
    found = []
    if starved := [one.key for one in running if _is_starved(one, books, held.get(one.key, 0), day, now)]:
        found.append(
            f"Starved by open bids, which hold nearly all that may be bid for now: {listing(starved)}. "
            + _hold_remedy(config)
        )
    if early := [one.key for one in running if _ran_out_early(one, books, day, now)]:
        found.append(
            f"Out of money with much of the day or the flight to go: {listing(early)}. "
            '`asap` pacing buys the first impressions at full value. Set pacing = "even" to spread the '
            "budget over cheaper ones."
        )
    return found


def _is_starved(account: Account, books: Books, held: int, day: Day, now: float) -> bool:
    if left_of(account, books.totals, day.number) < account.full_bid:
        return False
    limits = limits_of(account, books.totals, Pacer(), day, now)
    allowed = limits.room + books.totals.get(account.key, NOTHING).out
    # A campaign that is ahead of its line is allowed little or nothing, and its holds are not the cause.
    return limits.control.pace > 0.5 and held > 0 and held >= _STARVED_SHARE * allowed


def _hold_remedy(config: Config) -> str:
    formats = {creative.format for campaign in config.campaigns for creative in campaign.creatives}
    holds = {
        name: max(waits)
        for name, exchange in config.exchanges.items()
        if (waits := [exchange.hold(media) for media in formats if exchange.win_notice(media) is None])
    }
    if not holds:
        return "Shorten win_notice_seconds or hold_seconds as far as the exchanges' delays allow."
    return (
        f"At {listing(holds)}, a bid that loses without a notice holds its price for up to "
        f"{max(holds.values()):,.0f} seconds. If win notices from there are dependable, "
        "set win_notice_seconds."
    )


def _ran_out_early(account: Account, books: Books, day: Day, now: float) -> bool:
    totals = books.totals.get(account.key, NOTHING)
    if account.even or not totals.spent or left_of(account, books.totals, day.number) >= account.full_bid:
        return False
    start, end = account.flight
    # A flight without both ends is judged by the day.
    span = end - start if math.isfinite(end - start) else day.end - day.start
    if account.budget - totals.spent < account.full_bid:
        return math.isfinite(end) and end - now > _EARLY_SHARE * span
    today = totals.days.get(day.number, 0)
    return today > 0 and min(end, day.end) - now > _EARLY_SHARE * min(span, day.end - day.start)
