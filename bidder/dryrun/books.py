"""A banker on a copy of the books, so that a dry run meets the real budgets and pacing and changes none."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from copy import deepcopy

from bidder.config import Config, Server
from bidder.money import Banker, Settled, Settlement
from bidder.money.status import in_hand
from bidder.money.store import read_books
from bidder.money.store.base import AccountTotals, Books, Renewal, Renewed
from bidder.money.store.ledger import Ledger
from bidder.money.store.sqlite import FILE_NAME
from bidder.stores import StoreRefused, StoreUnavailable


def current_books(server: Server) -> tuple[Books, str | None]:
    """The books, and why they could not be read if Redis is away, which `serve` would wait out."""
    if server.store is None and not (server.state_folder / FILE_NAME).exists():
        return Books({}, []), None
    try:
        return read_books(server), None
    except StoreUnavailable as error:
        if server.store is None or isinstance(error, StoreRefused):
            raise
        return Books({}, []), str(error)


@contextmanager
def dry_banker(config: Config, books: Books, now: float) -> Iterator[Banker]:
    with closing(Banker(_CopiedStore(books, now))) as banker:
        banker.configure(config)
        banker.take_first_leases()
        yield banker


class _CopiedStore:
    """The books in memory, as they would be if every worker returned what it has leased and not bid."""

    def __init__(self, books: Books, now: float) -> None:
        self.warnings: list[str] = []
        self._books = books
        self._ledger = Ledger(defaultdict(AccountTotals, deepcopy(books.totals)))
        held, _ = in_hand(books.leases, now)
        for key, totals in self._ledger.totals.items():
            totals.out = held[key]

    def renew(self, renewal: Renewal) -> Renewed:
        went_back = self._books.went_back
        grants = self._ledger.renew(renewal, granting=not went_back)
        return Renewed(grants, dict(self._ledger.totals), renewal.serial, workers=1, went_back=went_back)

    def notes(self) -> dict[str, str]:
        return dict(self._books.notes)

    def read(self) -> Books:
        return self._books

    def note(self, changes: Mapping[str, str | None]) -> None:
        """No other node reads a copy."""

    def close(self) -> None:
        """It holds nothing open."""

    def settle(self, settlements: Sequence[tuple[Settlement, int]], now: float) -> list[Settled]:
        raise StoreRefused("A dry run books nothing.")

    def restore(self, totals: Mapping[str, AccountTotals]) -> None:
        raise StoreRefused("A dry run restores nothing.")

    def accept(self) -> None:
        raise StoreRefused("A dry run accepts no loss.")
