"""The history document and the bundles' files, in SQLite or in Redis."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from bidder.stores import connect_redis, connect_sqlite, redis_address, redis_errors, sqlite_errors

Files = Mapping[str, bytes]


class Change(NamedTuple):
    revision: str
    document: bytes
    added: Mapping[str, Files]
    removed: Collection[str]


class Backend(Protocol):
    place: str

    def revision(self) -> str:
        """Cheap enough to poll. Empty until something is published."""

    def document(self) -> bytes | None: ...

    def files(self, version: str) -> Files: ...

    def commit(self, expected: str, change: Change) -> bool:
        """Make the whole change if the revision is still ``expected``, or else none of it."""

    def close(self) -> None: ...


class SqliteBackend:
    def __init__(self, path: Path) -> None:
        self.place = str(path)
        self._path = path
        self._connection = connect_sqlite(path)
        try:
            self._rows("CREATE TABLE IF NOT EXISTS history (id INTEGER PRIMARY KEY, revision, document)")
            self._rows(
                "CREATE TABLE IF NOT EXISTS files (version, name, content, PRIMARY KEY (version, name))"
            )
        except BaseException:
            self.close()
            raise

    def revision(self) -> str:
        return next((revision for (revision,) in self._rows("SELECT revision FROM history")), "")

    def document(self) -> bytes | None:
        return next((document for (document,) in self._rows("SELECT document FROM history")), None)

    def files(self, version: str) -> Files:
        return dict(self._rows("SELECT name, CAST(content AS BLOB) FROM files WHERE version = ?", version))

    def commit(self, expected: str, change: Change) -> bool:
        with sqlite_errors(self._path), self._connection:
            self._rows("BEGIN IMMEDIATE")
            if self.revision() != expected:
                return False
            for version in change.removed:
                self._rows("DELETE FROM files WHERE version = ?", version)
            for version, files in change.added.items():
                for name, content in files.items():
                    self._rows("REPLACE INTO files VALUES (?, ?, ?)", version, name, content)
            self._rows("REPLACE INTO history VALUES (1, ?, ?)", change.revision, change.document)
        return True

    def close(self) -> None:
        self._connection.close()

    def _rows(self, statement: str, *values: object) -> list[Any]:
        with sqlite_errors(self._path):
            return self._connection.execute(statement, values).fetchall()


class RedisBackend:
    _HISTORY = "bidlift:models:history"
    _FILES = "bidlift:models:files:"

    def __init__(self, url: str) -> None:
        self._url = url
        self._client: Any = connect_redis(url)
        self.place = redis_address(url)

    def revision(self) -> str:
        with redis_errors(self._url):
            return (self._client.hget(self._HISTORY, "revision") or b"").decode()

    def document(self) -> bytes | None:
        with redis_errors(self._url):
            document: bytes | None = self._client.hget(self._HISTORY, "document")
        return document

    def files(self, version: str) -> Files:
        with redis_errors(self._url):
            files = self._client.hgetall(self._FILES + version)
        return {name.decode(errors="replace"): content for name, content in files.items()}

    def commit(self, expected: str, change: Change) -> bool:
        from redis import WatchError

        with redis_errors(self._url), self._client.pipeline() as transaction:
            transaction.watch(self._HISTORY)
            if (transaction.hget(self._HISTORY, "revision") or b"").decode() != expected:
                return False
            transaction.multi()
            for version in change.removed:
                transaction.delete(self._FILES + version)
            for version, files in change.added.items():
                transaction.hset(self._FILES + version, mapping=files)
            transaction.hset(
                self._HISTORY, mapping={"revision": change.revision, "document": change.document}
            )
            try:
                transaction.execute()
            except WatchError:
                # A lost connection raises this too, perhaps after the change was made.
                return self.revision() == change.revision
        return True

    def close(self) -> None:
        self._client.close()
