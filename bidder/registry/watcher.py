"""Keeps one worker on the published model."""

import threading
from collections.abc import Callable

from bidder.config import Server
from bidder.model import Model, Policy
from bidder.registry.registry import Registry, configured_policy, open_registry
from bidlift.errors import BidliftError, InputError

_PAUSE_SECONDS = 0.04


class ModelWatcher:
    """Polls the registry, and hands ``on_model`` each new policy, loaded and warm.

    A damaged version is reported and tried once; the old model stays. After a rollback past the first
    version, the policy is the one in the [server] section.
    """

    def __init__(
        self,
        server: Server,
        on_model: Callable[[Policy], None],
        on_error: Callable[[str], None],
        poll_seconds: float = 1.0,
    ) -> None:
        self.server = server
        self._on_model = on_model
        self._on_error = on_error
        self._poll_seconds = poll_seconds
        self._registry: Registry | None = None
        self._revision = ""
        self._model: Model | None = None
        self._failing = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="bidlift-models", daemon=True)

    @property
    def published(self) -> bool:
        """Whether a published model serves, and so outranks the [server] section."""
        return self._model is not None

    def start(self) -> None:
        """Load the published model, if there is one, and then watch in the background."""
        self.poll()
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        if self._registry is not None:
            self._registry.close()

    def poll(self) -> None:
        try:
            self._registry = self._registry or open_registry(self.server)
            self._registry.pause_seconds = _PAUSE_SECONDS if self._thread.is_alive() else 0
            revision = self._registry.revision()
            # An empty revision is a store that lost its data, which is no reason to give up a good model.
            if revision and revision != self._revision:
                self._follow(self._registry)
                self._revision = revision
        except (BidliftError, OSError) as error:
            if not self._failing:
                self._keep_old(f"Cannot check for a new model. {error}")
            self._failing = True
        else:
            self._failing = False

    def _run(self) -> None:
        while not self._closing.wait(self._poll_seconds):
            self.poll()

    def _follow(self, registry: Registry) -> None:
        try:
            history = registry.history()
            if history.current is None and self._model is not None:
                policy = configured_policy(self.server)
                self._model = None
                self._on_model(policy)
            model = registry.first_sound(history, self._keep_old, self._model)
        except InputError as error:
            self._keep_old(str(error))
            return
        if model is not None and model is not self._model:
            self._model = model
            self._on_model(model)

    def _keep_old(self, problem: str) -> None:
        self._on_error(f"{problem} Bidding goes on with the earlier policy.")
