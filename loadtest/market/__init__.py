"""A two-layer ad market whose truth is known, and the exchange that runs its auctions against a bidder."""
