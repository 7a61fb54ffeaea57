"""Budgets: the store that keeps the books, and the banker that a worker bids from."""

from bidder.money.accounts import Account, accounts_of, cost_of, split_account
from bidder.money.store import open_store
from bidder.money.store.base import NOTICE_LIFETIME, Settled, Settlement
from bidder.money.worker.banker import Banker
from bidder.money.worker.local_budget import LocalBudget

__all__ = [
    "NOTICE_LIFETIME",
    "Account",
    "Banker",
    "LocalBudget",
    "Settled",
    "Settlement",
    "accounts_of",
    "cost_of",
    "open_store",
    "split_account",
]
