"""Noticing that the configuration has changed, and reading it again."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bidder.config import Config
from bidder.config.pauses import pauses_in, with_pauses
from bidder.server.setup import Setup, read_setup, with_server
from bidlift.errors import InputError, listing

logger = logging.getLogger(__name__)

# A running worker has built its listeners, its store and its notice URLs from these.
_RESTART_KEYS = (
    "grpc",
    "http",
    "public_url",
    "workers",
    "state",
    "store",
    "log_archive",
    "log_archive_seconds",
    "currency",
    "timezone",
    "tls_certificate",
    "tls_key",
)


class ConfigFile:
    """The TOML file, together with the assignment files that it names."""

    def __init__(self, path: Path, flags: Mapping[str, Any]) -> None:
        self._path = path
        self._flags = flags
        self._watched = [path]
        self._read = self._seen = self._stamps()
        self._serial = 0
        self.first = read_setup(path, flags)
        self._watch(self.first.config)

    def changed(self) -> bool:
        """Whether there is something new to read. A file that is still being written does not count."""
        before, self._seen = self._seen, self._stamps()
        return before == self._seen != self._read

    def read(self, running: Setup) -> Setup:
        """The new setup, with the settings that need a restart left as they run."""
        self._read = self._seen
        new = read_setup(self._path, self._flags)
        self._watch(new.config)
        was = self.first.config.server
        now = new.config.server
        if moved := [key for key in _RESTART_KEYS if getattr(was, key) != getattr(now, key)]:
            if "currency" in moved:
                raise InputError(f"{self._path}: the currency has changed, which needs a restart.")
            logger.warning("A change to %s takes effect only after a restart.", listing(moved))
        kept = {key: getattr(running.config.server, key) for key in _RESTART_KEYS}
        self._serial += 1
        return replace(
            running, config=with_server(new.config, **kept), markets=new.markets, serial=self._serial
        )

    def salvage_pauses(self, running: Setup) -> Setup | None:
        """The running setup with the pauses that a refused file adds, if it adds any."""
        asked = pauses_in(self._path)
        if not (new := [one.id for one in running.config.campaigns if one.id in asked and not one.paused]):
            return None
        logger.warning("Paused all the same, as the changed file asks: %s.", listing(new))
        self._serial += 1
        return replace(running, config=with_pauses(running.config, asked), serial=self._serial)

    def _watch(self, config: Config) -> None:
        self._watched = [self._path, *(Path(one.assignment) for one in config.experiments if one.assignment)]
        # The TOML file keeps the stamp from before it was read, so that no later edit is missed.
        self._read = self._seen = [self._read[0], *self._stamps()[1:]]

    def _stamps(self) -> list[tuple[int, ...]]:
        return [_stamp(path) for path in self._watched]


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns
