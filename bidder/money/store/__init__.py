"""The books that all workers share, in SQLite or in Redis."""

from bidder.config import Server
from bidder.money.store.base import Store
from bidder.money.store.redis import RedisStore
from bidder.money.store.sqlite import FILE_NAME, SqliteStore


def open_store(server: Server) -> Store:
    """The Redis that the settings name, or else the SQLite file in the state folder."""
    if server.store is None:
        return SqliteStore(server.state_folder / FILE_NAME, server.currency)
    return RedisStore(server.store, server.currency)
