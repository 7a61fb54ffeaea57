"""TOML files as typed settings."""

import re
from pathlib import Path
from typing import TypeVar

import msgspec

from bidlift.errors import InputError
from bidlift.settings.document import leaves, read_document
from bidlift.settings.explain import explain

__all__ = ["load_toml"]

T = TypeVar("T")

_SECRET_KEY = re.compile(r"token|secret|password|(?:^|_)keys?$|^store$", re.IGNORECASE)


def load_toml(path: Path, kind: type[T]) -> T:
    """Read a TOML file into a msgspec struct. No message repeats a token, a key or a store's URL."""
    document = read_document(path)
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        message = explain(str(error), document, kind)
    # A struct's own checks word their own messages, so those are searched as well.
    for place, value in leaves(document):
        if len(str(value)) >= 4 and any(
            isinstance(key, str) and _SECRET_KEY.search(key) for key in place[-2:]
        ):
            message = message.replace(repr(value), "(hidden)").replace(str(value), "(hidden)")
    raise InputError(f"{path}: {message}")
