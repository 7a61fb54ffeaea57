"""Each campaign's books as Prometheus gauges.

They are the store's totals, so every node gives the same figures, a repeated notice counts once, a restart
loses nothing, and a bid costs no more for being counted. Only configured campaigns appear.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

from bidder.money.accounts import NANOS, Account
from bidder.money.limits import NOTHING
from bidder.money.store.base import AccountTotals

MOST_CAMPAIGNS = 1000
# No campaign's id has brackets.
_OTHERS = "(others)"
_ABOUT = {
    "bids": "Bids so far, on all nodes.",
    "wins": "Bids that have had a win notice or a bill, on all nodes.",
    "impressions": "Bills so far, on all nodes.",
    "clicks": "Bids that have had a click, on all nodes.",
    "spend": "Billed so far, on all nodes.",
    "spend_today": "Billed for today's bids, on all nodes.",
    "budget": "The most that it ever spends.",
    "daily_budget": "The most that it spends in a day.",
    "pace": "What its value is multiplied by. 0 while it may not bid.",
}


def campaign_gauges(
    accounts: Iterable[Account], books: Mapping[str, AccountTotals], paces: Mapping[str, float], day: int
) -> str:
    """In the text format, written here because prometheus_client's sample objects would hold up the bids."""
    campaigns = []
    best_paces: dict[str, float] = {}
    for account in accounts:
        # In a split experiment only the copies bid.
        best_paces[account.campaign] = max(best_paces.get(account.campaign, 0), paces.get(account.key, 0))
        if account.twin is None:
            campaigns.append(account)
    campaigns.sort(key=lambda one: -one.budget)
    rows: dict[str, Mapping[str, float]] = {}
    others: Counter[str] = Counter()
    for rank, account in enumerate(campaigns):
        figures = _figures(account, books.get(account.key, NOTHING), day)
        if rank < MOST_CAMPAIGNS:
            rows[account.key] = figures | {"pace": best_paces[account.key]}
        else:
            figures.pop("daily_budget", None)
            others.update(figures)
    rows[_OTHERS] = others
    return "".join(_family(name, about, rows) for name, about in _ABOUT.items())


def _figures(account: Account, totals: AccountTotals, day: int) -> dict[str, float]:
    counts = {name: getattr(totals, name) for name in ("bids", "wins", "impressions", "clicks")}
    amounts = {
        "spend": totals.spent,
        "spend_today": totals.days.get(day, 0),
        "budget": account.budget,
        "daily_budget": account.daily_budget,
    }
    return counts | {name: amount / NANOS for name, amount in amounts.items() if amount is not None}


def _family(name: str, about: str, rows: Mapping[str, Mapping[str, float]]) -> str:
    metric = f"bidlift_campaign_{name}"
    samples = (f'{metric}{{campaign="{key}"}} {row[name]}\n' for key, row in rows.items() if name in row)
    return f"# HELP {metric} {about}\n# TYPE {metric} gauge\n{''.join(samples)}"
