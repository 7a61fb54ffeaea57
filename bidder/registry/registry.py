"""Publishing, fetching and rolling back model versions."""

import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Generic, Self, TypeVar

import msgspec

from bidder.config import Config, Retrain, Server
from bidder.model import ConstantFactor, Model, load_model
from bidder.model.bundle import BUNDLE_FILES, damaged, read_bundle, write_files
from bidder.model.inference import model_of
from bidder.model.rate_bundle import EVENT_OF_GOAL, Event, read_rate_bundle
from bidder.model.rates import RateModel, rates_of
from bidder.registry.backends import Backend, Change, Files, RedisBackend, SqliteBackend
from bidder.registry.history import Release, ReleaseHistory, decode_history
from bidlift.errors import BidliftError, InputError, suggestion

CONFIGURED = "configured"
"""As a rollback's target: no published model, but what the [server] section gives."""
_KEPT = Retrain().keep_versions

ModelT = TypeVar("ModelT", Model, RateModel)


class Superseded(BidliftError):  # noqa: N818
    """Someone else published or rolled back first, and nothing was changed."""


class Versions(ABC, Generic[ModelT]):
    """The published versions of one kind of model. Use it from one thread at a time."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.pause_seconds = 0.0
        """Between the steps of loading a model, which otherwise take a worker's core for too long."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._backend.close()

    @abstractmethod
    def _open(self, folder: Path) -> ModelT:
        """Check a bundle and load it."""

    def revision(self) -> str:
        return self._backend.revision()

    def history(self) -> ReleaseHistory:
        return decode_history(self._backend.document(), self._backend.place)

    def publish(
        self,
        folder: Path,
        *,
        note: str = "",
        fitted_until: float | None = None,
        after: ReleaseHistory | None = None,
        keep: int = _KEPT,
    ) -> Release:
        """Make the bundle in ``folder`` the serving model, and drop all but the ``keep`` latest versions.

        Given ``after``, this raises `Superseded` unless the registry is still as that history saw it.
        """
        model = self._open(folder)
        files = {name: (folder / name).read_bytes() for name in BUNDLE_FILES}
        release = Release(
            version=model.version,
            family=model.family,
            published=time.time(),
            fitted_until=last_fitted(model, folder) if fitted_until is None else fitted_until,
            note=note,
        )
        before = after or self.history()
        history = before.after_publishing(release, keep)
        self._commit(before, history, {model.version: files})
        return history.releases[-1]

    def roll_back(self, to: str | None = None) -> ReleaseHistory:
        """Serve an earlier version: by default, the one that the current version replaced."""
        before = self.history()
        current = before.find(before.current)
        if to is None and current is None:
            raise InputError("No published model is serving, so there is nothing to roll back.")
        version = current.previous if to is None and current else None if to == CONFIGURED else to
        if version is not None:
            _require_kept(version, before)
            self.load(version)
        history = before.after_rollback(version)
        self._commit(before, history, {})
        return history

    def load(self, version: str) -> ModelT:
        with self._unpacked(version) as folder:
            time.sleep(self.pause_seconds)
            model = self._open(folder)
            time.sleep(self.pause_seconds)
            if model.version != version:
                raise damaged(folder, f"it holds the files of {model.version}")
        return model

    def fetch(self, version: str, out: Path) -> None:
        """Write a published version as a bundle."""
        _require_kept(version, self.history())
        with self._unpacked(version) as folder:
            self._open(folder)
            # Byte for byte: a manifest encoded again would gain any newer field, and lose its version.
            write_files({name: (folder / name).read_bytes() for name in BUNDLE_FILES}, out)

    def first_sound(
        self, history: ReleaseHistory, on_damage: Callable[[str], None], in_hand: ModelT | None = None
    ) -> ModelT | None:
        """The current model or, if that is damaged, the latest sound one that served before it."""
        for release in history.lineage():
            if in_hand is not None and release.version == in_hand.version:
                return in_hand
            try:
                return self.load(release.version)
            except InputError as error:
                on_damage(str(error))
        return None

    @contextmanager
    def _unpacked(self, version: str) -> Iterator[Path]:
        files = self._backend.files(version)
        name = f"{version} in {self._backend.place}"
        if missing := [file for file in BUNDLE_FILES if file not in files]:
            raise InputError(f"The model {name} is damaged: it has no {missing[0]}. Publish it again.")
        time.sleep(self.pause_seconds)
        with tempfile.TemporaryDirectory(prefix="bidlift-model-") as folder:
            for file in BUNDLE_FILES:
                Path(folder, file).write_bytes(files[file])
            try:
                yield Path(folder)
            except InputError as error:
                raise InputError(str(error).replace(folder, name)) from None

    def _commit(self, before: ReleaseHistory, after: ReleaseHistory, added: Mapping[str, Files]) -> None:
        removed = [release.version for release in before.releases if after.find(release.version) is None]
        change = Change(after.revision, msgspec.json.encode(after), added, removed)
        if not self._backend.commit(before.revision, change):
            raise Superseded("A model was published or rolled back meanwhile, so nothing was changed.")


class Registry(Versions[Model]):
    """The price models. Get it from `open_registry`."""

    def _open(self, folder: Path) -> Model:
        bundle = read_bundle(folder)
        time.sleep(self.pause_seconds)
        return model_of(bundle, folder)


class RateRegistry(Versions[RateModel]):
    """The rate models of one event. Each event has a history of its own, apart from the price model's."""

    def __init__(self, server: Server, event: Event) -> None:
        super().__init__(_backend(server, f"rates-{event}"))
        self._event = event

    def _open(self, folder: Path) -> RateModel:
        bundle = read_rate_bundle(folder)
        if bundle.inputs.event != self._event:
            raise InputError(f"{folder} is a model of {bundle.inputs.event}, not of {self._event}.")
        time.sleep(self.pause_seconds)
        return rates_of(bundle, folder)


def open_registry(server: Server) -> Registry:
    return Registry(_backend(server, "models"))


def _backend(server: Server, name: str) -> Backend:
    """In the server's Redis, or without one, in its state folder."""
    if server.store is not None:
        return RedisBackend(server.store, name)
    return SqliteBackend(_file(server, name))


def _file(server: Server, name: str) -> Path:
    return server.state_folder / f"{name}.sqlite"


def published_models(
    config: Config, on_damage: Callable[[str], None]
) -> tuple[Model | None, dict[Event, RateModel]]:
    """The price model and the rate models that a worker would start with. It makes no file."""
    server = config.server

    def current(name: str, opener: Callable[[], Versions[ModelT]]) -> ModelT | None:
        if server.store is None and not _file(server, name).exists():
            return None
        try:
            with opener() as versions:
                return versions.first_sound(versions.history(), on_damage)
        except BidliftError as error:
            on_damage(str(error))
            return None

    events = sorted({EVENT_OF_GOAL[one.goal] for one in config.learning()})
    rates = {event: current(f"rates-{event}", partial(RateRegistry, server, event)) for event in events}
    price = current("models", partial(open_registry, server))
    return price, {event: model for event, model in rates.items() if model is not None}


def configured_policy(server: Server) -> Model | ConstantFactor:
    """What serves while no published model does."""
    return ConstantFactor(server.factor) if server.model is None else load_model(server.model)


def last_fitted(model: Model | RateModel, folder: Path) -> float:
    """The time of the model's newest row. If that is unknown: it saw none from after it was written."""
    written = (folder / BUNDLE_FILES[0]).stat().st_mtime
    recorded = model.metrics.get("fitted_until")
    # A table dated in the future is not the bidder's, and must not put off every comparison until then.
    return float(recorded) if isinstance(recorded, int | float) and 0 <= recorded <= time.time() else written


def _require_kept(version: str, history: ReleaseHistory) -> None:
    if history.find(version) is None:
        near = suggestion(version, (release.version for release in history.releases))
        raise InputError(
            f"The version {version!r} is not kept.{near} `bidlift models list` shows those that are."
        )
