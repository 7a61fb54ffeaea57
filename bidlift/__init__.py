"""Bid in first-price auctions, and find out whether the spending worked.

``dir(bidlift)`` lists the public functions, and ``help(bidlift.sales_lift)`` explains one. Each is imported
on first use.
"""

from bidlift.lazy import lazy_exports

__version__ = "0.2.1"


def _load(module: str, name: str) -> object:
    from bidlift.entry import load_public

    return load_public(module, name)


# The public names are in __init__.pyi, a line each.
__getattr__, __dir__, __all__ = lazy_exports(__name__, _load)
