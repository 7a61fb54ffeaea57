"""Where a node keeps the notices that wait for the store."""

from contextlib import suppress
from pathlib import Path

SUFFIX = ".v1.jsonl"


def waiting_folder(state: Path) -> Path:
    return state / "waiting"


def waiting_files(state: Path) -> dict[Path, int]:
    """Their sizes, oldest first."""
    sizes = {}
    with suppress(OSError):
        for path in sorted(waiting_folder(state).glob(f"*{SUFFIX}")):
            with suppress(FileNotFoundError):
                sizes[path] = path.stat().st_size
    return sizes
