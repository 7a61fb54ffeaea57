"""Whether workers of format 1 still use a Redis. After an upgrade they would lose the bills that they get."""

import time

from bidder.stores.redis import RedisClient, command

# Long enough for a running worker to renew twice.
_SILENCE_SECONDS = 2.5


class OldWorkers:
    """A worker that was killed stays listed as alive for up to a minute, so only its silence tells."""

    def __init__(self, client: RedisClient, key: str) -> None:
        self._client = client
        self._key = key
        self._listed: list[bytes] | None = None
        self._heard = 0.0

    def running(self) -> bool:
        """The first call may wait to find out. Later ones go by what has changed in between."""
        if self._listed is None and self._lately_heard():
            time.sleep(_SILENCE_SECONDS)
        return self._lately_heard()

    def _lately_heard(self) -> bool:
        (listed,) = self._client.read(command("ZRANGEBYSCORE", self._key, time.time(), "+inf", "WITHSCORES"))
        if listed != self._listed:
            self._listed = listed
            self._heard = time.monotonic()
        return bool(listed) and time.monotonic() < self._heard + _SILENCE_SECONDS
