"""Budgets: the store that keeps the books, and the wallet that a worker bids from."""

from bidder.money.accounts import Account, accounts_of, cost_of
from bidder.money.store import open_store
from bidder.money.store.base import NOTICE_LIFETIME, Settled, Settlement
from bidder.money.worker.banker import Wallet
from bidder.money.worker.local_budget import Purse

__all__ = [
    "NOTICE_LIFETIME",
    "Account",
    "Purse",
    "Settled",
    "Settlement",
    "Wallet",
    "accounts_of",
    "cost_of",
    "open_store",
]
