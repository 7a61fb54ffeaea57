"""The history document and the bundles' files, in SQLite or in Redis."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

from bidder.stores.sqlite import Database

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
        self._db = Database(path)
        try:
            if not self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'files'"):
                self._create_tables()
        except BaseException:
            self.close()
            raise

    def revision(self) -> str:
        return next((revision for (revision,) in self._db.execute("SELECT revision FROM history")), "")

    def document(self) -> bytes | None:
        return next((document for (document,) in self._db.execute("SELECT document FROM history")), None)

    def files(self, version: str) -> Files:
        return dict(
            self._db.execute("SELECT name, CAST(content AS BLOB) FROM files WHERE version = ?", version)
        )

    def commit(self, expected: str, change: Change) -> bool:
        with self._db.transaction():
            if self.revision() != expected:
                return False
            for version in change.removed:
                self._db.execute("DELETE FROM files WHERE version = ?", version)
            for version, files in change.added.items():
                for name, content in files.items():
                    self._db.execute("REPLACE INTO files VALUES (?, ?, ?)", version, name, content)
            self._db.execute("REPLACE INTO history VALUES (1, ?, ?)", change.revision, change.document)
        return True

    def close(self) -> None:
        self._db.close()

    def _create_tables(self) -> None:
        with self._db.transaction():
            self._db.execute(
                "CREATE TABLE IF NOT EXISTS history (id INTEGER PRIMARY KEY, revision, document)"
            )
            self._db.execute(
                "CREATE TABLE IF NOT EXISTS files (version, name, content, PRIMARY KEY (version, name))"
            )


# KEYS: the history, then the key of each file to add, then the versions to remove. ARGV: the expected and the
# new revision, the document, then each file's name and content. If it fails halfway, the history is whole.
_COMMIT = """
if (redis.call('HGET', KEYS[1], 'revision') or '') ~= ARGV[1] then return 0 end
local added = (#ARGV - 3) / 2
for i = 1, added do redis.call('HSET', KEYS[1 + i], ARGV[2 + 2 * i], ARGV[3 + 2 * i]) end
redis.call('HSET', KEYS[1], 'revision', ARGV[2], 'document', ARGV[3])
for i = 2 + added, #KEYS do redis.call('UNLINK', KEYS[i]) end
return 1
"""


class RedisBackend:
    def __init__(self, url: str, name: str = "models") -> None:
        # redis-py is slow to import.
        from bidder.stores.redis import RedisClient, Script

        self._client = RedisClient(url)
        self._commit = Script(_COMMIT)
        self.place = self._client.address
        self._prefix = f"bidlift:{name}:{{{name}}}:" if self._client.sharded else f"bidlift:{name}:"
        self._history = f"{self._prefix}history"
        try:
            # It fails if the URL is of the wrong kind.
            self._client.facts([self._history])
        except BaseException:
            self.close()
            raise

    def revision(self) -> str:
        return (self._client.hash_field(self._history, "revision") or b"").decode()

    def document(self) -> bytes | None:
        return self._client.hash_field(self._history, "document")

    def files(self, version: str) -> Files:
        return self._client.hash(self._files(version))

    def commit(self, expected: str, change: Change) -> bool:
        added = [(version, *file) for version, files in change.added.items() for file in files.items()]
        versions = [*(version for version, _, _ in added), *change.removed]
        contents = [part for _, name, content in added for part in (name, content)]
        keys = [self._history, *map(self._files, versions)]
        call = self._commit.call(keys, expected, change.revision, change.document, *contents)
        return bool(self._client.write(self._commit, call)[0])

    def close(self) -> None:
        self._client.close()

    def _files(self, version: str) -> str:
        return f"{self._prefix}files:{version}"
