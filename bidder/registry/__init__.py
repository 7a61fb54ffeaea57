"""Published model versions, kept in the store so that they reach every worker on every node."""

from bidder.registry.history import Release, ReleaseHistory
from bidder.registry.registry import Registry, Superseded, configured_policy, open_registry
from bidder.registry.watcher import ModelWatcher

__all__ = [
    "ModelWatcher",
    "Registry",
    "Release",
    "ReleaseHistory",
    "Superseded",
    "configured_policy",
    "open_registry",
]
