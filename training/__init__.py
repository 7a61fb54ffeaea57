"""Auction tables to model bundles."""
