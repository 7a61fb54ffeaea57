"""The tables of the SQLite store, and their formats.

Rows are read and written a table at a time, as JSON. Each step of a statement gives up the interpreter,
which a busy worker takes a millisecond to hand back, and meanwhile the file is locked against the others.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from bidder.money.store.base import FORMAT_VERSION, require_currency, require_format
from bidder.stores.sqlite import Database

# Each table's key columns, then its other columns. Amounts are text, because they can pass 64 bits.
_TABLES = {
    "accounts": (["account TEXT"], ["totals TEXT", "version INTEGER"]),
    "workers": (
        ["worker TEXT"],
        ["serial INTEGER", "swept INTEGER", "alive REAL", "expires REAL", "grants TEXT"],
    ),
    "placed": (["worker TEXT"], ["amounts TEXT"]),
    "leases": (["worker TEXT", "account TEXT"], ["granted TEXT", "released TEXT"]),
    "settled": (["worker TEXT", "slot INTEGER", "account TEXT"], ["amount TEXT"]),
    "losses": (["worker TEXT", "slot INTEGER", "bid TEXT"], []),
    "bills": (["second INTEGER", "bid TEXT"], ["cost TEXT", "state TEXT"]),
    "notes": (["name TEXT"], ["text TEXT"]),
}
_KEYS = {table: [column.split()[0] for column in keys] for table, (keys, _) in _TABLES.items()}
_COLUMNS = {table: [column.split()[0] for column in keys + rest] for table, (keys, rest) in _TABLES.items()}

Row = Sequence[Any]


class Tables(Database):
    def format(self, currency: str) -> int:
        """0 for an empty file. A newer format, or another currency, is refused."""
        version: int = self.one("PRAGMA user_version")[0]
        if version:
            require_format(self.path, version)
            require_currency(self.path, self.one("SELECT currency FROM settings")[0], currency)
        return version

    def prepare(self, currency: str) -> None:
        """Make the tables, or bring them to today's format."""
        version = self.format(currency)
        if version == FORMAT_VERSION:
            return
        for table, (keys, rest) in _TABLES.items():
            columns, key = ", ".join(keys + rest), ", ".join(_KEYS[table])
            self.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns}, PRIMARY KEY ({key})) WITHOUT ROWID")
        if version == 1:
            self.execute("ALTER TABLE bills ADD COLUMN state TEXT DEFAULT 'billed'")
            # A worker of format 1 that still runs fills columns by position, so this stops it leasing.
            self.execute("ALTER TABLE workers ADD COLUMN unused")
        else:
            self.execute("CREATE INDEX changes ON accounts (version)")
            self.execute("CREATE TABLE settings (currency TEXT)")
            self.execute("INSERT INTO settings VALUES (?)", currency)
        self.execute("ALTER TABLE settings ADD COLUMN standing TEXT")
        self.execute(
            "UPDATE settings SET standing = json_object('bills', (SELECT coalesce(sum(json_extract("
            "totals, '$.impressions')), 0) FROM accounts WHERE instr(account, '/') = 0))"
        )
        self.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def fetch(self, table: str, keys: Iterable[Row]) -> list[Row]:
        if not (keys := list(keys)):
            return []
        # CROSS JOIN fixes the order: each key is looked up, and the table is never scanned.
        match = " AND ".join(f"{column} = {_item(index)}" for index, column in enumerate(_KEYS[table]))
        return self._rows(table, f"json_each(?) CROSS JOIN {table} ON {match}", as_json(keys))

    def select(self, table: str, clause: str = "", *values: object) -> list[Row]:
        return self._rows(table, f"(SELECT * FROM {table} {clause})", *values)

    def put(self, table: str, rows: Sequence[Row]) -> None:
        if rows:
            columns = _COLUMNS[table]
            items = ", ".join(map(_item, range(len(columns))))
            self.execute(
                f"REPLACE INTO {table} ({', '.join(columns)}) SELECT {items} FROM json_each(?)", as_json(rows)
            )

    def one(self, query: str, *values: object) -> Row:
        row: Row = self.execute(query, *values)[0]
        return row

    def _rows(self, table: str, source: str, *values: object) -> list[Row]:
        query = f"SELECT json_group_array(json_array({', '.join(_COLUMNS[table])})) FROM {source}"
        return msgspec.json.decode(self.one(query, *values)[0], type=list[Row])


def as_json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _item(index: int) -> str:
    return f"json_extract(value, '$[{index}]')"
