"""Consent strings, opt-outs, DSA transparency and the supply chain: what a request says, and allows."""
