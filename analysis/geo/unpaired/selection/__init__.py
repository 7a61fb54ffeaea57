"""Choosing which markets an unpaired test treats."""
