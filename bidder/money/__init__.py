"""Budgets: the store that keeps the books, and the wallet that a worker bids from."""

from bidder.money.accounts import Account, accounts_of, cost_of
from bidder.money.purse import Purse
from bidder.money.store import NOTICE_LIFETIME, Settled, Settlement, open_store
from bidder.money.wallet import Wallet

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
