"""Paired geo experiments: Trimmed Match (Chen and Au) and its design (Chen, Longfils and Remy)."""

from bidlift.lazy import lazy_exports

# The names are in __init__.pyi. `bidlift geo --help` should not wait for the compiler.
__getattr__, __dir__, __all__ = lazy_exports(__name__)
