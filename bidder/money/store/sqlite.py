"""The books in one SQLite file, for the workers of one node."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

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
    lease_of,
    won_hold,
    worker_and_slot,
)
from bidder.money.store.ledger import LeaseBalance, Ledger, Outcome
from bidder.money.store.marks import Standing, Witness
from bidder.money.store.sqlite_tables import Row, Tables, as_json

FILE_NAME = "money.sqlite"
_FORGOTTEN_AT_ONCE = 2000

_totals = msgspec.json.Decoder(AccountTotals).decode
_standing = msgspec.json.Decoder(Standing).decode


class SqliteStore:
    def __init__(self, path: Path, currency: str, marks: Path) -> None:
        self.warnings: list[str] = []
        self._currency = currency
        self._witness = Witness(marks, FILE_NAME, 1)
        self._db = Tables(path)

    def open(self, patient: bool) -> None:
        """A file has no outage to wait out, so patience changes nothing."""
        self._witness.begin()
        with self._db.transaction():
            self._db.prepare(self._currency)
        marks = self._witness.of_node()
        with self._changing() as standing:
            for name, (mark,) in marks.items():
                standing.check(name, mark)

    def renew(self, renewal: Renewal) -> Renewed | None:
        with self._changing() as standing:
            known = self._db.fetch("workers", [(renewal.worker,)])
            serial = known[0][1] if known else 0
            if renewal.serial == serial + 1:
                grants, totals = self._renew(renewal, not standing.went_back)
                if any(grants.values()):
                    standing.enter(self._witness.name, 0)
            elif renewal.serial == serial:
                grants = msgspec.json.decode(known[0][-1])
                totals = {}
            else:
                return None
            if renewal.since is not None:
                totals = self._accounts("WHERE version > ?", renewal.since)
            version, workers = self._db.one(
                "SELECT (SELECT max(version) FROM accounts), count(*) FROM workers WHERE alive > ?",
                renewal.now,
            )
        return Renewed(grants, totals, version or 0, workers, went_back=standing.went_back)

    def settle(self, settlements: Sequence[tuple[Settlement, int]], now: float) -> list[Settled]:
        with self._changing() as standing:
            ledger = self._ledger_for([one for one, _ in settlements])
            outcomes, losses = ledger.outcomes.copy(), ledger.losses.copy()
            results = [ledger.settle(one, day, now) for one, day in settlements]
            changed = [
                (*bid, str(new.cost), new.state) for bid, new in ledger.outcomes.items() - outcomes.items()
            ]
            self._db.put("bills", changed)
            if any(result.first for result in results):
                self._save(ledger)
                self._db.put("settled", [(*key, str(amount)) for key, amount in ledger.settled.items()])
                self._db.put("losses", list(ledger.losses - losses))
                self._db.put(
                    "workers", [(name, 0, 0, 0, end, "{}") for name, end in ledger.new_holders.items()]
                )
                self._forget_bills(now)
            if any(state in ("billed", "guessed") for *_, state in changed):
                # Bills from the logs name no lease.
                by_notice = any(one.lease for one, _ in settlements)
                standing.enter(self._witness.name, ledger.new_bills, by_notice=by_notice)
        return results

    def restore(self, totals: Mapping[str, AccountTotals]) -> None:
        with self._changing() as standing:
            ledger = Ledger()
            self._load_totals(ledger, totals)
            for account, least in totals.items():
                ledger.restore(account, least)
            self._save(ledger)
            standing.enter(self._witness.name, ledger.new_bills)

    def accept(self) -> None:
        with self._changing() as standing:
            standing.accept(time.time())

    def note(self, changes: Mapping[str, str | None]) -> None:
        with self._db.transaction():
            self._db.put("notes", list(changes.items()))
            self._db.execute("DELETE FROM notes WHERE text IS NULL")

    def notes(self) -> dict[str, str]:
        return {row[0]: row[1] for row in self._db.select("notes")}

    def read(self) -> Books:
        marks = self._witness.of_node()
        with self._db.transaction(writing=False):
            version = self._db.format(self._currency)
            books = Books(self._accounts(), self._leases()) if version else Books({}, [])
            standing = Standing()
            if version == FORMAT_VERSION:
                standing = _standing(self._db.one("SELECT standing FROM settings")[0])
                books = books._replace(notes=self.notes())
        for name, (mark,) in marks.items():
            standing.check(name, mark)
        return books._replace(
            went_back=standing.went_back,
            bills_short=standing.bills_short,
            bills_doubtful=standing.bills_doubtful,
        )

    def risks(self) -> list[str]:
        return []

    def close(self) -> None:
        self._db.close()
        self._witness.close()

    @contextmanager
    def _changing(self) -> Iterator[Standing]:
        """A transaction that checks this writer's mark, and then moves it on."""
        witness = self._witness
        with self._db.transaction():
            before = self._db.one("SELECT standing FROM settings")[0]
            standing = _standing(before)
            standing.check(witness.name, witness.marks[0])
            yield standing
            if (after := as_json(standing)) != before:
                self._db.execute("UPDATE settings SET standing = ?", after)
        witness.note({0: standing.mark(witness.name)})

    def _leases(self) -> list[Lease]:
        expires = {row[0]: row[4] for row in self._db.select("workers")}
        placed = {worker: msgspec.json.decode(amounts) for worker, amounts in self._db.select("placed")}
        return [
            lease_of(worker, key, int(granted), int(released), placed.get(worker, {}), expires[worker])
            for worker, key, granted, released in self._db.select("leases")
        ]

    def _ledger_for(self, settlements: list[Settlement]) -> Ledger:
        ledger = Ledger()
        places = [(*worker_and_slot(one.lease), one) for one in settlements]
        leases = {(worker, one.account) for worker, _, one in places}
        leases.update((held[0], one.account) for one in settlements if (held := won_hold(one.lease)))
        self._load(ledger, leases)
        self._load_settled(ledger, {(worker, slot, one.account) for worker, slot, one in places})
        ledger.swept = {row[0]: row[2] for row in self._db.fetch("workers", {key[:1] for key in leases})}
        known = self._db.fetch("bills", [(int(one.bid_time), one.bid_id) for one in settlements])
        ledger.outcomes = {(second, bid): Outcome(state, int(cost)) for second, bid, cost, state in known}
        lost = self._db.fetch("losses", [(worker, slot, one.bid_id) for worker, slot, one in places])
        ledger.losses = {(worker, slot, bid) for worker, slot, bid in lost}
        return ledger

    def _renew(self, renewal: Renewal, granting: bool) -> tuple[dict[str, int], dict[str, AccountTotals]]:
        worker = renewal.worker
        ledger = Ledger()
        if renewal.reap:
            self._reap(renewal)
        accounts = {*renewal.returns, *renewal.plans, *renewal.bids, *(one.account for one in renewal.asks)}
        accounts.update(lapse.account for lapse in renewal.lapses)
        self._load(ledger, {(worker, account) for account in accounts})
        self._load_settled(ledger, [(worker, slot, account) for slot, account, _ in renewal.lapses])
        grants = ledger.renew(renewal, granting)
        self._save(ledger)
        self._db.put(
            "workers",
            [(worker, renewal.serial, renewal.swept, renewal.alive, renewal.expires, as_json(grants))],
        )
        if renewal.placed is not None:
            self._db.put("placed", [(worker, as_json(renewal.placed))])
        if renewal.lapses:
            for table in ("settled", "losses"):
                self._db.execute(f"DELETE FROM {table} WHERE worker = ? AND slot <= ?", worker, renewal.swept)
        if renewal.since is not None:
            self._forget_bills(renewal.now)
        return grants, dict(ledger.totals)

    def _reap(self, renewal: Renewal) -> None:
        expired = "WHERE expires <= ? AND worker != ? ORDER BY expires LIMIT ?"
        for worker, *_ in self._db.select("workers", expired, renewal.now, renewal.worker, REAPED_AT_ONCE):
            ledger = Ledger()
            leases = self._db.select("leases", "WHERE worker = ?", worker)
            self._load_totals(ledger, [account for _, account, _, _ in leases])
            for _, account, granted, released in leases:
                ledger.reap(account, LeaseBalance(int(granted), int(released)))
            self._save(ledger)
            for table in ("workers", "placed", "leases", "settled", "losses"):
                self._db.execute(f"DELETE FROM {table} WHERE worker = ?", worker)

    def _forget_bills(self, now: float) -> None:
        self._db.execute(
            "DELETE FROM bills WHERE (second, bid) IN "
            "(SELECT second, bid FROM bills WHERE second < ? LIMIT ?)",
            int(now - BILL_MEMORY),
            _FORGOTTEN_AT_ONCE,
        )

    def _load(self, ledger: Ledger, leases: set[tuple[str, str]]) -> None:
        self._load_totals(ledger, [account for _, account in leases])
        for worker, account, granted, released in self._db.fetch("leases", leases):
            ledger.leases[worker, account] = LeaseBalance(int(granted), int(released))

    def _load_totals(self, ledger: Ledger, accounts: Iterable[str]) -> None:
        keys = {(key,) for account in accounts for key in books_of(account)}
        ledger.totals.update((key, _totals(totals)) for key, totals, _ in self._db.fetch("accounts", keys))

    def _load_settled(self, ledger: Ledger, keys: Iterable[Row]) -> None:
        for worker, slot, account, amount in self._db.fetch("settled", keys):
            ledger.settled[worker, slot, account] = int(amount)

    def _save(self, ledger: Ledger) -> None:
        if ledger.totals:
            version = 1 + (self._db.one("SELECT max(version) FROM accounts")[0] or 0)
            self._db.put(
                "accounts", [(key, as_json(totals), version) for key, totals in ledger.totals.items()]
            )
        self._db.put(
            "leases", [(*key, str(one.granted), str(one.released)) for key, one in ledger.leases.items()]
        )

    def _accounts(self, clause: str = "", *values: object) -> dict[str, AccountTotals]:
        return {key: _totals(totals) for key, totals, _ in self._db.select("accounts", clause, *values)}
