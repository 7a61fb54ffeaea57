"""Output that appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bidlift.errors import InputError


def cannot_write(path: Path, error: OSError) -> InputError:
    """The one message for an output location that does not work."""
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose a place that is writable.")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write; it replaces ``path`` only if the block ends without an error."""
    scratch = path.parent / f".{path.name}.{secrets.token_hex(4)}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        yield scratch
        # Windows syncs only a file that is open for writing.
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically, as the same bytes on every system."""
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
