"""Auction logs as training reads them: rows, a profile of their features, and what would mislead."""
