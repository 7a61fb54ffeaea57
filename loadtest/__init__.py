"""The other side of the wire: a simulated market, a load generator, and the demo."""

from bidlift.lazy import lazy_exports

# The names are in __init__.pyi. --help should not wait for gRPC and polars.
__getattr__, __dir__, __all__ = lazy_exports(__name__)
