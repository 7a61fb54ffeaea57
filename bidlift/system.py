"""The jobs that cannot run on every operating system."""

from importlib import import_module

from bidlift.errors import BidliftError

# Windows has none of these. They are imported where they are used, so that the rest of bidlift loads there.
_UNIX_MODULES = ("fcntl", "resource", "uvloop")


def require_linux(job: str) -> None:
    """Refuse the job before it starts where it would fail. macOS has what it needs, and is let through."""
    for name in _UNIX_MODULES:
        try:
            import_module(name)
        except ImportError:
            raise BidliftError(
                f"{job} needs Linux: this Python has no {name}. On Windows, run it in WSL or a container."
            ) from None
