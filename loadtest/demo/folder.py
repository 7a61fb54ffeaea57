"""The demo's output folder, which may hold the user's own files too."""

import hashlib
import itertools
import json
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from bidlift.errors import InputError, listing
from bidlift.files import cannot_write, write_text
from bidlift.report import warn

MANIFEST = ".bidlift-demo.json"
"""What the last run left, with a checksum of each."""
_FORMAT = 1


@contextmanager
def workspace(out: Path, names: Collection[str]) -> Iterator[Path]:
    """Yield an empty folder to work in. If the block succeeds, its ``names`` move into ``out``.

    An earlier run's results are replaced. Those that were changed since are moved aside, never deleted.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        earlier = _read_manifest(out)
        if taken := [name for name in names if name not in earlier and _is_there(out / name)]:
            raise InputError(
                f"{out} already holds {listing(taken)}, which the demo did not write. Give another --out."
            )
        scratch = tempfile.TemporaryDirectory(
            prefix=".running-", dir=out.absolute(), ignore_cleanup_errors=True
        )
    except OSError as error:
        raise cannot_write(out, error) from error
    with scratch:
        work = Path(scratch.name)
        yield work
        checksums = {name: _checksum(work / name) for name in names}
        _clear(out, names, earlier)
        write_text(out / MANIFEST, json.dumps({"format": _FORMAT, "checksums": checksums}, indent=2))
        for name in names:
            (work / name).rename(out / name)


def _clear(out: Path, names: Collection[str], earlier: dict[str, str]) -> None:
    aside = next(path for n in itertools.count(1) if not _is_there(path := out / f"earlier-{n}"))
    moved = []
    for path in filter(_is_there, (out / name for name in names)):
        if _checksum(path) != earlier.get(path.name):
            aside.mkdir(exist_ok=True)
            moved.append(path.rename(aside / path.name).name)
        elif path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    if moved:
        warn(f"Changed since the last demo, and so kept in {aside}: {listing(moved)}.")


def _read_manifest(out: Path) -> dict[str, str]:
    """One that cannot be read claims nothing, so that nothing is replaced on its word."""
    try:
        manifest = json.loads((out / MANIFEST).read_bytes())
        return dict(manifest["checksums"]) if manifest["format"] == _FORMAT else {}
    except (FileNotFoundError, ValueError, TypeError, KeyError):
        return {}


def _checksum(top: Path) -> str:
    digest = hashlib.sha256()
    for path in (top, *sorted(top.rglob("*") if top.is_dir() and not top.is_symlink() else ())):
        digest.update(repr((path.relative_to(top).as_posix(), path.is_symlink())).encode())
        if path.is_file():
            with path.open("rb") as content:
                digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _is_there(path: Path) -> bool:
    return path.is_symlink() or path.exists()
