"""The books in one SQLite file, for the workers of one node.

Rows are read and written a table at a time, as JSON. Each step of a statement gives up the interpreter,
which a busy worker takes a millisecond to hand back, and meanwhile the file is locked against the others.
"""

import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from bidder.money.accounts import books_of
from bidder.money.store.base import (
    BILL_MEMORY,
    FORMAT_VERSION,
    REAPED_AT_ONCE,
    AccountTotals,
    Books,
    Lease,
    Renewal,
    Renewed,
    Settled,
    Settlement,
    require_currency,
    require_format,
    worker_and_slot,
)
from bidder.money.store.ledger import LeaseBalance, Ledger
from bidder.stores import connect_sqlite, sqlite_errors

FILE_NAME = "money.sqlite"
_FORGOTTEN_AT_ONCE = 2000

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
    "bills": (["second INTEGER", "bid TEXT"], ["cost TEXT"]),
}
_KEYS = {table: [column.split()[0] for column in keys] for table, (keys, _) in _TABLES.items()}
_COLUMNS = {table: [column.split()[0] for column in keys + rest] for table, (keys, rest) in _TABLES.items()}
_totals = msgspec.json.Decoder(AccountTotals).decode

Row = Sequence[Any]


class SqliteStore:
    def __init__(self, path: Path, currency: str) -> None:
        self.warnings: list[str] = []
        self._path = path
        self._lock = threading.Lock()
        self._db = connect_sqlite(path)
        try:
            with self._transaction():
                self._prepare(currency)
        except BaseException:
            self._db.close()
            raise

    def renew(self, renewal: Renewal) -> Renewed | None:
        with self._transaction():
            known = self._fetch("workers", [(renewal.worker,)])
            serial = known[0][1] if known else 0
            if renewal.serial == serial + 1:
                grants, totals = self._renew(renewal)
            elif renewal.serial == serial:
                grants = msgspec.json.decode(known[0][-1])
                totals = {}
            else:
                return None
            if renewal.since is not None:
                totals = self._accounts("WHERE version > ?", renewal.since)
            version, workers = self._one(
                "SELECT (SELECT max(version) FROM accounts), count(*) FROM workers WHERE alive > ?",
                renewal.now,
            )
        return Renewed(grants, totals, version or 0, workers)

    def settle(self, settlements: Sequence[tuple[Settlement, int]], now: float) -> list[Settled]:
        places = [(*worker_and_slot(one.lease), one) for one, _ in settlements]
        with self._transaction():
            ledger = Ledger()
            self._load(ledger, {(worker, one.account) for worker, _, one in places})
            self._load_settled(ledger, {(worker, slot, one.account) for worker, slot, one in places})
            ledger.swept = {row[0]: row[2] for row in self._fetch("workers", {row[:1] for row in places})}
            billed = self._fetch("bills", [(int(one.bid_time), one.bid_id) for _, _, one in places])
            bills = {(second, bid): int(cost) for second, bid, cost in billed}
            lost = self._fetch("losses", [(worker, slot, one.bid_id) for worker, slot, one in places])
            losses = {(worker, slot, bid) for worker, slot, bid in lost}
            ledger.bills, ledger.losses = bills.copy(), losses.copy()
            results = [ledger.settle(one, day) for one, day in settlements]
            if any(result.first for result in results):
                self._save(ledger)
                self._put("settled", [(*key, str(amount)) for key, amount in ledger.settled.items()])
                self._put("losses", list(ledger.losses - losses))
                self._put("bills", [(*key, str(ledger.bills[key])) for key in ledger.bills.keys() - bills])
                self._forget_bills(now)
        return results

    def read(self) -> Books:
        with self._transaction("DEFERRED"):
            expires = {row[0]: row[4] for row in self._select("workers")}
            placed = {worker: msgspec.json.decode(amounts) for worker, amounts in self._select("placed")}
            leases = [
                Lease(key, int(granted), int(released), placed.get(worker, {}).get(key, 0), expires[worker])
                for worker, key, granted, released in self._select("leases")
            ]
            return Books(self._accounts(), leases)

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _prepare(self, currency: str) -> None:
        if version := self._one("PRAGMA user_version")[0]:
            require_format(self._path, version)
            require_currency(self._path, self._one("SELECT currency FROM settings")[0], currency)
            return
        for table, (keys, rest) in _TABLES.items():
            columns, key = ", ".join(keys + rest), ", ".join(_KEYS[table])
            self._db.execute(f"CREATE TABLE {table} ({columns}, PRIMARY KEY ({key})) WITHOUT ROWID")
        self._db.execute("CREATE INDEX changes ON accounts (version)")
        self._db.execute("CREATE TABLE settings (currency TEXT)")
        self._db.execute("INSERT INTO settings VALUES (?)", [currency])
        self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _renew(self, renewal: Renewal) -> tuple[dict[str, int], dict[str, AccountTotals]]:
        worker = renewal.worker
        ledger = Ledger()
        if renewal.reap:
            self._reap(renewal)
        accounts = {*renewal.returns, *renewal.plans, *(one.account for one in renewal.asks)}
        accounts.update(lapse.account for lapse in renewal.lapses)
        self._load(ledger, {(worker, account) for account in accounts})
        self._load_settled(ledger, [(worker, slot, account) for slot, account, _ in renewal.lapses])
        grants = ledger.renew(renewal)
        ledger.swept[worker] = renewal.swept
        self._save(ledger)
        self._put(
            "workers",
            [(worker, renewal.serial, renewal.swept, renewal.alive, renewal.expires, _json(grants))],
        )
        if renewal.placed is not None:
            self._put("placed", [(worker, _json(renewal.placed))])
        if renewal.lapses:
            for table in ("settled", "losses"):
                self._db.execute(
                    f"DELETE FROM {table} WHERE worker = ? AND slot <= ?", (worker, renewal.swept)
                )
        if renewal.since is not None:
            self._forget_bills(renewal.now)
        return grants, dict(ledger.totals)

    def _reap(self, renewal: Renewal) -> None:
        expired = "WHERE expires <= ? AND worker != ? ORDER BY expires LIMIT ?"
        for worker, *_ in self._select("workers", expired, renewal.now, renewal.worker, REAPED_AT_ONCE):
            ledger = Ledger()
            leases = self._select("leases", "WHERE worker = ?", worker)
            self._load_totals(ledger, [account for _, account, _, _ in leases])
            for _, account, granted, released in leases:
                ledger.reap(account, LeaseBalance(int(granted), int(released)))
            self._save(ledger)
            for table in ("workers", "placed", "leases", "settled", "losses"):
                self._db.execute(f"DELETE FROM {table} WHERE worker = ?", [worker])

    def _forget_bills(self, now: float) -> None:
        self._db.execute(
            "DELETE FROM bills WHERE (second, bid) IN "
            "(SELECT second, bid FROM bills WHERE second < ? LIMIT ?)",
            (int(now - BILL_MEMORY), _FORGOTTEN_AT_ONCE),
        )

    def _load(self, ledger: Ledger, leases: set[tuple[str, str]]) -> None:
        self._load_totals(ledger, [account for _, account in leases])
        for worker, account, granted, released in self._fetch("leases", leases):
            ledger.leases[worker, account] = LeaseBalance(int(granted), int(released))

    def _load_totals(self, ledger: Ledger, accounts: Iterable[str]) -> None:
        keys = {(key,) for account in accounts for key in books_of(account)}
        ledger.totals.update((key, _totals(totals)) for key, totals, _ in self._fetch("accounts", keys))

    def _load_settled(self, ledger: Ledger, keys: Iterable[Row]) -> None:
        for worker, slot, account, amount in self._fetch("settled", keys):
            ledger.settled[worker, slot, account] = int(amount)

    def _save(self, ledger: Ledger) -> None:
        if ledger.totals:
            version = 1 + (self._one("SELECT max(version) FROM accounts")[0] or 0)
            self._put("accounts", [(key, _json(totals), version) for key, totals in ledger.totals.items()])
        self._put(
            "leases", [(*key, str(one.granted), str(one.released)) for key, one in ledger.leases.items()]
        )

    def _accounts(self, clause: str = "", *values: object) -> dict[str, AccountTotals]:
        return {key: _totals(totals) for key, totals, _ in self._select("accounts", clause, *values)}

    def _fetch(self, table: str, keys: Iterable[Row]) -> list[Row]:
        if not (keys := list(keys)):
            return []
        # CROSS JOIN fixes the order: each key is looked up, and the table is never scanned.
        match = " AND ".join(f"{column} = {_item(index)}" for index, column in enumerate(_KEYS[table]))
        return self._rows(table, f"json_each(?) CROSS JOIN {table} ON {match}", _json(keys))

    def _select(self, table: str, clause: str = "", *values: object) -> list[Row]:
        return self._rows(table, f"(SELECT * FROM {table} {clause})", *values)

    def _rows(self, table: str, source: str, *values: object) -> list[Row]:
        query = f"SELECT json_group_array(json_array({', '.join(_COLUMNS[table])})) FROM {source}"
        return msgspec.json.decode(self._one(query, *values)[0], type=list[Row])

    def _put(self, table: str, rows: Sequence[Row]) -> None:
        if rows:
            items = ", ".join(map(_item, range(len(_COLUMNS[table]))))
            self._db.execute(f"REPLACE INTO {table} SELECT {items} FROM json_each(?)", [_json(rows)])

    def _one(self, query: str, *values: object) -> Row:
        row: Row = self._db.execute(query, values).fetchall()[0]
        return row

    @contextmanager
    def _transaction(self, kind: str = "IMMEDIATE") -> Iterator[None]:
        with self._lock, sqlite_errors(self._path):
            self._db.execute(f"BEGIN {kind}")
            try:
                yield
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")


def _item(index: int) -> str:
    return f"json_extract(value, '$[{index}]')"


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
