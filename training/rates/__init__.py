"""Logs of bought impressions to models of their click or conversion rate, and the scoring of those."""
