"""Keeps one worker on the published models."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Generic

from bidder.config import Config, Server
from bidder.model import Model, Policy
from bidder.model.rate_bundle import EVENT_OF_GOAL, Event
from bidder.model.rates import RateModel
from bidder.registry.registry import (
    ModelT,
    RateRegistry,
    Registry,
    Versions,
    configured_policy,
    open_registry,
)
from bidlift.errors import BidliftError, InputError

logger = logging.getLogger(__name__)

_PAUSE_SECONDS = 0.04


class _Watcher(ABC, Generic[ModelT]):
    """Polls one registry. A damaged version is reported and tried once, and the old model stays."""

    def __init__(self, server: Server, on_error: Callable[[str], None], poll_seconds: float = 1.0) -> None:
        self.server = server
        self._on_error = on_error
        self._poll_seconds = poll_seconds
        self._registry: Versions[ModelT] | None = None
        self._revision = ""
        self._model: ModelT | None = None
        self._failing = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="bidlift-models", daemon=True)

    @abstractmethod
    def _open(self) -> Versions[ModelT]: ...

    @abstractmethod
    def _serve(self, model: ModelT | None) -> None:
        """Hand over a model that is loaded and warm, or None after a rollback past the first version."""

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
            self._registry = self._registry or self._open()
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

    def _follow(self, registry: Versions[ModelT]) -> None:
        try:
            history = registry.history()
            if history.current is None and self._model is not None:
                self._serve(None)
                self._model = None
            model = registry.first_sound(history, self._keep_old, self._model)
        except InputError as error:
            self._keep_old(str(error))
            return
        if model is not None and model is not self._model:
            self._model = model
            self._serve(model)

    def _keep_old(self, problem: str) -> None:
        self._on_error(f"{problem} Bidding goes on with the earlier policy.")


class ModelWatcher(_Watcher[Model]):
    """Hands ``on_model`` each new price model or, when none is published, the [server] section's policy."""

    def __init__(
        self,
        server: Server,
        on_model: Callable[[Policy], None],
        on_error: Callable[[str], None],
        poll_seconds: float = 1.0,
    ) -> None:
        super().__init__(server, on_error, poll_seconds)
        self._on_model = on_model

    def _open(self) -> Registry:
        return open_registry(self.server)

    def _serve(self, model: Model | None) -> None:
        self._on_model(model or configured_policy(self.server))


class _RateWatcher(_Watcher[RateModel]):
    def __init__(
        self,
        server: Server,
        event: Event,
        on_model: Callable[[RateModel | None], None],
        on_error: Callable[[str], None],
    ) -> None:
        super().__init__(server, on_error)
        self._event = event
        self._on_model = on_model

    def _open(self) -> RateRegistry:
        return RateRegistry(self.server, self._event)

    def _serve(self, model: RateModel | None) -> None:
        self._on_model(model)


class RateWatchers:
    """Hands ``on_models`` the rate models by event, whenever one changes."""

    def __init__(
        self, on_models: Callable[[Mapping[Event, RateModel]], None], on_error: Callable[[str], None]
    ) -> None:
        self._on_models = on_models
        self._on_error = on_error
        self._watchers: dict[Event, _RateWatcher] = {}
        self._models: dict[Event, RateModel] = {}
        self._lock = threading.Lock()

    def follow(self, config: Config) -> None:
        """Watch the events that this configuration learns. A bidder with fixed rates polls nothing."""
        for event in {EVENT_OF_GOAL[one.goal] for one in config.learning()} - self._watchers.keys():
            watcher = _RateWatcher(config.server, event, partial(self._adopt, event), self._on_error)
            self._watchers[event] = watcher
            watcher.start()

    def close(self) -> None:
        for watcher in self._watchers.values():
            watcher.close()

    def _adopt(self, event: Event, model: RateModel | None) -> None:
        with self._lock:
            models = {**self._models, event: model}
            self._models = {name: one for name, one in models.items() if one is not None}
            self._on_models(self._models)
        logger.info("Rates of %s now come from %s.", event, model.version if model else "expected_rate")
