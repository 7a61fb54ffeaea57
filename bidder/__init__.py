"""Requests to bids, notices to money."""
