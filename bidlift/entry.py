"""How the root command and ``import bidlift`` reach the packages above them."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn

from bidlift.errors import BidliftError

# Each top-level package, and those of ours that it imports.
_NEEDS = {
    "analysis": ["analysis"],
    "bidder": ["bidder"],
    "training": ["training", "bidder"],
    "loadtest": ["loadtest", "training", "bidder", "analysis"],
}
_TRAIN_EXTRA = "Training needs the train extra. In bidlift's folder, run: pip install '.[train]'"
MISSING = {"torch": _TRAIN_EXTRA, "onnx": _TRAIN_EXTRA}
"""The modules that a sound installation may lack, and what to tell the user."""


class ShadowedError(BidliftError, ImportError):
    """A user's own module has the name of one of bidlift's packages."""


def load(module: str, name: str) -> Any:
    """Import a name, without ever running a user's file in place of ours."""
    for package in _NEEDS.get(module.partition(".")[0], ()):
        _refuse_shadow(package)
    return getattr(import_module(module), name)


def load_public(module: str, name: str) -> object:
    """A function that cannot run here fails when called, so that ``help(bidlift)`` can still list it."""
    try:
        return load(module, name)
    except ModuleNotFoundError as error:
        if error.name not in MISSING:
            raise
        return _unavailable(name, MISSING[error.name])


def _unavailable(name: str, reason: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: object, **options: object) -> NoReturn:
        raise BidliftError(reason)

    refuse.__name__ = refuse.__qualname__ = name
    refuse.__doc__ = reason
    return refuse


def _refuse_shadow(package: str) -> None:
    spec = getattr(sys.modules[package], "__spec__", None) if package in sys.modules else find_spec(package)
    if spec is None:
        return
    found = Path(next(iter(spec.submodule_search_locations or ()), spec.origin or package))
    if found.resolve() != (Path(__file__).parent.parent / package).resolve():
        raise ShadowedError(
            f"{found} hides bidlift's own package {package!r}. Rename it or work in another folder, and "
            "start Python again."
        )
