"""The one reader and writer of tables: CSV and TSV (plain or gzip), Parquet, xlsx and DataFrames."""

from bidlift.lazy import lazy_exports

# The names are in __init__.pyi. A command's --help and the server's settings should not wait for polars.
__getattr__, __dir__, __all__ = lazy_exports(__name__)
