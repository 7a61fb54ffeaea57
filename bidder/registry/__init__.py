"""Published model versions, kept in the store so that they reach every worker on every node."""

from bidder.registry.history import Release, ReleaseHistory
from bidder.registry.registry import (
    RateRegistry,
    Registry,
    Superseded,
    configured_policy,
    open_registry,
    published_models,
)
from bidder.registry.watcher import ModelWatcher, RateWatchers

__all__ = [
    "ModelWatcher",
    "RateRegistry",
    "RateWatchers",
    "Registry",
    "Release",
    "ReleaseHistory",
    "Superseded",
    "configured_policy",
    "open_registry",
    "published_models",
]
