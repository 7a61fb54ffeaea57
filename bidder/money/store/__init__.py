"""The books that all workers share, in SQLite or in Redis."""

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from bidder.config import Server
from bidder.money.store.base import Books, Store
from bidder.money.store.sqlite import FILE_NAME, SqliteStore

if TYPE_CHECKING:
    from bidder.money.store.redis import RedisStore


def open_store(server: Server, *, patient: bool = False, simulated_time: bool = False) -> Store:
    """The Redis that the settings name, or else the SQLite file in the state folder, in today's format.

    What waiting cannot mend raises InputError. If Redis is only away, a `patient` store is opened all the
    same, and prepares itself once a call gets through. With `simulated_time`, Redis goes by its callers'
    clock, as SQLite always does.
    """
    with ExitStack() as on_failure:
        store = on_failure.enter_context(closing(_connect(server, simulated_time)))
        store.open(patient)
        on_failure.pop_all()
    return store


def read_books(server: Server) -> Books:
    """The books and the store's risks. It writes nothing, so a full store or an older format will do."""
    path = server.state_folder / FILE_NAME
    if server.store is None and not path.exists():
        return Books({}, [], warnings=[f"There is no store at {path} yet; `bidlift serve` makes it."])
    with closing(_connect(server)) as store:
        warnings = store.risks()
        return store.read()._replace(warnings=warnings)


def _connect(server: Server, simulated_time: bool = False) -> "RedisStore | SqliteStore":
    marks = server.state_folder / "marks"
    if server.store is None:
        return SqliteStore(server.state_folder / FILE_NAME, server.currency, marks)
    # redis-py is slow to import.
    from bidder.money.store.redis import RedisStore

    return RedisStore(server.store, server.currency, marks, simulated_time)
