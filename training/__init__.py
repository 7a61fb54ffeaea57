"""Auction tables to model bundles, and the scoring of those models."""

from bidlift.lazy import lazy_exports

# The names are in __init__.pyi. Only training needs PyTorch, and --help should wait for none of them.
__getattr__, __dir__, __all__ = lazy_exports(__name__)
