"""One worker's share of the budgets: what it may bid, and the threads that lease and book."""
