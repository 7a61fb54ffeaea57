"""The one reader and writer of tables: CSV and TSV (plain or gzip), Parquet, xlsx and DataFrames."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bidlift.tables.flags import reads_tables
from bidlift.tables.spec import ROW, Column, Origin, ReadOptions, TableLike

if TYPE_CHECKING:
    from bidlift.tables.frames import as_origin, as_origins
    from bidlift.tables.table import Table, open_table
    from bidlift.tables.writer import write_table

__all__ = [
    "ROW",
    "Column",
    "Origin",
    "ReadOptions",
    "Table",
    "TableLike",
    "as_origin",
    "as_origins",
    "open_table",
    "reads_tables",
    "write_table",
]

# These need polars, which a command's --help and the server's settings should not wait for.
_LAZY = {
    "Table": "table",
    "as_origin": "frames",
    "as_origins": "frames",
    "open_table": "table",
    "write_table": "writer",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
