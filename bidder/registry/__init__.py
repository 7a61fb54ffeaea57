"""Published model versions, kept in the store so that they reach every worker on every node."""

from bidder.registry.history import History, Release
from bidder.registry.registry import Registry, Superseded, configured_policy, open_registry
from bidder.registry.watcher import ModelWatcher

__all__ = [
    "History",
    "ModelWatcher",
    "Registry",
    "Release",
    "Superseded",
    "configured_policy",
    "open_registry",
]
