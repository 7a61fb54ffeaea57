import sqlite3
from contextlib import ExitStack, closing

import pytest

from bidder.config import load_config
from tests.bidder.registry.bundles import rescaled
from tests.redis_server import RedisServer, client_of
from tests.support import bidlift


class Store:
    """A configuration on one kind of store, and `bidlift models` run on it."""

    def __init__(self, folder, redis_server):
        self.folder, self.redis = folder, redis_server
        self.config = folder / "bidder.toml"
        self.setting = f'store = "{redis_server.url}"' if redis_server else ""
        self.config.write_text(f"[server]\n{self.setting}\n[retrain]\nkeep_versions = 3\n")
        self.server = load_config(self.config).server

    def run(self, *words):
        return bidlift("models", *words, "--config", self.config)

    def models(self, *words):
        return self.run(*words, "--json").json()

    def publish(self, factor):
        version = rescaled(self.folder / f"model-{factor}", factor)
        assert self.models("publish", self.folder / f"model-{factor}")["current"] == version
        return version

    def overwrite(self, version, name, content):
        """Change a published file behind the registry's back."""
        self._write(
            ("REPLACE INTO files VALUES (?, ?, ?)", (version, name, content)),
            (f"files:{version}", {name: content}),
        )

    def overwrite_history(self, document, revision="changed"):
        self._write(
            ("REPLACE INTO history VALUES (1, ?, ?)", (revision, document)),
            ("history", {"revision": revision, "document": document}),
        )

    def _write(self, statement, fields):
        if self.redis:
            with client_of(self.redis.url) as client:
                tag = "{models}:" if "+cluster" in self.redis.url else ""
                client.hset(f"bidlift:models:{tag}{fields[0]}", mapping=fields[1])
        else:
            with closing(sqlite3.connect(self.folder / "state" / "models.sqlite", 30)) as database, database:
                database.execute(*statement)


@pytest.fixture(params=["sqlite", "redis"])
def store(request, tmp_path):
    with ExitStack() as stack:
        yield Store(tmp_path, stack.enter_context(RedisServer()) if request.param == "redis" else None)
