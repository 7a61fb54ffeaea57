"""The files that a new bidder starts from."""

from importlib.resources import files
from pathlib import Path

from bidlift.errors import InputError, listing
from bidlift.files import write_text

_NAMES = ("bidder.toml", "request.json")


def write_starter(folder: Path) -> list[Path]:
    """Write the settings, and a request that they bid on. It replaces nothing."""
    paths = [folder / name for name in _NAMES]
    if taken := [path for path in paths if path.exists() or path.is_symlink()]:
        raise InputError(f"init would replace {listing(taken)}. Name another folder.")
    for path in paths:
        write_text(path, (files(__name__) / path.name).read_text(encoding="utf-8"))
    return paths
