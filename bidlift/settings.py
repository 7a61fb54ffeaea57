"""TOML files as typed settings."""

import tomllib
from pathlib import Path
from typing import TypeVar

import msgspec

from bidlift.errors import InputError

T = TypeVar("T")


def load_toml(path: Path, kind: type[T]) -> T:
    """Read a TOML file into a msgspec struct."""
    try:
        return msgspec.convert(tomllib.loads(path.read_text(encoding="utf-8-sig")), kind)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
